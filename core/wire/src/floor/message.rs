//! Floor messages as values, independent of the protocol that encodes them.

use std::{ops::BitOr, time::Duration};

use super::holder::{FloorHolder, TalkerInfo};
use crate::CallKind;

/// A floor message with its sender and the fields that are common to all messages.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct FloorPacket {
    /// The sender's SSRC.
    pub ssrc: u32,
    /// The message.
    pub message: FloorMessage,
    /// Whether the sender asks for an Ack.
    pub ack_wanted: bool,
    /// What sort of call and floor this is.
    pub indicator: FloorIndicator,
    /// The sequence number of a Taken or an Idle from the server.
    pub sequence: Option<u16>,
}

impl FloorPacket {
    /// A packet with no Ack request, indicator or sequence number.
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
            FloorMessage::CancelResult(_) | FloorMessage::Cancelled => {
                Acknowledged::CancelResultOrNotification
            }
            _ => return None,
        };
        Some(FloorMessage::Ack { of, reason: AckReason::ACCEPTED })
    }
}

/// The type of call and floor that a message belongs to. The default has no bit set.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct FloorIndicator(pub u16);

impl FloorIndicator {
    /// An ordinary call.
    pub const NORMAL: Self = Self(0x8000);
    /// A broadcast.
    pub const BROADCAST: Self = Self(0x4000);
    /// An emergency call.
    pub const EMERGENCY: Self = Self(0x1000);
    /// Requests may be queued.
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

    /// Only the dual floor and multi-talker bits.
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

/// A floor control message between a terminal and the server.
///
/// `participants` is 0 if unknown, and saturates at 65535.
#[derive(Debug, Clone, PartialEq, Eq)]
#[allow(missing_docs, reason = "each variant's text covers its fields")]
pub enum FloorMessage {
    /// Asks for the floor. `timestamp` is the NTP time of the key press, which orders the queue.
    Request { priority: Option<FloorPriority>, timestamp: Option<u64>, talker_info: TalkerInfo },
    /// Grants the floor to the receiver.
    Granted { talk_time: TalkTime, participants: Option<u16> },
    /// The floor is taken. On a shared floor, `everyone` may list all talkers, the receiver included.
    Taken {
        talker: FloorHolder,
        everyone: Vec<FloorHolder>,
        participants: Option<u16>,
        may_request: bool,
    },
    /// One of several talkers has finished.
    Finished { uri: String },
    /// Denies a Request. `phrase` may be empty.
    Deny { reason: DenyReason, phrase: String },
    /// Releases the floor. `last_sequence` is that of the last RTP packet; `None` if none was sent
    /// or it is unknown.
    Release { last_sequence: Option<u16> },
    /// Nobody holds the floor.
    Idle,
    /// Revokes the floor. The receiver must not ask again within `retry_after`.
    Revoke { reason: RevokeReason, retry_after: Option<Duration> },
    /// Acknowledges the message `of`.
    Ack { of: Acknowledged, reason: AckReason },
    /// Asks for the sender's queue position.
    QueueStatusRequest,
    /// The receiver's queue position: 0 if it is not queued, 65535 if the server does not say.
    QueueStatus { priority: FloorPriority, position: u16 },
    /// Cancels the queued requests of these users, or of all users if the list is empty.
    CancelRequest { users: Vec<String> },
    /// The result of a `CancelRequest`.
    CancelResult(CancelResult),
    /// The receiver's queued request has been cancelled.
    Cancelled,
    /// A call begins on a pre-established session.
    Connect(Box<Connect>),
    /// The call on a pre-established session is over.
    Disconnect,
}

impl FloorMessage {
    /// A Request with no optional fields.
    pub fn request() -> Self {
        Self::Request { priority: None, timestamp: None, talker_info: TalkerInfo::default() }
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
    /// There is no time limit.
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

/// The priority of a floor request. `Priority` in `Ptt-Extension` uses a different scale.
///
/// TBCP has four levels, which the constants name. MCPT has 256 fine levels, from normal upwards.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct FloorPriority(Option<u8>);

impl FloorPriority {
    /// The user may not request the floor. In a queue status, it means "not queued".
    pub const LISTEN_ONLY: Self = Self(None);
    /// An ordinary request.
    pub const NORMAL: Self = Self(Some(0));
    /// Goes ahead in the queue.
    pub const HIGH: Self = Self(Some(128));
    /// Takes the floor from a talker.
    pub const PREEMPTIVE: Self = Self(Some(u8::MAX));

    /// The priority with this TBCP level. A reserved level counts as normal.
    pub fn from_level(level: u16) -> Self {
        match level {
            0 => Self::LISTEN_ONLY,
            2 => Self::HIGH,
            3 => Self::PREEMPTIVE,
            _ => Self::NORMAL,
        }
    }

    /// The TBCP level, from 0 to 3, rounded down.
    pub fn level(self) -> u8 {
        [Self::NORMAL, Self::HIGH, Self::PREEMPTIVE].map(|step| u8::from(step <= self)).iter().sum()
    }

    /// The priority with this MCPT level.
    pub fn from_mcpt_level(level: u8) -> Self {
        Self(Some(level))
    }

    /// The MCPT level. MCPT has no listen-only level, so that priority gives 0.
    pub fn mcpt_level(self) -> u8 {
        self.0.unwrap_or(0)
    }
}

/// The result of a request to cancel other users' queued requests.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct CancelResult(pub u16);

impl CancelResult {
    /// All of them are cancelled.
    pub const DONE: Self = Self(0);
    /// This user may not do that.
    pub const NOT_AUTHORISED: Self = Self(1);
    /// The queue was empty.
    pub const QUEUE_EMPTY: Self = Self(2);
    /// None of the named users was queued.
    pub const NONE_QUEUED: Self = Self(3);
    /// Some of the named users were not queued.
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
    pub const ONLY_ONE_PARTICIPANT: Self = Self(3);
    /// The retry-after time of a Revoke has not expired.
    pub const TOO_SOON: Self = Self(4);
    /// This user may only listen.
    pub const LISTEN_ONLY: Self = Self(5);
}

/// Why the floor was taken away.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RevokeReason(pub u16);

impl RevokeReason {
    /// Nobody else is in the call.
    pub const ONLY_ONE_PARTICIPANT: Self = Self(1);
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
    /// A QueueStatus.
    QueueStatus,
    /// A CancelRequest.
    CancelRequest,
    /// A CancelResult or a Cancelled.
    CancelResultOrNotification,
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

/// The details of an incoming call on a pre-established session.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Connect {
    /// 0 none, 1 one-to-one, 2 ad hoc, 3 pre-arranged, 4 chat.
    pub session_type: u8,
    /// Answer automatically, even if the terminal is set to manual answer.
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
