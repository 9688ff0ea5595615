//! The terminal at one moment.

use epoc::{Auth, Bearer, BearerMode, CallKind, ControlState, Direction, Number};

use crate::{Entry, Floor, Talker, count, entries};

/// The terminal at one moment, for a screen that did not see the events.
#[derive(Debug, Clone, uniffi::Record)]
pub struct Status {
    /// Our own number.
    pub number: Number,
    /// The user's name, if the network has given one.
    pub name: Option<String>,
    /// The bearer in use.
    pub bearer: Option<Bearer>,
    /// How the bearer is chosen.
    pub mode: BearerMode,
    /// Set while registered with the server.
    pub cellular: Option<Auth>,
    /// Set while registered on the radio network.
    pub radio: Option<Auth>,
    /// The radio's signal in dBm, while it has coverage.
    pub radio_signal: Option<i32>,
    /// Whether a dispatcher has silenced the terminal.
    pub control: ControlState,
    /// The working group.
    pub group: Option<Number>,
    /// The call, from the moment that we begin to set it up.
    pub call: Option<CallStatus>,
    /// Whether the microphone is open.
    pub microphone_open: bool,
    /// Messages that have no result yet.
    pub outbox: i32,
    /// Datagrams dropped as malformed, or as not from the server.
    pub dropped_datagrams: i64,
}

/// The call in a `Status`.
#[derive(Debug, Clone, uniffi::Record)]
pub struct CallStatus {
    /// Its group; for ambient listening, the dispatcher.
    pub group: Number,
    /// What sort it is.
    pub kind: CallKind,
    /// Who began it.
    pub direction: Direction,
    /// Whether its voice is encrypted end to end.
    pub encrypted: bool,
    /// False while it is being set up.
    pub started: bool,
    /// Who talks: idle, granted (with the seconds left) or taken.
    pub floor: Floor,
    /// What the last `Talkers` event of this call said.
    pub talkers: Vec<Talker>,
}

/// The user's groups, contacts and status texts, each in order. Empty until the server has sent them.
#[derive(Debug, Clone, uniffi::Record)]
pub struct Directory {
    pub groups: Vec<Entry>,
    pub contacts: Vec<Entry>,
    pub statuses: Vec<StatusText>,
}

/// What a status code means.
#[derive(Debug, Clone, uniffi::Record)]
pub struct StatusText {
    pub code: i32,
    pub text: String,
}

/// Recent peaks, from 0 to 1 of full scale.
#[derive(Debug, Clone, uniffi::Record)]
pub struct Levels {
    /// What the microphone hears, before any processing.
    pub microphone: f32,
    /// What the loudspeaker is given.
    pub speaker: f32,
}

impl From<epoc::Status> for Status {
    fn from(status: epoc::Status) -> Self {
        Self {
            number: status.number,
            name: status.name,
            bearer: status.bearer,
            mode: status.mode,
            cellular: status.cellular,
            radio: status.radio,
            radio_signal: status.radio_signal.map(count),
            control: status.control,
            group: status.group,
            call: status.call.map(CallStatus::from),
            microphone_open: status.microphone_open,
            outbox: count(status.outbox),
            dropped_datagrams: status.dropped_datagrams.cast_signed(),
        }
    }
}

impl From<epoc::CallStatus> for CallStatus {
    fn from(call: epoc::CallStatus) -> Self {
        let epoc::CallStatus { group, kind, direction, encrypted, started, floor, .. } = call;
        let talkers = call.talkers.into_iter().map(Talker::from).collect();
        Self { group, kind, direction, encrypted, started, floor: floor.into(), talkers }
    }
}

impl From<epoc::Directory> for Directory {
    fn from(directory: epoc::Directory) -> Self {
        let statuses = directory.statuses().into_iter();
        Self {
            groups: entries(directory.groups()),
            contacts: entries(directory.contacts()),
            statuses: statuses.map(|(code, text)| StatusText { code: code.into(), text }).collect(),
        }
    }
}
