//! The seam between the services and the two networks: orders go down through [`Carrier`], and
//! [`Notice`]s come up.

use std::{
    ops::{Index, IndexMut},
    time::{Duration, Instant},
};

use epoc_crypto::Scope;
use epoc_sip::ServerId;
use epoc_wire::{
    CallKind, Cause, ControlOrder, Number,
    directory::{GroupChange, RegroupPage, RegroupResult},
    location::{Report, Rule},
    media::Format,
    message::Content,
};

use crate::{
    cellular::Cellular,
    context::Context,
    event::{Bearer, SwitchReason, Talker},
    radio::Radio,
    stored::Outgoing,
    voice::{Coding, Frame, Packet},
};

/// With no proof, speech is taken to have got through once it is this old and the bearer still stands.
pub(crate) const UNPROVEN_SPAN: Duration = Duration::from_millis(400);

/// What each network does for the terminal. A carrier holds at most one [`Leg`].
pub(crate) trait Carrier {
    fn health(&self) -> Health;
    /// Joins the network, or leaves it and stays off.
    fn set_enabled(&mut self, cx: &mut Context, enabled: bool);
    fn working_group_changed(&mut self, cx: &mut Context);

    fn leg(&self) -> Option<&Leg>;
    fn can_carry(&self, call: &CallInfo) -> bool;
    /// Sets up or joins a call, leaving any other. `Connected` or `Failed` follows.
    fn dial(&mut self, cx: &mut Context, call: CallInfo, talk: bool);
    /// Settles the `Offered` call; accepting it leaves any other.
    fn answer(&mut self, cx: &mut Context, verdict: Result<(), Refusal>);
    /// Ends the call for everyone. `Ended` or `HangupRefused` follows.
    fn hang_up(&mut self, cx: &mut Context);
    /// Drops the leg at once, with no notice.
    fn leave(&mut self, cx: &mut Context, cause: Cause);

    fn request_floor(&mut self, cx: &mut Context);
    fn release_floor(&mut self, cx: &mut Context);
    fn send_voice(&mut self, cx: &mut Context, frame: &Frame);
    /// Whether what we sent at `sent` is known, or fairly taken, to have got through.
    fn has_delivered(&self, now: Instant, sent: Instant) -> bool;

    fn can_send(&self, message: &Outgoing) -> bool;
    /// `MessageResult` follows, unless the bearer goes down first.
    fn send_message(&mut self, cx: &mut Context, message: &Outgoing);
    /// Returns false if it has no way to send the report.
    fn report_position(&mut self, cx: &mut Context, report: Report) -> bool;

