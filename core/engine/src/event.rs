//! The events that the app receives. Their comments are copied into the other languages, so run
//! `cargo run -p epoc-vocabulary` after any change here.

use std::fmt;

use epoc_crypto::CryptoError;
use epoc_wire::{
    CallKind, Cause, Number, directory::Entry, location::Position, message::Content,
    radio::RadioFeature,
};
use serde::{Deserialize, Serialize, Serializer};

use crate::{stored::ControlState, voice::BurstStatistics};

/// Something that has happened. `epoc run --json` prints each event as one line.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Event {
    /// The terminal has registered on a network.
    #[non_exhaustive]
    Registered {
        /// The network.
        bearer: Bearer,
        /// How the terminal and the network were authenticated.
        auth: Auth,
        /// The user's name, if the network gives one.
        #[serde(skip_serializing_if = "Option::is_none")]
        name: Option<String>,
    },
    /// An attempt to register has failed.
    #[non_exhaustive]
    RegistrationFailed {
        /// The network.
        bearer: Bearer,
        /// The kind of failure, which says whether the terminal tries again.
        reason: RegistrationFailure,
        /// A description of the failure.
        detail: String,
    },
    /// The terminal is no longer registered on a network.
    #[non_exhaustive]
    Unregistered {
        /// The network.
        bearer: Bearer,
        /// The network's reason, if it gave one.
        #[serde(skip_serializing_if = "Option::is_none")]
        cause: Option<Cause>,
    },
    /// Calls and messages now use another bearer, or no bearer is in service.
    #[non_exhaustive]
    Bearer {
        /// The bearer in use, if there is one.
        #[serde(serialize_with = "bearer_or_none")]
        bearer: Option<Bearer>,
        /// Why it changed.
        reason: SwitchReason,
    },
    /// The radio module has started.
    #[non_exhaustive]
    RadioReady {
        /// The features that the module does not have.
        lacks: Vec<RadioFeature>,
        /// Whether encrypted calls can use it.
        carries_encrypted_voice: bool,
    },
    /// The whole list of groups. It comes after each change, and at start if a list is stored.
    #[non_exhaustive]
    Groups {
        /// The groups, sorted by number.
        groups: Vec<Entry>,
    },
    /// The working group, which the talk key calls, has changed.
    #[non_exhaustive]
    WorkingGroup {
        /// The new group. It is absent if a regrouping has removed all our groups.
        #[serde(skip_serializing_if = "Option::is_none")]
        group: Option<Number>,
    },
    /// A new user configuration has arrived: contacts, status texts and permissions may have changed.
    #[non_exhaustive]
    DirectoryUpdated {},
    /// We are in a call.
    #[non_exhaustive]
    CallStarted {
        /// The call's group. For ambient listening, it is the dispatcher's number.
        group: Number,
        /// The kind of call.
        kind: CallKind,
        /// Who started the call.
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
    /// Our call could not be set up.
    #[non_exhaustive]
    CallFailed {
        /// The group that we called.
        group: Number,
        /// The SIP status, such as 403. It is 487 if we cancelled the call.
        #[serde(skip_serializing_if = "Option::is_none")]
        status: Option<u16>,
        /// The reason, if one is known.
        #[serde(skip_serializing_if = "Option::is_none")]
        cause: Option<Cause>,
    },
    /// We are no longer in the call.
    #[non_exhaustive]
    CallEnded {
        /// The call's group.
        group: Number,
        /// The reason, if one is known.
        #[serde(skip_serializing_if = "Option::is_none")]
        cause: Option<Cause>,
    },
    /// The state of the floor has changed.
    Floor(Floor),
    /// Details that [`Floor`] cannot hold: several talkers at once, an alias or a position. After the
    /// first of these events, one comes with each change, until the list is empty or the call ends.
    #[non_exhaustive]
    Talkers {
        /// All talkers except us, in the order in which they started.
        talkers: Vec<Talker>,
    },
    /// Our talk time is nearly over.
    #[non_exhaustive]
    TalkTimeEnding {
        /// The talk time that is left.
        seconds: u64,
    },
    /// A received burst has been played to its end.
    Heard(BurstStatistics),
    /// A message has arrived.
    #[non_exhaustive]
    Message {
        /// Its sender.
        from: Number,
        /// The group, if it was sent to one.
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
    /// Our message is stored in the outbox, and outlives a restart. Exactly one of `MessageSent` and
    /// `MessageFailed` follows. If the message could not be stored, that result comes without this event.
    #[non_exhaustive]
    MessageQueued {
        /// The id that was returned when the message was sent.
        id: u64,
        /// Its recipient.
        to: Number,
    },
    /// The network has confirmed our message.
    #[non_exhaustive]
    MessageSent {
        /// The id that was returned when the message was sent.
        id: u64,
        /// Its recipient.
        to: Number,
    },
    /// Our message will not be delivered.
    #[non_exhaustive]
    MessageFailed {
        /// The id that was returned when the message was sent.
        id: u64,
        /// Its recipient.
        to: Number,
        /// The SIP status, such as 404, if the server refused the message.
        #[serde(skip_serializing_if = "Option::is_none")]
        status: Option<u16>,
    },
    /// The terminal has been stunned, killed or revived. It also comes at start, if the terminal is
    /// stunned or killed.
    #[non_exhaustive]
    Control {
        /// The new state.
        state: ControlState,
    },
    /// Something went wrong. The terminal keeps running, unless the part is `Terminal`.
    #[non_exhaustive]
    Error {
        /// The part that has the problem.
        part: Part,
        /// What happened, and what to do about it.
        message: String,
    },
    /// Our burst is over, and this is what we know of its delivery. It does not come for a press that
    /// was too short to hold speech, or that the network denied.
    #[non_exhaustive]
    Spoken {
        /// The group that we talked to.
        group: Number,
        /// How long the speech was.
        duration_ms: u32,
        /// Whether it reached the network.
        delivery: Delivery,
    },
}

/// The state of the floor: who may talk.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(tag = "state", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Floor {
    /// Nobody is talking.
    Idle,
    /// We have the floor.
    #[non_exhaustive]
    Granted {
        /// The talk time that is left.
        seconds: u64,
    },
    /// Someone else has the floor. If several are talking, this is the first of them.
    #[non_exhaustive]
    Taken {
        /// The talker's number, if the network gives it.
        #[serde(skip_serializing_if = "Option::is_none")]
        number: Option<Number>,
        /// The talker's name, from the network or the directory.
        #[serde(skip_serializing_if = "Option::is_none")]
        name: Option<String>,
    },
    /// Our request is queued until the talker finishes, or until the talk key is released.
    #[non_exhaustive]
    Queued {
        /// Our place in the queue. The first is 1.
        #[serde(skip_serializing_if = "Option::is_none")]
        position: Option<u16>,
    },
    /// Our request was denied, so nobody heard what we said.
    #[non_exhaustive]
    Denied {
        /// Why it was denied: 1 someone else is talking, 2 server fault, 3 alone in the call, 4 too
        /// soon, 5 listen only, 6 congestion, 7 queue full, 255 another reason.
        #[serde(skip_serializing_if = "Option::is_none")]
        reason: Option<u16>,
    },
    /// We have lost the floor while talking, and are no longer heard.
    #[non_exhaustive]
    Revoked {
        /// Why it was revoked: 1 alone in the call, 2 talked too long, 3 no permission, 4 pre-empted,
        /// 6 congestion, 255 another reason.
        #[serde(skip_serializing_if = "Option::is_none")]
        reason: Option<u16>,
    },
}

