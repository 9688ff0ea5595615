//! What a bearer tells the services, and their answers to the network's requests.

use std::time::{Duration, Instant};

use epoc_sip::ServerId;
use epoc_wire::{
    Cause, ControlOrder, Number,
    directory::{GroupChange, RegroupPage, RegroupResult},
    location::Rule,
    message::Content,
};

use crate::{
    event::Talker,
    session::CallInfo,
    voice::{BurstId, Packet},
};

#[derive(Debug)]
#[allow(clippy::large_enum_variant, reason = "boxing would allocate for each packet of voice")]
pub(crate) enum Notice {
    Call(CallNotice),
    Floor(FloorNotice),
    Voice(Packet),
    Receipt(Receipt),
    /// We have registered. The network may say that our directory is out of date.
    Registered {
        directory_is_stale: bool,
    },
    MessageResult {
        id: u64,
        result: Result<(), MessageFailure>,
    },
    /// The server has answered a heartbeat that we sent at this time, and knows us.
    ServerReached {
        sent: Instant,
    },
    /// A request of the network, which waits for `BearerService::reply`.
    Request(RequestId, Request),
}

/// Why an attempt to send a message has failed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum MessageFailure {
    /// Another attempt would fail too. It holds the server's status, if there is one.
    Refused(Option<u16>),
    /// The server has a fault, or had forgotten us. It holds the server's status.
    Temporary(u16),
    /// A server that answers other requests has ignored this one.
    Unanswered,
}

#[derive(Debug)]
pub(crate) enum CallNotice {
    /// An incoming call, which waits for `BearerService::answer`.
    Offered(CallInfo),
    /// The leg is up, or its format has changed.
    Connected,
    /// The leg never connected.
    Failed {
        status: Option<u16>,
        cause: Option<Cause>,
    },
    Ended(Option<Cause>),
    HangupRefused(Option<u16>),
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum FloorNotice {
    /// With the talk time, if the network sets a limit.
    Granted(Option<Duration>),
    Queued(Option<u16>),
    Denied(Option<u16>),
    Revoked(Option<u16>),
    /// The server has made the floor idle while we held it, and has given no reason.
    Lapsed,
    /// As `Lapsed`, but so soon after our last Release that this must have arrived late.
    LateRelease,
    /// The server has granted a Request that we had already given up.
    StrayGrant,
    /// We have stopped repeating a Release that got no answer.
    ReleaseUnanswered,
    Taken(RemoteTalker),
    /// Several may hold this floor at once. `others` hold it, and we do too if `with_us` is set.
    Shared {
        others: Vec<RemoteTalker>,
        with_us: bool,
    },
    Idle,
}

/// What the receiver has reported of our speech since the last receipt.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Receipt {
    pub(crate) through: SpeechMark,
    pub(crate) reception: Reception,
}

/// The end of a frame that we sent.
#[derive(Debug, Clone, Copy)]
pub(crate) struct SpeechMark {
    pub(crate) burst: BurstId,
    pub(crate) pass: u32,
    pub(crate) end: Duration,
}

/// The best is first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Reception {
    /// The server has it all, apart from a few packets.
    Whole,
    /// The report shows no hole, but does not rule one out.
    Uncertain,
    /// A word or more is lost.
    Hole,
}

/// A talker, and their SSRC if the network names it.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct RemoteTalker {
    pub(crate) talker: Talker,
    pub(crate) ssrc: Option<u32>,
}

/// Where the answer to a [`Request`] goes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum RequestId {
    Sip(ServerId),
    RadioControl,
    /// Nowhere: the radio module has acknowledged the request already.
    Acknowledged,
}

#[derive(Debug)]
pub(crate) enum Request {
    Message(Incoming),
    /// Fetch the user configuration, from this URL if one is named.
    UpdateDirectory(Option<String>),
    Regroup {
        replace: bool,
        page: RegroupPage,
    },
    Position,
    /// A new reporting rule; `None` clears it.
    LocationRule(Option<Rule>),
    Control(ControlOrder, Token),
}

/// The proof that a stun, kill or revive is authentic. `Debug` does not show it.
pub(crate) struct Token(pub(crate) Vec<u8>);

#[derive(Debug)]
pub(crate) struct Incoming {
    pub(crate) from: Number,
    pub(crate) group: Option<Number>,
    pub(crate) content: Content,
    pub(crate) encrypted: bool,
    /// An id that is the same on each attempt to deliver the message, if the bearer has one.
    pub(crate) identity: Option<u64>,
}

#[derive(Debug)]
pub(crate) enum Answer {
    Done,
    Regrouped(Vec<RegroupResult>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Refusal {
    Forbidden,
    Busy,
    Unavailable,
    /// Our own storage or crypto module failed.
    Fault,
}

impl RemoteTalker {
    pub(crate) fn numbered(number: Option<Number>) -> Self {
        Self { talker: Talker { number, ..Talker::default() }, ssrc: None }
    }
}

impl From<CallNotice> for Notice {
    fn from(notice: CallNotice) -> Self {
        Self::Call(notice)
    }
}

impl From<FloorNotice> for Notice {
    fn from(notice: FloorNotice) -> Self {
        Self::Floor(notice)
    }
}

impl Request {
    pub(crate) fn regroup(replace: bool, changes: Vec<GroupChange>) -> Self {
        Self::Regroup { replace, page: RegroupPage::new(1, 1, changes) }
    }
}

impl std::fmt::Debug for Token {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Token(..)")
    }
}
