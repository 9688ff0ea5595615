//! Floor messages as values, independent of the protocol that encodes them.

use std::{ops::BitOr, time::Duration};

use super::holder::{FloorHolder, Introduction};
use crate::CallKind;

/// A floor message, who sent it, and what any message may carry besides.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct FloorPacket {
    /// The sender's SSRC.
    pub ssrc: u32,
    /// What it says.
    pub message: FloorMessage,
    /// The sender would like an Ack.
    pub ack_wanted: bool,
    /// What sort of call and floor this is.
    pub indicator: FloorIndicator,
    /// Counts the server's Takens and Idles.
    pub sequence: Option<u16>,
}

impl FloorPacket {
    /// A message with nothing besides.
    pub fn new(ssrc: u32, message: FloorMessage) -> Self {
        let indicator = FloorIndicator::default();
        Self { ssrc, message, ack_wanted: false, indicator, sequence: None }
    }

    /// The Ack that its sender waits for, if any.
    pub fn acknowledgement(&self) -> Option<FloorMessage> {
        let of = match self.message {
            FloorMessage::Connect(_) => Acknowledged::Connect,
            FloorMessage::Disconnect => Acknowledged::Disconnect,
            _ if !self.ack_wanted => return None,
            FloorMessage::Granted { .. } => Acknowledged::Granted,
            FloorMessage::Taken { .. } => Acknowledged::Taken,
            FloorMessage::Deny { .. } => Acknowledged::Deny,
            FloorMessage::Release { .. } => Acknowledged::Release,
            FloorMessage::Idle => Acknowledged::Idle,
            FloorMessage::QueueStatus { .. } => Acknowledged::QueueStatus,
            FloorMessage::CancelRequest { .. } => Acknowledged::CancelRequest,
            FloorMessage::CancelResult(_) | FloorMessage::Cancelled => Acknowledged::CancelNews,
            _ => return None,
        };
        Some(FloorMessage::Ack { of, reason: AckReason::ACCEPTED })
    }
}

/// What sort of call and floor a message belongs to. The default says nothing.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct FloorIndicator(pub u16);

impl FloorIndicator {
    /// An ordinary call.
    pub const NORMAL: Self = Self(0x8000);
    /// A broadcast.
    pub const BROADCAST: Self = Self(0x4000);
    /// An emergency call.
    pub const EMERGENCY: Self = Self(0x1000);
    /// Requests may wait.
    pub const QUEUEING: Self = Self(0x0400);
    /// The message is about a second talker, who overrides the first without stopping them.
    pub const DUAL_FLOOR: Self = Self(0x0200);
    /// Several may talk at once.
    pub const MULTI_TALKER: Self = Self(0x0080);

    /// The bits for a call of this kind.
    pub fn of(kind: CallKind, queuing: bool) -> Self {
        let kind = match kind {
            CallKind::Emergency => Self::EMERGENCY,
            CallKind::Broadcast => Self::BROADCAST,
            _ => Self::NORMAL,
        };
        if queuing { kind | Self::QUEUEING } else { kind }
    }

    /// Whether it has any of these bits.
    pub fn has(self, bits: Self) -> bool {
        self.0 & bits.0 != 0
    }

    /// Only its bits that let more than one talk.
    pub fn sharing(self) -> Self {
        Self(self.0 & (Self::DUAL_FLOOR | Self::MULTI_TALKER).0)
    }
}

impl BitOr for FloorIndicator {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// A packet is not RTCP, or is shorter than its fields.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("a floor control packet is cut short or is not RTCP")]
pub struct MalformedFloorPacket;

/// What a terminal and the server say about the floor.
///
/// A count of `participants` is 0 if unknown, and stops at 65535.
#[derive(Debug, Clone, PartialEq, Eq)]
#[allow(missing_docs, reason = "each variant's text covers its fields")]
pub enum FloorMessage {
    /// May I talk? `timestamp` is the NTP time of the key press, which orders a queue.
    Request { priority: Option<FloorPriority>, timestamp: Option<u64>, introduction: Introduction },
    /// You may talk.
    Granted { talk_time: TalkTime, participants: Option<u16> },
    /// Someone talks. On a shared floor `everyone` may list all who do, and they may include you.
    Taken {
        talker: FloorHolder,
        everyone: Vec<FloorHolder>,
        participants: Option<u16>,
        may_request: bool,
    },
    /// One of several talkers has finished.
    Finished { uri: String },
    /// You may not talk. `phrase` may be empty.
    Deny { reason: DenyReason, phrase: String },
    /// I have finished, with this RTP packet; `None` if I sent none, or cannot say.
    Release { last_sequence: Option<u16> },
    /// Nobody talks.
    Idle,
    /// Stop talking, and do not ask again within `retry_after`.
    Revoke { reason: RevokeReason, retry_after: Option<Duration> },
    /// That message has arrived.
    Ack { of: Acknowledged, reason: AckReason },
    /// Where am I in the queue?
    QueueStatusRequest,
    /// Your place in the queue: 0 if you are not in it, 65535 if the server does not say.
    QueueStatus { priority: FloorPriority, position: u16 },
    /// Take these users' requests out of the queue; with none named, everyone's.
    CancelRequest { users: Vec<String> },
    /// What came of that.
    CancelResult(CancelResult),
    /// Your request has been taken out of the queue.
    Cancelled,
    /// A call begins on a pre-established session.
    Connect(Box<Connect>),
    /// The call on a pre-established session is over.
    Disconnect,
}

impl FloorMessage {
    /// A Request that says nothing more.
    pub fn request() -> Self {
        Self::Request { priority: None, timestamp: None, introduction: Introduction::default() }
    }

