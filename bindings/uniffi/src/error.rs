//! Errors that go to the host, and errors that come from it.

use std::fmt::Display;

use epoc::{CommandError, StartError, crypto::CryptoError};

/// Why something was refused. Nothing has changed, and the message says what to do.
#[derive(Debug, thiserror::Error, uniffi::Error)]
#[uniffi(flat_error)]
pub enum EpocError {
    /// A setting is wrong. The message names the file, the line and the key.
    #[error("{0}")]
    Config(String),
    /// The stored state cannot be opened.
    #[error("{0}")]
    Storage(String),
    /// An argument is invalid, such as a number with letters in it.
    #[error("{0}")]
    Invalid(String),
    /// Neither bearer is in service.
    #[error("{0}")]
    NoService(String),
    /// There is no working group.
    #[error("{0}")]
    NoGroup(String),
    /// There is no call to end.
    #[error("{0}")]
    NoCall(String),
    /// The user configuration forbids group calls.
    #[error("{0}")]
    NotPermitted(String),
    /// Only the caller talks in a broadcast call.
    #[error("{0}")]
    Broadcast(String),
    /// The call is not encrypted, but its group's voice must be.
    #[error("{0}")]
    ClearCall(String),
    /// The radio is the only bearer in service, and cannot carry this.
    #[error("{0}")]
    RadioLacks(String),
    /// The bearer mode needs a bearer that the terminal does not have.
    #[error("{0}")]
    NoSuchBearer(String),
    /// The text does not fit one datagram.
    #[error("{0}")]
    TextTooLong(String),
    /// The outbox is full.
    #[error("{0}")]
    OutboxFull(String),
    /// A dispatcher has stunned the terminal.
    #[error("{0}")]
    Stunned(String),
    /// A dispatcher has killed the terminal.
    #[error("{0}")]
    Killed(String),
    /// The terminal has been closed, or has stopped because of a bug.
    #[error("{0}")]
    Closed(String),
    /// Anything else, such as a failure to create a thread or a socket.
    #[error("{0}")]
    Other(String),
}

/// What a part that the host supplies throws. Anything else that it throws counts as `Failed`.
#[derive(Debug, thiserror::Error, uniffi::Error)]
pub enum HostError {
    /// From a crypto module: a code, token or packet is forged or damaged.
    #[error("not authentic")]
    NotAuthentic,
    /// From a crypto module: a genuine challenge or packet has been seen before, or is too far ahead.
    #[error("out of sequence")]
    OutOfSequence,
    /// From a crypto module: it holds no key for this, or has been erased.
    #[error("no key")]
    NoKey,
    /// From a crypto module: it has been removed.
    #[error("absent")]
    Absent,
    /// Anything else. The reason is shown to the user, so it must hold no secret.
    #[error("{reason}")]
    Failed { reason: String },
}

impl EpocError {
    pub(crate) fn invalid(why: impl Display) -> Self {
        Self::Invalid(why.to_string())
    }

    pub(crate) fn failed(why: impl Display) -> Self {
        Self::Other(why.to_string())
    }
}

impl From<CommandError> for EpocError {
    fn from(error: CommandError) -> Self {
        let kind = match error {
            CommandError::NoService => Self::NoService,
            CommandError::NoGroup => Self::NoGroup,
            CommandError::NoCall => Self::NoCall,
            CommandError::NotPermitted => Self::NotPermitted,
            CommandError::Broadcast => Self::Broadcast,
            CommandError::ClearCall(_) => Self::ClearCall,
            CommandError::RadioLacks => Self::RadioLacks,
            CommandError::NoSuchBearer(_) => Self::NoSuchBearer,
            CommandError::TextTooLong { .. } => Self::TextTooLong,
            CommandError::OutboxFull(_) => Self::OutboxFull,
            CommandError::Stunned => Self::Stunned,
            CommandError::Killed => Self::Killed,
            CommandError::Closed | CommandError::Crashed => Self::Closed,
            CommandError::Ambient
            | CommandError::EmptyText
            | CommandError::Position(_)
            | CommandError::Volume => Self::Invalid,
            // Kotlin's exceptions are sealed, so a new one would break a released `when`.
            CommandError::NoBurst | CommandError::Busy => Self::Other,
            _ => Self::Other,
        };
        kind(error.to_string())
    }
}

impl From<StartError> for EpocError {
    fn from(error: StartError) -> Self {
        match error {
            StartError::Config(error) => error.into(),
            StartError::Storage(error) => Self::Storage(error.to_string()),
            other => Self::failed(other),
        }
    }
}

impl From<epoc::ConfigError> for EpocError {
    fn from(error: epoc::ConfigError) -> Self {
        Self::Config(error.to_string())
    }
}

impl From<uniffi::UnexpectedUniFFICallbackError> for HostError {
    fn from(error: uniffi::UnexpectedUniFFICallbackError) -> Self {
        // A stack trace may follow.
        Self::Failed { reason: error.reason.lines().next().unwrap_or_default().to_owned() }
    }
}

impl From<HostError> for CryptoError {
    fn from(error: HostError) -> Self {
        match error {
            HostError::NotAuthentic => Self::NotAuthentic,
            HostError::OutOfSequence => Self::OutOfSequence,
            HostError::NoKey => Self::NoKey,
            HostError::Absent => Self::Absent,
            HostError::Failed { reason } => Self::Failed(reason),
        }
    }
}

impl From<HostError> for epoc::StorageError {
    fn from(error: HostError) -> Self {
        Self::Failed(error.to_string())
    }
}

impl From<HostError> for epoc::radio::RadioError {
    fn from(error: HostError) -> Self {
        Self::new(error.to_string())
    }
}

impl From<HostError> for epoc::vocoder::VocoderError {
    fn from(error: HostError) -> Self {
        Self::new(error.to_string())
    }
}

/// For a call to the host whose failure cannot be returned: logs it, and gives the default value.
pub(crate) fn or_log<T: Default>(what: &str, result: Result<T, HostError>) -> T {
    result.unwrap_or_else(|error| {
        tracing::warn!(error = error.to_string(), "the host's {what} failed");
        T::default()
    })
}