    /// Answers a [`Notice::Request`].
    fn reply(&mut self, cx: &mut Context, to: RequestId, reply: Result<Answer, Refusal>);
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Health {
    Up,
    /// Registered, but not answering: to be left if the other is up.
    Doubtful,
    Down(SwitchReason),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct CallInfo {
    pub(crate) group: Number,
    pub(crate) kind: CallKind,
    pub(crate) encrypted: bool,
    /// It is someone else's broadcast.
    pub(crate) listen_only: bool,
    /// The `Priority` of table 20, where 0 is the highest.
    pub(crate) priority: Option<u8>,
    pub(crate) caller: Option<Number>,
    pub(crate) name: Option<String>,
}

/// Our part in a call, on one bearer.
#[derive(Debug, Clone)]
pub(crate) struct Leg {
    pub(crate) info: CallInfo,
    /// Set once the leg is connected.
    pub(crate) format: Option<Format>,
}

/// What a carrier tells the services.
#[derive(Debug)]
#[allow(clippy::large_enum_variant, reason = "boxing would allocate for each packet of voice")]
pub(crate) enum Notice {
    Call(CallNotice),
    Floor(FloorNotice),
    Voice(Packet),
    /// We are on the network, which may say that our directory is out of date.
    Registered {
        directory_is_stale: bool,
    },
    MessageResult {
        id: u64,
        result: Result<(), Option<u16>>,
    },
    /// The network wants something, and waits for [`Carrier::reply`].
    Request(RequestId, Request),
}

#[derive(Debug)]
pub(crate) enum CallNotice {
    Offered(CallInfo),
    /// The leg is up, or its format has changed.
    Connected,
    Failed {
        status: Option<u16>,
        cause: Option<Cause>,
    },
    Ended(Option<Cause>),
    HangupRefused(Option<u16>),
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum FloorNotice {
    /// For this long, if the network sets a limit.
    Granted(Option<Duration>),
    Queued(Option<u16>),
    Denied(Option<u16>),
    Revoked(Option<u16>),
    Taken(Speaker),
    /// The floor is one that several may hold, and these hold it: with us, or not.
    Shared {
        others: Vec<Speaker>,
        with_us: bool,
    },
    Idle,
}

/// A talker, and their stream if the network names it.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Speaker {
    pub(crate) talker: Talker,
    pub(crate) ssrc: Option<u32>,
}

/// Where the answer to a [`Request`] goes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum RequestId {
    Sip(ServerId),
    RadioControl,
    /// The radio module has acknowledged it already.
    Unanswered,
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

pub(crate) struct Token(pub(crate) Vec<u8>);

#[derive(Debug)]
pub(crate) struct Incoming {
    pub(crate) from: Number,
    pub(crate) group: Option<Number>,
    pub(crate) content: Content,
    pub(crate) encrypted: bool,
    /// The same on each attempt to deliver it, if the bearer can tell.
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

/// The two carriers.
pub(crate) struct Carriers {
    pub(crate) cellular: Cellular,
    pub(crate) radio: Radio,
    /// The one that the selector has chosen.
    pub(crate) live: Option<Bearer>,
}

/// One `T` for each bearer.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct PerBearer<T> {
    pub(crate) cellular: T,
    pub(crate) radio: T,
}

impl CallInfo {
    pub(crate) fn new(group: Number, kind: CallKind, encrypted: bool) -> Self {
        Self {
            group,
            kind,
            encrypted,
            listen_only: false,
            priority: None,
            caller: None,
            name: None,
        }
    }

    /// Whether this call should displace `other`. A priority that is not known decides nothing.
    pub(crate) fn outranks(&self, other: &Self) -> bool {
        match (rank(self.kind).cmp(&rank(other.kind)), self.priority, other.priority) {
            (std::cmp::Ordering::Equal, Some(ours), Some(theirs)) => {
                self.kind != CallKind::Ambient && ours < theirs
            }
            (order, ..) => order.is_gt(),
        }
    }

    pub(crate) fn is_urgent(&self) -> bool {
        rank(self.kind) > rank(CallKind::Normal)
    }

    pub(crate) fn scope(&self) -> Scope {
        Scope::Voice { group: self.group }
    }
}

fn rank(kind: CallKind) -> u8 {
    match kind {
        CallKind::Emergency => 3,
        CallKind::Preemptive => 2,
        CallKind::Ambient => 0,
        _ => 1,
    }
}

impl Leg {
    pub(crate) fn coding(&self) -> Option<Coding> {
        let protection = self.info.encrypted.then(|| self.info.scope());
        Some(Coding { format: self.format.clone()?, protection })
    }
}

impl Speaker {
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

impl Carriers {
    /// The live bearer if it is `able`, else the other if that is able and in service.
    pub(crate) fn choose(&self, able: impl Fn(&dyn Carrier) -> bool) -> Option<Bearer> {
        let live = self.live?;
        [live, live.other()].into_iter().find(|&bearer| {
            !matches!(self[bearer].health(), Health::Down(_)) && able(&self[bearer])
        })
    }
}

impl Index<Bearer> for Carriers {
    type Output = dyn Carrier;

    fn index(&self, bearer: Bearer) -> &Self::Output {
        match bearer {
            Bearer::Cellular => &self.cellular,
            Bearer::Radio => &self.radio,
        }
    }
}

impl IndexMut<Bearer> for Carriers {
    fn index_mut(&mut self, bearer: Bearer) -> &mut Self::Output {
        match bearer {
            Bearer::Cellular => &mut self.cellular,
            Bearer::Radio => &mut self.radio,
        }
    }
}

impl<T> Index<Bearer> for PerBearer<T> {
    type Output = T;

    fn index(&self, bearer: Bearer) -> &T {
        match bearer {
            Bearer::Cellular => &self.cellular,
            Bearer::Radio => &self.radio,
        }
    }
}

impl<T> IndexMut<Bearer> for PerBearer<T> {
    fn index_mut(&mut self, bearer: Bearer) -> &mut T {
        match bearer {
            Bearer::Cellular => &mut self.cellular,
            Bearer::Radio => &mut self.radio,
        }
    }
}
