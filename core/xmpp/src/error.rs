use crate::xml::{Element, XmlError};

/// Why a connection is closed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum ConnectionError {
    #[error("{0}")]
    Transport(String),
    #[error("the server does not answer")]
    Timeout,
    #[error("the server has ended the stream")]
    Ended,
    #[error("the server has ended the stream with {0:?}")]
    Stream(String),
    #[error("the server sent {0}")]
    Xml(#[from] XmlError),
    #[error("the server sent {0:?} out of turn")]
    Unexpected(String),
    #[error("the server offers no TLS: turn it on there, or set btrunc.require_tls = false")]
    NoTls,
    #[error(
        "the server offers only {0:?}: see btrunc.mechanisms; PLAIN needs TLS, and SCRAM a password in ASCII"
    )]
    NoMechanism(String),
    #[error("the server refused the log-in with {0:?}: check btrunc.user and btrunc.password")]
    Refused(String),
    #[error("the server cannot take the log-in now, and says {0:?}")]
    Busy(String),
    #[error("the server's challenge {0}")]
    Challenge(&'static str),
    #[error("the server did not prove that it knows the password")]
    NotAuthentic,
}

impl ConnectionError {
    /// Whether the error needs a change of configuration, so that an early retry is useless.
    pub(crate) fn is_permanent(&self) -> bool {
        matches!(self, Self::NoTls | Self::NoMechanism(_) | Self::Refused(_))
    }
}

/// The error condition in a stream error, a stanza error or a SASL failure.
pub(crate) fn condition(error: &Element) -> String {
    let error = error.child("error").unwrap_or(error);
    let named = error.children.iter().find(|child| child.name != "text");
    excerpt(named.map_or("undefined-condition", |child| &child.name))
}

/// Truncates the server's text to the length that an error message may quote.
pub(crate) fn excerpt(text: &str) -> String {
    format!("{text:.100}")
}
