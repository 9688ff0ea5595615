//! Why a subcommand failed, which decides the exit code.

use std::{fmt::Display, io, path::Path, process::ExitCode};

use epoc::{CommandError, ConfigError, StartError};
use epoc_sim::ActionError;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Failure {
    /// An argument, or a file that one names, must be changed.
    #[error("{0}")]
    Input(String),
    #[error("{0}")]
    Other(String),
    /// The terminal has stopped after a panic.
    #[error("{0}")]
    Bug(String),
    #[error("a terminal refused a command: {0}")]
    Command(#[from] CommandError),
    #[error("the simulator refused an action: {0}")]
    Action(#[from] ActionError),
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl Failure {
    pub(crate) fn input(reason: impl Display) -> Self {
        Self::Input(reason.to_string())
    }

    pub(crate) fn other(reason: impl Display) -> Self {
        Self::Other(reason.to_string())
    }

    pub(crate) fn unwritable(path: &Path, error: &io::Error) -> Self {
        Self::Input(format!("cannot write {}: {error}; choose another --out", path.display()))
    }

    pub(crate) fn exit_code(&self) -> ExitCode {
        match self {
            Self::Input(_) => ExitCode::from(2),
            Self::Bug(_) => ExitCode::from(101),
            _ => ExitCode::FAILURE,
        }
    }
}

impl From<ConfigError> for Failure {
    fn from(error: ConfigError) -> Self {
        Self::input(error)
    }
}

impl From<StartError> for Failure {
    fn from(error: StartError) -> Self {
        match error {
            StartError::Config(_) | StartError::Storage(_) => Self::input(error),
            _ => Self::other(error),
        }
    }
}
