//! What the app is told.

use std::fmt;

use epoc_crypto::CryptoError;
use epoc_wire::{
    CallKind, Cause, Number, directory::Entry, location::Position, message::Content,
    radio::RadioFeature,
};
use serde::{Deserialize, Serialize, Serializer};

use crate::{stored::ControlState, voice::BurstStatistics};

/// Something that has happened. Serialises as a line of `epoc run --json`.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Event {
    /// A network has accepted us.
    #[non_exhaustive]
    Registered {
        /// Which one.
        bearer: Bearer,
        /// How far each side proved itself.
        auth: Auth,
        /// The user's name, if the network gives one.
        #[serde(skip_serializing_if = "Option::is_none")]
        name: Option<String>,
    },
    /// An attempt to register has failed.
    #[non_exhaustive]
    RegistrationFailed {
        /// On which network.
        bearer: Bearer,
        /// The kind of failure, which says whether the terminal tries again.
        reason: RegistrationFailure,
        /// What happened, in words.
        detail: String,
    },
    /// We are no longer on a network.
    #[non_exhaustive]
    Unregistered {
        /// Which one.
        bearer: Bearer,
        /// The network's reason, if it gave one.
        #[serde(skip_serializing_if = "Option::is_none")]
        cause: Option<Cause>,
    },
    /// Calls and messages now go by another bearer, or by none.
    #[non_exhaustive]
    Bearer {
        /// The one in use.
        #[serde(serialize_with = "bearer_or_none")]
        bearer: Option<Bearer>,
        /// Why it changed.
        reason: SwitchReason,
    },
    /// The radio module has started.
    #[non_exhaustive]
    RadioReady {
        /// What it cannot do.
        lacks: Vec<RadioFeature>,
        /// Whether encrypted calls can use it.
        carries_encrypted_voice: bool,
    },
    /// The whole list of groups: at start if one is stored, and after each change.
    #[non_exhaustive]
    Groups {
        /// In order of number.
        groups: Vec<Entry>,
    },
    /// The talk key now calls another group.
    #[non_exhaustive]
    WorkingGroup {
        /// `None` if a regrouping has left us with no group.
        #[serde(skip_serializing_if = "Option::is_none")]
        group: Option<Number>,
    },
    /// A new user configuration has arrived: contacts, status texts and permissions may have changed.
    #[non_exhaustive]
    DirectoryUpdated {},
    /// We are in a call.
    #[non_exhaustive]
    CallStarted {
        /// Its group; for ambient listening, the dispatcher.
        group: Number,
        /// What sort it is.
        kind: CallKind,
        /// Who began it.
        direction: Direction,
        /// Whether its voice is encrypted end to end.
        encrypted: bool,
        /// The caller of an incoming call.
        #[serde(skip_serializing_if = "Option::is_none")]
        caller: Option<Number>,
        /// The caller's name.
        #[serde(skip_serializing_if = "Option::is_none")]
        name: Option<String>,
    },
    /// Our call never started.
    #[non_exhaustive]
    CallFailed {
        /// The group that we called.
        group: Number,
        /// The server's status, such as 403; 487 if we gave up ourselves.
        #[serde(skip_serializing_if = "Option::is_none")]
        status: Option<u16>,
        /// The reason, if one is known.
        #[serde(skip_serializing_if = "Option::is_none")]
        cause: Option<Cause>,
    },
    /// We are no longer in the call.
    #[non_exhaustive]
    CallEnded {
        /// Its group.
        group: Number,
        /// The reason, if one is known.
        #[serde(skip_serializing_if = "Option::is_none")]
        cause: Option<Cause>,
    },
    /// Who may talk has changed.
    Floor(Floor),
    /// More about who talks than [`Floor`] can hold: several at once, an alias or a position. Once it
    /// has come, it follows each change until it is empty or the call ends.
    #[non_exhaustive]
    Talkers {
        /// Everyone who talks but us, in the order in which they began.
        talkers: Vec<Talker>,
    },
    /// Our talk time is nearly over.
    #[non_exhaustive]
    TalkTimeEnding {
        /// What is left of it.
        seconds: u64,
    },
    /// Someone's burst has been played to its end.
    Heard(BurstStatistics),
    /// A message has arrived.
    #[non_exhaustive]
    Message {
        /// Its sender.
        from: Number,
        /// Set if it was sent to a group.
        #[serde(skip_serializing_if = "Option::is_none")]
        group: Option<Number>,
        /// What it says.
        #[serde(flatten)]
        content: Content,
        /// The directory's text for a status code.
        #[serde(skip_serializing_if = "Option::is_none")]
        meaning: Option<String>,
        /// Whether it was encrypted end to end.
        encrypted: bool,
    },
    /// Our message is in the outbox. Exactly one of `MessageSent` and `MessageFailed` follows.
    #[non_exhaustive]
    MessageQueued {
        /// The id that sending it returned.
        id: u64,
        /// Its recipient.
        to: Number,
    },
    /// The network has confirmed our message.
    #[non_exhaustive]
    MessageSent {
        /// The id that sending it returned.
        id: u64,
        /// Its recipient.
        to: Number,
    },
    /// Our message will not be delivered.
    #[non_exhaustive]
    MessageFailed {
        /// The id that sending it returned.
        id: u64,
        /// Its recipient.
        to: Number,
        /// The server's status, such as 404.
        #[serde(skip_serializing_if = "Option::is_none")]
        status: Option<u16>,
    },
    /// The terminal has been stunned, killed or revived; also at start, unless it is active.
    #[non_exhaustive]
    Control {
        /// What it is now.
        state: ControlState,
    },
    /// Something went wrong, and the terminal carries on.
    #[non_exhaustive]
    Error {
        /// Where.
        part: Part,
        /// What happened and what to do, in words.
        message: String,
    },
}

