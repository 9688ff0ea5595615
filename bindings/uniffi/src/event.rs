//! What the app is told.

use epoc::{
    Auth, Bearer, CallKind, ControlState, Direction, Number, Part, RegistrationFailure,
    SwitchReason, radio::RadioFeature,
};

use crate::{Cause, Entry, Position, count, entries, text_or_code};

/// Something that has happened. Later releases may add events.
#[derive(Debug, Clone, uniffi::Enum)]
pub enum Event {
    /// A network has accepted us, and may give the user's name.
    Registered { bearer: Bearer, auth: Auth, name: Option<String> },
    /// An attempt to register has failed. The reason says whether the terminal tries again.
    RegistrationFailed { bearer: Bearer, reason: RegistrationFailure, detail: String },
    /// We are no longer on a network.
    Unregistered { bearer: Bearer, cause: Option<Cause> },
    /// Calls and messages now go by another bearer, or by none.
    Bearer { bearer: Option<Bearer>, reason: SwitchReason },
    /// The radio module has started.
    RadioReady { lacks: Vec<RadioFeature>, carries_encrypted_voice: bool },
    /// The whole list of groups: at start if one is stored, and after each change.
    Groups { groups: Vec<Entry> },
    /// The talk key now calls another group, or none.
    WorkingGroup { group: Option<Number> },
    /// Contacts, status texts and permissions may have changed.
    DirectoryUpdated,
    /// We are in a call. For ambient listening, `group` is the dispatcher. `name` is the caller's.
    CallStarted {
        group: Number,
        kind: CallKind,
        direction: Direction,
        encrypted: bool,
        caller: Option<Number>,
        name: Option<String>,
    },
    /// Our call never started. `status` is the server's, such as 403; 487 if we gave up ourselves.
    CallFailed { group: Number, status: Option<i32>, cause: Option<Cause> },
    /// We are no longer in the call.
    CallEnded { group: Number, cause: Option<Cause> },
    /// Who may talk has changed.
    Floor { state: Floor },
    /// Our talk time is nearly over.
    TalkTimeEnding { seconds: i32 },
    /// Someone's burst has been played to its end.
    Heard { statistics: BurstStatistics },
    /// A message has arrived: a `text`, or a status `code` with its `meaning` in the directory.
    Message {
        from: Number,
        group: Option<Number>,
        text: Option<String>,
        code: Option<i32>,
        meaning: Option<String>,
        encrypted: bool,
    },
    /// Our message is in the outbox. Exactly one of `MessageSent` and `MessageFailed` follows.
    MessageQueued { id: i64, to: Number },
    /// The network has confirmed our message.
    MessageSent { id: i64, to: Number },
    /// Our message will not be delivered. `status` is the server's, such as 404.
    MessageFailed { id: i64, to: Number, status: Option<i32> },
    /// The terminal has been stunned, killed or revived; also at start, unless it is active.
    Control { state: ControlState },
    /// Something went wrong, and the terminal carries on.
    Error { part: Part, message: String },
    /// More about who talks than `Floor` holds: several at once, an alias or a position. Once it has
    /// come, it follows each change until it is empty or the call ends. We are never listed.
    Talkers { talkers: Vec<Talker> },
    /// One that this crate has yet to learn. It is never delivered.
    Other,
}

/// Who may talk. Later releases may add states.
#[derive(Debug, Clone, uniffi::Enum)]
pub enum Floor {
    /// Nobody talks.
    Idle,
    /// We talk, for at most this long.
    Granted { seconds: i32 },
    /// Someone else talks.
    Taken { number: Option<Number>, name: Option<String> },
    /// Our press waits, for as long as the key is held. Places count from 1.
    Queued { position: Option<i32> },
    /// Nobody heard our press: 1 someone else talks, 2 server fault, 3 alone, 4 too soon, 5 listen only,
    /// 6 congestion, 7 queue full, 255 another reason.
    Denied { reason: Option<i32> },
    /// We are no longer heard: 1 alone in the call, 2 talked too long, 3 no permission, 4 pre-empted,
    /// 6 congestion, 255 another reason.
    Revoked { reason: Option<i32> },
    /// One that this crate has yet to learn.
    Other,
}

/// Someone who talks, as far as the network says.
#[derive(Debug, Clone, uniffi::Record)]
pub struct Talker {
    /// Who.
    pub number: Option<Number>,
    /// Their name, from the network or the directory.
    pub name: Option<String>,
    /// The URI of the role in which they talk: their functional alias.
    pub alias: Option<String>,
    /// Where they were when they asked for the floor.
    pub position: Option<Position>,
}

