//! Floor control (9.2.5): the messages, apart from how a protocol codes them.

pub mod tbcp;
#[cfg(test)]
mod tests;

use std::time::Duration;

use crate::{Number, media::Bytes};

/// How floor messages are coded in a call, as SDP agrees it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum FloorProtocol {
    /// The talk burst control protocol of OMA PoC 1.0.
    #[default]
    Tbcp,
}

impl FloorProtocol {
    /// One datagram holding `message`, sent by `ssrc`.
    pub fn encode(self, ssrc: u32, message: &FloorMessage) -> Bytes {
        match self {
            Self::Tbcp => tbcp::encode(ssrc, message),
        }
    }

    /// The floor messages in a datagram, in order. Other RTCP and unknown messages are skipped.
    pub fn decode(
        self,
        datagram: &[u8],
    ) -> impl Iterator<Item = Result<FloorPacket, MalformedFloorPacket>> {
        match self {
            Self::Tbcp => tbcp::decode(datagram),
        }
    }

    /// The format in SDP's `m=application` line.
    pub fn sdp_name(self) -> &'static str {
        match self {
            Self::Tbcp => "TBCP",
        }
    }
}

/// A floor message and who sent it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct FloorPacket {
    /// The sender's SSRC.
    pub ssrc: u32,
    /// What it says.
    pub message: FloorMessage,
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
    Request { priority: Option<FloorPriority>, timestamp: Option<u64> },
    /// You may talk.
    Granted { talk_time: TalkTime, participants: Option<u16> },
    /// Someone else talks.
    Taken { talker: Talker, participants: Option<u16>, ack_wanted: bool },
    /// You may not talk. `phrase` may be empty.
    Deny { reason: DenyReason, phrase: String },
    /// I have finished, with this RTP packet; `None` if I sent none.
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
    /// A call begins on a pre-established session.
    Connect(Box<Connect>),
    /// The call on a pre-established session is over.
    Disconnect,
}

/// Who holds the floor.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Talker {
    /// The SSRC of their voice, if the server knows it.
    pub ssrc: Option<u32>,
    /// Their URI, or a bare number.
    pub uri: String,
    /// Their display name.
    pub name: Option<String>,
}

impl Talker {
    /// The number in the URI; `None` for a hidden talker.
    pub fn number(&self) -> Option<Number> {
        let uri = self.uri.split_once('<').map_or(&*self.uri, |(_name, uri)| uri);
        let user = uri.split(['@', ';', '>']).next()?;
        let user = user.split_once(':').map_or(user, |(_scheme, user)| user);
        user.trim().trim_start_matches('+').parse().ok()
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

/// The rank of a floor request. Not the scale of `Priority` in `Ptt-Extension`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum FloorPriority {
    /// May not ask; in a queue status, not queued.
    ListenOnly = 0,
    /// An ordinary request.
    #[default]
    Normal = 1,
    /// Goes ahead in the queue.
    High = 2,
    /// Takes the floor from a talker.
    Preemptive = 3,
}

impl FloorPriority {
    /// The priority with this level; a reserved level counts as normal.
    pub fn from_level(level: u16) -> Self {
        match level {
            0 => Self::ListenOnly,
            2 => Self::High,
            3 => Self::Preemptive,
            _ => Self::Normal,
        }
    }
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
    /// A Taken with `ack_wanted`.
    Taken,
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
