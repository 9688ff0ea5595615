//! Why a fetch failed, in words that say what to do, and whether trying again can help.

use std::io::ErrorKind;

use epoc_wire::xml::XmlError;
use rustls::CertificateError;
use ureq::http::{StatusCode, Uri};

/// The user configuration could not be fetched.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{text}")]
pub(crate) struct FetchError {
    text: String,
    transient: bool,
}

impl FetchError {
    /// Whether the failure is temporary, so that the same request may succeed later.
    pub(crate) fn is_transient(&self) -> bool {
        self.transient
    }

    pub(super) fn new(uri: Option<&Uri>, fault: Fault) -> Self {
        // The query is omitted, because it may hold a token.
        let from =
            uri.and_then(|uri| Some(format!(" from https://{}{}", uri.authority()?, uri.path())));
        let (from, (why, transient)) = (from.unwrap_or_default(), fault.explain());
        let text = format!("cannot fetch the user configuration{from:.300}: {why:.500}");
        Self { text: text.replace(char::is_control, " "), transient }
    }
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Fault {
    #[error("its URL is not of the form https://host:port/path")]
    NotHttps,
    #[error(
        "the server redirects to another host or to plain HTTP: set server.config_url to the final address"
    )]
    Redirected,
    #[error("the server redirects more than {0} times")]
    RedirectLoop(usize),
    #[error("the server answered {0}")]
    Status(StatusCode),
    #[error(transparent)]
    Transport(#[from] ureq::Error),
    #[error(transparent)]
    Document(#[from] XmlError),
}

impl Fault {
    /// The cause, and whether it is transient.
    fn explain(&self) -> (String, bool) {
        match self {
            Self::Transport(error) => explain_transport(error),
            Self::Status(status) => {
                (self.to_string(), matches!(status.as_u16(), 408 | 425 | 429 | 500..))
            }
            // With no Content-Length, this is the only sign of a broken connection.
            Self::Document(XmlError::Truncated(_)) => (self.to_string(), true),
            _ => (self.to_string(), false),
        }
    }
}

fn explain_transport(error: &ureq::Error) -> (String, bool) {
    match error {
        ureq::Error::Rustls(error) => explain_tls(error),
        ureq::Error::Io(error) => match error.get_ref().and_then(|inner| inner.downcast_ref()) {
            Some(error) => explain_tls(error),
            None if error.kind() == ErrorKind::UnexpectedEof => {
                ("the download was cut off".into(), true)
            }
            None => (error.to_string(), true),
        },
        ureq::Error::Timeout(_) => ("the server did not answer in time".into(), true),
        ureq::Error::BodyStalled => ("the download was cut off".into(), true),
        ureq::Error::HostNotFound | ureq::Error::ConnectionFailed => (error.to_string(), true),
        ureq::Error::BodyExceedsLimit(limit) => {
            (format!("the document is larger than the limit of {} MiB", limit >> 20), false)
        }
        _ => (error.to_string(), false),
    }
}

fn explain_tls(error: &rustls::Error) -> (String, bool) {
    use CertificateError::*;

    let error = match error {
        rustls::Error::InvalidCertificate(error) => error,
        rustls::Error::InvalidMessage(_) => {
            return (
                "the server does not speak TLS on this port: check server.config_url".into(),
                false,
            );
        }
        _ => return (format!("TLS failed: {error}"), false),
    };
    // A handset that has just started may not know the time yet.
    let transient =
        matches!(error, Expired | ExpiredContext { .. } | NotValidYet | NotValidYetContext { .. });
    let why = match error {
        UnknownIssuer | BadSignature => {
            "is not from a CA that we trust: set server.ca_file to the certificate of its CA".into()
        }
        NotValidForName | NotValidForNameContext { .. } => format!(
            "is for another name ({error}): use that name in server.config_url; server.ca_file cannot mend this"
        ),
        _ if transient => format!(
            "is out of date ({error}): check this device's clock, or renew it under the CA in server.ca_file"
        ),
        _ => format!(
            "is refused ({error}): it must be a version 3 server certificate, itself no CA, from the CA in server.ca_file"
        ),
    };
    (format!("the server's certificate {why}"), transient)
}