/// How well a received burst came through.
#[derive(Debug, Clone, uniffi::Record)]
pub struct BurstStatistics {
    /// Who spoke, if known.
    pub number: Option<Number>,
    /// How long it played.
    pub duration_ms: i32,
    /// Packets that arrived in time.
    pub packets: i32,
    /// Packets that never arrived.
    pub lost: i32,
    /// Packets that arrived too late to play.
    pub late: i32,
    /// Speech made up to cover for those.
    pub concealed_ms: i32,
    /// The spread of arrival times.
    pub jitter_ms: i32,
    /// The mean time from a packet's arrival to its playing.
    pub delay_ms: i32,
}

impl From<epoc::Event> for Event {
    fn from(event: epoc::Event) -> Self {
        use epoc::Event as E;
        let why = |cause: Option<epoc::Cause>| cause.map(Cause::from);
        match event {
            E::Registered { bearer, auth, name, .. } => Self::Registered { bearer, auth, name },
            E::RegistrationFailed { bearer, reason, detail, .. } => {
                Self::RegistrationFailed { bearer, reason, detail }
            }
            E::Unregistered { bearer, cause, .. } => {
                Self::Unregistered { bearer, cause: why(cause) }
            }
            E::Bearer { bearer, reason, .. } => Self::Bearer { bearer, reason },
            E::RadioReady { lacks, carries_encrypted_voice, .. } => {
                Self::RadioReady { lacks, carries_encrypted_voice }
            }
            E::Groups { groups, .. } => Self::Groups { groups: entries(groups) },
            E::WorkingGroup { group, .. } => Self::WorkingGroup { group },
            E::DirectoryUpdated { .. } => Self::DirectoryUpdated,
            E::CallStarted { group, kind, direction, encrypted, caller, name, .. } => {
                Self::CallStarted { group, kind, direction, encrypted, caller, name }
            }
            E::CallFailed { group, status, cause, .. } => {
                Self::CallFailed { group, status: status.map(count), cause: why(cause) }
            }
            E::CallEnded { group, cause, .. } => Self::CallEnded { group, cause: why(cause) },
            E::Floor(floor) => Self::Floor { state: floor.into() },
            E::Talkers { talkers, .. } => {
                Self::Talkers { talkers: talkers.into_iter().map(Talker::from).collect() }
            }
            E::TalkTimeEnding { seconds, .. } => Self::TalkTimeEnding { seconds: count(seconds) },
            E::Heard(burst) => Self::Heard { statistics: burst.into() },
            E::Message { from, group, content, meaning, encrypted, .. } => {
                let (text, code) = text_or_code(content);
                Self::Message { from, group, text, code, meaning, encrypted }
            }
            E::MessageQueued { id, to, .. } => Self::MessageQueued { id: id.cast_signed(), to },
            E::MessageSent { id, to, .. } => Self::MessageSent { id: id.cast_signed(), to },
            E::MessageFailed { id, to, status, .. } => {
                Self::MessageFailed { id: id.cast_signed(), to, status: status.map(count) }
            }
            E::Control { state, .. } => Self::Control { state },
            E::Error { part, message, .. } => Self::Error { part, message },
            _ => Self::Other,
        }
    }
}

impl From<epoc::Floor> for Floor {
    fn from(floor: epoc::Floor) -> Self {
        use epoc::Floor as F;
        match floor {
            F::Idle => Self::Idle,
            F::Granted { seconds, .. } => Self::Granted { seconds: count(seconds) },
            F::Taken { number, name, .. } => Self::Taken { number, name },
            F::Queued { position, .. } => Self::Queued { position: position.map(count) },
            F::Denied { reason, .. } => Self::Denied { reason: reason.map(count) },
            F::Revoked { reason, .. } => Self::Revoked { reason: reason.map(count) },
            _ => Self::Other,
        }
    }
}

impl From<epoc::Talker> for Talker {
    fn from(talker: epoc::Talker) -> Self {
        let epoc::Talker { number, name, alias, position, .. } = talker;
        Self { number, name, alias, position: position.map(Position::from) }
    }
}

impl From<epoc::BurstStatistics> for BurstStatistics {
    fn from(burst: epoc::BurstStatistics) -> Self {
        Self {
            number: burst.number,
            duration_ms: count(burst.duration_ms),
            packets: count(burst.packets),
            lost: count(burst.lost),
            late: count(burst.late),
            concealed_ms: count(burst.concealed_ms),
            jitter_ms: count(burst.jitter_ms),
            delay_ms: count(burst.delay_ms),
        }
    }
}