/// What is known about the delivery of our burst.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Delivery {
    /// There is no evidence either way. This is normal on the radio, and with a server that sends no
    /// RTCP reports.
    Unconfirmed,
    /// The server has reported that it received the burst.
    Confirmed,
    /// Speech was lost. Tell the user, and offer to send the burst again.
    Incomplete,
}

/// Someone who is talking. A field is absent if the network does not give it.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Talker {
    /// The talker's number.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub number: Option<Number>,
    /// The talker's name, from the network or the directory.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// The talker's functional alias: the URI of the role in which they talk.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub alias: Option<String>,
    /// The talker's position when they requested the floor.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub position: Option<Position>,
}

/// One of the two networks that can carry calls and messages.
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
    /// No bearer was in service, and this one now is.
    Available,
    /// The preferred bearer is working reliably again.
    Preferred,
    /// The bearer mode does not allow the old bearer.
    Disabled,
    /// The host reported that it has no IP network.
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
    /// An emergency call was refused on the old bearer.
    EmergencyRefused,
    /// The server, or a proxy in front of it, answered with a fault: status 408 or 5xx.
    ServerFault,
    /// Our floor requests or our voice were not reaching the network.
    MediaFault,
}

/// How the terminal and the network were authenticated.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Auth {
    /// Neither was authenticated.
    None,
    /// The terminal was authenticated by its password.
    Digest,
    /// Each authenticated the other, through the crypto module.
    Mutual,
}

/// Why an attempt to register failed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum RegistrationFailure {
    /// The password or key is wrong or missing. It is retried, slowly, only if this account has
    /// registered before.
    Credentials,
    /// The server does not know our number. It is retried, slowly, only if this account has
    /// registered before.
    UnknownUser,
    /// The network failed authentication. It is retried.
    ServerNotAuthentic,
    /// The server did not answer, or reported a fault. It is retried.
    Unreachable,
    /// The network refused before it saw our credentials. It is retried slowly.
    Refused,
    /// The crypto module is absent or has failed. It is retried.
    CryptoModule,
}

/// Who started a call.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Direction {
    /// Someone else started it.
    Incoming,
    /// We started it, or joined it.
    Outgoing,
}

/// The part of the terminal that an error event is about.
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
    /// The terminal's sockets.
    Network,
    /// The terminal itself, which has stopped because of a bug. No event follows: close it, and start a
    /// new one.
    Terminal,
}

/// The host's IP network.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Network {
    /// There is no network.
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
    /// The failure that an error of the crypto module causes.
    pub(crate) fn of(error: &CryptoError) -> Self {
        match error {
            CryptoError::NotAuthentic | CryptoError::OutOfSequence => Self::ServerNotAuthentic,
            CryptoError::NoKey => Self::Credentials,
            _ => Self::CryptoModule,
        }
    }

    /// Whether it is final for credentials that have never registered.
    pub(crate) fn is_rejection(self) -> bool {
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