/// Who may talk.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(tag = "state", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Floor {
    /// Nobody talks.
    Idle,
    /// We talk.
    #[non_exhaustive]
    Granted {
        /// For at most this long.
        seconds: u64,
    },
    /// Someone else talks; of several, the first.
    #[non_exhaustive]
    Taken {
        /// Who, if the network says.
        #[serde(skip_serializing_if = "Option::is_none")]
        number: Option<Number>,
        /// Their name, from the network or the directory.
        #[serde(skip_serializing_if = "Option::is_none")]
        name: Option<String>,
    },
    /// Our press waits for the talker to finish, for as long as the key is held.
    #[non_exhaustive]
    Queued {
        /// Our place, from 1.
        #[serde(skip_serializing_if = "Option::is_none")]
        position: Option<u16>,
    },
    /// Our press has failed, and nobody heard it.
    #[non_exhaustive]
    Denied {
        /// 1 someone else talks, 2 server fault, 3 alone in the call, 4 too soon, 5 listen only,
        /// 6 congestion, 7 queue full, 255 another reason.
        #[serde(skip_serializing_if = "Option::is_none")]
        reason: Option<u16>,
    },
    /// We were talking, and are no longer heard.
    #[non_exhaustive]
    Revoked {
        /// 1 alone in the call, 2 talked too long, 3 no permission, 4 pre-empted, 6 congestion,
        /// 255 another reason.
        #[serde(skip_serializing_if = "Option::is_none")]
        reason: Option<u16>,
    },
}

/// Someone who talks, as far as the network says.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Talker {
    /// Who.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub number: Option<Number>,
    /// Their name, from the network or the directory.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// The URI of the role in which they talk: their functional alias.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub alias: Option<String>,
    /// Where they were when they asked for the floor.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub position: Option<Position>,
}

/// One of the terminal's two ways to the team.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Bearer {
    /// The ePoC server, over any IP network.
    Cellular,
    /// The ePDT radio module.
    Radio,
}

/// Why the bearer changed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum SwitchReason {
    /// There was none, and this one works.
    Available,
    /// The preferred one has proved itself.
    Preferred,
    /// The bearer mode rules the old one out.
    Disabled,
    /// The host reported the network gone.
    NoNetwork,
    /// The server stopped answering.
    NoAnswer,
    /// The registration ended.
    NotRegistered,
    /// The radio is out of coverage.
    NoCoverage,
    /// The radio module cannot be reached.
    RadioFault,
    /// Too much of the voice was being lost.
    PoorVoice,
    /// A call or its voice came on the other bearer only.
    MissedCall,
    /// An emergency call was refused on the old one.
    EmergencyRefused,
}

/// How far the terminal and the network proved themselves to each other.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Auth {
    /// Neither did.
    None,
    /// The terminal did, by its password.
    Digest,
    /// Both did, through the crypto module.
    Mutual,
}

/// Why an attempt to register failed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum RegistrationFailure {
    /// The password or key is wrong or missing. Not tried again.
    Credentials,
    /// The server does not know our number. Not tried again.
    UnknownUser,
    /// The network did not prove itself. Tried again.
    ServerNotAuthentic,
    /// Silence, or a server in trouble. Tried again.
    Unreachable,
    /// The network said no before it saw our credentials. Tried again after some minutes.
    Refused,
    /// The crypto module is absent or has failed. Tried again.
    CryptoModule,
}

/// Who began a call.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Direction {
    /// Someone else.
    Incoming,
    /// We did, or we joined it.
    Outgoing,
}

/// The part of the terminal that an [`Event::Error`] is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Part {
    /// The microphone, the loudspeaker or a vocoder.
    Audio,
    /// A call.
    Call,
    /// The user configuration, or a regrouping.
    Directory,
    /// The app's own handling of events.
    Events,
    /// Position reports.
    Location,
    /// An incoming message.
    Message,
    /// The radio module.
    Radio,
    /// The crypto module, encryption, or an order that was refused.
    Security,
    /// Stored state.
    Storage,
}

/// The host's IP network.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Network {
    /// There is none.
    #[serde(rename = "none")]
    None,
    /// GPRS or EDGE.
    #[serde(rename = "2g")]
    Mobile2G,
    /// UMTS or CDMA2000.
    #[serde(rename = "3g")]
    Mobile3G,
    /// LTE.
    #[serde(rename = "4g")]
    Mobile4G,
    /// NR.
    #[serde(rename = "5g")]
    Mobile5G,
    /// Wi-Fi, or a cable.
    #[serde(rename = "wifi")]
    Wifi,
}

impl Bearer {
    pub(crate) fn other(self) -> Self {
        match self {
            Self::Cellular => Self::Radio,
            Self::Radio => Self::Cellular,
        }
    }
}

impl RegistrationFailure {
    /// What it means for a registration that the crypto module said this.
    pub(crate) fn of(error: &CryptoError) -> Self {
        match error {
            CryptoError::NotAuthentic | CryptoError::OutOfSequence => Self::ServerNotAuthentic,
            CryptoError::NoKey => Self::Credentials,
            _ => Self::CryptoModule,
        }
    }

    pub(crate) fn is_final(self) -> bool {
        matches!(self, Self::Credentials | Self::UnknownUser)
    }
}

impl fmt::Display for Bearer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Cellular => "cellular",
            Self::Radio => "radio",
        })
    }
}

pub(crate) fn bearer_or_none<S: Serializer>(
    bearer: &Option<Bearer>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    match bearer {
        Some(bearer) => bearer.serialize(serializer),
        None => serializer.serialize_str("none"),
    }
}
