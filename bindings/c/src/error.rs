//! Error codes

use std::fmt::Display;

use epoc::{CommandError, ConfigError, StartError, StorageError};

/// EPOC_OK, or an EPOC_ERROR_*. None is an errno value, so a callback may return those as well.
pub type epoc_result = i32;

pub const EPOC_OK: epoc_result = 0;
/// Anything that has no code of its own.
pub const EPOC_ERROR_FAILED: epoc_result = 1000;
/// NULL, invalid UTF-8, an unknown constant, or a struct with the wrong `size`.
pub const EPOC_ERROR_ARGUMENT: epoc_result = 1001;
/// A number is not 1 to 20 digits.
pub const EPOC_ERROR_NUMBER: epoc_result = 1002;
/// Called from a callback that the call would have to wait for.
pub const EPOC_ERROR_DEADLOCK: epoc_result = 1003;
/// A bug in this library. After an error event of EPOC_PART_TERMINAL, every command gives it.
pub const EPOC_ERROR_INTERNAL: epoc_result = 1004;
/// A setting is wrong. The text names the file, the line, the key and the correction.
pub const EPOC_ERROR_CONFIG: epoc_result = 1100;
/// The system gave no thread or socket, or a part of the host's is unusable.
pub const EPOC_ERROR_IO: epoc_result = 1101;
/// The stored state cannot be opened.
pub const EPOC_ERROR_STORAGE: epoc_result = 1102;
/// Another terminal has the state folder open.
pub const EPOC_ERROR_IN_USE: epoc_result = 1103;
/// The stored state belongs to another number.
pub const EPOC_ERROR_OTHER_ACCOUNT: epoc_result = 1104;
/// A later release wrote the stored state.
pub const EPOC_ERROR_NEWER_VERSION: epoc_result = 1105;
/// Neither bearer is in service.
pub const EPOC_ERROR_NO_SERVICE: epoc_result = 1200;
/// There is no working group.
pub const EPOC_ERROR_NO_GROUP: epoc_result = 1201;
/// There is no call to end.
pub const EPOC_ERROR_NO_CALL: epoc_result = 1202;
/// The user configuration forbids group calls.
pub const EPOC_ERROR_NOT_PERMITTED: epoc_result = 1203;
/// Only the caller talks in a broadcast call.
pub const EPOC_ERROR_BROADCAST: epoc_result = 1204;
/// The call is not encrypted, but its group's voice must be.
pub const EPOC_ERROR_CLEAR_CALL: epoc_result = 1205;
/// The radio is the only bearer in service, and cannot carry this.
pub const EPOC_ERROR_RADIO_LACKS: epoc_result = 1206;
/// The bearer mode needs a bearer that the terminal does not have.
pub const EPOC_ERROR_NO_SUCH_BEARER: epoc_result = 1207;
/// Only a dispatcher starts ambient listening.
pub const EPOC_ERROR_AMBIENT: epoc_result = 1208;
pub const EPOC_ERROR_EMPTY_TEXT: epoc_result = 1209;
pub const EPOC_ERROR_TEXT_TOO_LONG: epoc_result = 1210;
pub const EPOC_ERROR_OUTBOX_FULL: epoc_result = 1211;
pub const EPOC_ERROR_POSITION: epoc_result = 1212;
pub const EPOC_ERROR_VOLUME: epoc_result = 1213;
pub const EPOC_ERROR_STUNNED: epoc_result = 1214;
pub const EPOC_ERROR_KILLED: epoc_result = 1215;
pub const EPOC_ERROR_CLOSED: epoc_result = 1216;
/// There is no burst to send again.
pub const EPOC_ERROR_NO_BURST: epoc_result = 1217;
/// We are talking, or in a call of another group, so the last burst cannot be sent again now.
pub const EPOC_ERROR_BUSY: epoc_result = 1218;
/// From a crypto module: a code, token or packet is forged or damaged.
pub const EPOC_ERROR_NOT_AUTHENTIC: epoc_result = 1300;
/// From a crypto module: a genuine challenge or packet has been seen before, or is too far ahead.
pub const EPOC_ERROR_OUT_OF_SEQUENCE: epoc_result = 1301;
/// From a crypto module: it holds no key for this, or has been erased.
pub const EPOC_ERROR_NO_KEY: epoc_result = 1302;
/// From a crypto module: it has been removed.
pub const EPOC_ERROR_ABSENT: epoc_result = 1303;
/// From a storage: there is no such record.
pub const EPOC_ERROR_NO_RECORD: epoc_result = 1400;

#[derive(Debug)]
pub(crate) struct Error {
    pub(crate) code: epoc_result,
    pub(crate) text: String,
}

pub(crate) type Result<T = ()> = std::result::Result<T, Error>;

impl Error {
    pub(crate) fn new(code: epoc_result, text: impl Display) -> Self {
        Self { code, text: text.to_string() }
    }

    pub(crate) fn argument(text: impl Display) -> Self {
        Self::new(EPOC_ERROR_ARGUMENT, text)
    }
}

impl From<ConfigError> for Error {
    fn from(error: ConfigError) -> Self {
        Self::new(EPOC_ERROR_CONFIG, error)
    }
}

impl From<StartError> for Error {
    fn from(error: StartError) -> Self {
        let code = match &error {
            StartError::Config(_) => EPOC_ERROR_CONFIG,
            StartError::Storage(StorageError::InUse { .. }) => EPOC_ERROR_IN_USE,
            StartError::Storage(StorageError::OtherAccount { .. }) => EPOC_ERROR_OTHER_ACCOUNT,
            StartError::Storage(StorageError::NewerVersion { .. }) => EPOC_ERROR_NEWER_VERSION,
            StartError::Storage(_) => EPOC_ERROR_STORAGE,
            StartError::Io(_) => EPOC_ERROR_IO,
            _ => EPOC_ERROR_FAILED,
        };
        Self::new(code, error)
    }
}

impl From<CommandError> for Error {
    fn from(error: CommandError) -> Self {
        let code = match &error {
            CommandError::NoService => EPOC_ERROR_NO_SERVICE,
            CommandError::NoGroup => EPOC_ERROR_NO_GROUP,
            CommandError::NoCall => EPOC_ERROR_NO_CALL,
            CommandError::NotPermitted => EPOC_ERROR_NOT_PERMITTED,
            CommandError::Broadcast => EPOC_ERROR_BROADCAST,
            CommandError::ClearCall(_) => EPOC_ERROR_CLEAR_CALL,
            CommandError::RadioLacks => EPOC_ERROR_RADIO_LACKS,
            CommandError::NoSuchBearer(_) => EPOC_ERROR_NO_SUCH_BEARER,
            CommandError::Ambient => EPOC_ERROR_AMBIENT,
            CommandError::EmptyText => EPOC_ERROR_EMPTY_TEXT,
            CommandError::TextTooLong { .. } => EPOC_ERROR_TEXT_TOO_LONG,
            CommandError::OutboxFull(_) => EPOC_ERROR_OUTBOX_FULL,
            CommandError::Position(_) => EPOC_ERROR_POSITION,
            CommandError::Volume => EPOC_ERROR_VOLUME,
            CommandError::Stunned => EPOC_ERROR_STUNNED,
            CommandError::Killed => EPOC_ERROR_KILLED,
            CommandError::Closed => EPOC_ERROR_CLOSED,
            CommandError::NoBurst => EPOC_ERROR_NO_BURST,
            CommandError::Busy => EPOC_ERROR_BUSY,
            CommandError::Crashed => EPOC_ERROR_INTERNAL,
            _ => EPOC_ERROR_FAILED,
        };
        Self::new(code, error)
    }
}