    /// A Taken that names one talker.
    pub fn taken(talker: FloorHolder) -> Self {
        Self::Taken { talker, everyone: Vec::new(), participants: None, may_request: true }
    }
}

/// How long a grant lasts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TalkTime {
    /// The server does not say.
    Unknown,
    /// This long, in whole seconds.
    Limited(Duration),
    /// For as long as the talker likes.
    Unlimited,
}

impl TalkTime {
    pub(super) fn from_seconds(seconds: Option<u16>) -> Self {
        match seconds {
            None | Some(0) => Self::Unknown,
            Some(u16::MAX) => Self::Unlimited,
            Some(seconds) => Self::Limited(Duration::from_secs(seconds.into())),
        }
    }

    pub(super) fn seconds(self) -> Option<u16> {
        match self {
            Self::Unknown => None,
            Self::Limited(time) => Some(whole_seconds(time).clamp(1, u16::MAX - 1)),
            Self::Unlimited => Some(u16::MAX),
        }
    }
}

/// The rank of a floor request. Not the scale of `Priority` in `Ptt-Extension`.
///
/// TBCP has four levels, which the constants name. MCPT has 256 fine levels, from normal upwards.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct FloorPriority(Option<u8>);

impl FloorPriority {
    /// May not ask; in a queue status, not queued.
    pub const LISTEN_ONLY: Self = Self(None);
    /// An ordinary request.
    pub const NORMAL: Self = Self(Some(0));
    /// Goes ahead in the queue.
    pub const HIGH: Self = Self(Some(128));
    /// Takes the floor from a talker.
    pub const PREEMPTIVE: Self = Self(Some(u8::MAX));

    /// The priority with this level; a reserved level counts as normal.
    pub fn from_level(level: u16) -> Self {
        match level {
            0 => Self::LISTEN_ONLY,
            2 => Self::HIGH,
            3 => Self::PREEMPTIVE,
            _ => Self::NORMAL,
        }
    }

    /// The highest level, from 0 to 3, that it reaches.
    pub fn level(self) -> u8 {
        [Self::NORMAL, Self::HIGH, Self::PREEMPTIVE].map(|step| u8::from(step <= self)).iter().sum()
    }

    /// The priority with this fine level.
    pub fn from_fine_level(level: u8) -> Self {
        Self(Some(level))
    }

    /// Its fine level, of which none means listening only.
    pub fn fine_level(self) -> u8 {
        self.0.unwrap_or(0)
    }
}

/// What came of a request to cancel others' requests.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct CancelResult(pub u16);

impl CancelResult {
    /// All of them are cancelled.
    pub const DONE: Self = Self(0);
    /// This user may not do that.
    pub const NOT_AUTHORISED: Self = Self(1);
    /// Nobody was waiting.
    pub const QUEUE_EMPTY: Self = Self(2);
    /// None of those named was waiting.
    pub const NONE_QUEUED: Self = Self(3);
    /// Some of those named were not waiting.
    pub const SOME_NOT_QUEUED: Self = Self(5);
}

/// Why a request was denied.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct DenyReason(pub u8);

impl DenyReason {
    /// Someone else holds the floor.
    pub const FLOOR_TAKEN: Self = Self(1);
    /// The server has a fault.
    pub const SERVER_FAULT: Self = Self(2);
    /// Nobody else is in the call.
    pub const ALONE: Self = Self(3);
    /// The wait that a Revoke ordered is not over.
    pub const TOO_SOON: Self = Self(4);
    /// This user may only listen.
    pub const LISTEN_ONLY: Self = Self(5);
}

/// Why the floor was taken away.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RevokeReason(pub u16);

impl RevokeReason {
    /// Nobody else is in the call.
    pub const ALONE: Self = Self(1);
    /// The talk time ran out.
    pub const TOO_LONG: Self = Self(2);
    /// The floor had not been granted.
    pub const NO_PERMISSION: Self = Self(3);
    /// A more urgent talker took it.
    pub const PREEMPTED: Self = Self(4);
}

/// The message that an Ack answers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Acknowledged {
    /// A Granted.
    Granted,
    /// A Taken.
    Taken,
    /// A Deny.
    Deny,
    /// A Release.
    Release,
    /// An Idle.
    Idle,
    /// A place in the queue.
    QueueStatus,
    /// A request to cancel others' requests.
    CancelRequest,
    /// Its result, or the news to one who waited.
    CancelNews,
    /// A Connect.
    Connect,
    /// A Disconnect.
    Disconnect,
}

/// How a Connect was received. Every other Ack says `ACCEPTED`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct AckReason(pub u16);

impl AckReason {
    /// Accepted.
    pub const ACCEPTED: Self = Self(0);
    /// The terminal is in another call.
    pub const BUSY: Self = Self(1);
    /// Refused.
    pub const NOT_ACCEPTED: Self = Self(2);
}

/// Who calls on a pre-established session.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Connect {
    /// 0 none, 1 one-to-one, 2 ad hoc, 3 pre-arranged, 4 chat.
    pub session_type: u8,
    /// Answer at once, even if set to answer by hand.
    pub manual_answer_override: bool,
    /// The caller's URI.
    pub inviter_uri: Option<String>,
    /// The caller's name.
    pub inviter_name: Option<String>,
    /// The session's URI.
    pub session_uri: Option<String>,
    /// The group's name.
    pub group_name: Option<String>,
    /// The group's URI.
    pub group_uri: Option<String>,
}

pub(super) fn whole_seconds(time: Duration) -> u16 {
    u16::try_from(time.as_secs()).unwrap_or(u16::MAX)
}
