//! What a call is, for the services and the bearers alike: its kind of session, its key and its rank.

use std::cmp::Ordering;

use epoc_crypto::Scope;
use epoc_wire::{CallKind, Number, media::Format};

use crate::{settings::Settings, voice::Coding};

/// The kinds of session differ only in these properties, so other code asks for a property.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum SessionKind {
    /// A group call of any urgency (9.2.4).
    Group,
    /// A dispatcher listens through our microphone (9.2.7).
    AmbientListening,
}

/// The other party of a session. We are in at most one session with each.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum SessionKey {
    Group(Number),
    Person(Number),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct CallInfo {
    /// The group; for ambient listening, the dispatcher.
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

/// Our part in a call on one bearer, as that bearer reports it.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Leg {
    pub(crate) info: CallInfo,
    /// Set once the leg is connected.
    pub(crate) format: Option<Format>,
    /// We asked for an urgent call, which this bearer lacks, so it made an ordinary one.
    pub(crate) is_downgraded: bool,
}

impl SessionKind {
    pub(crate) fn of(kind: CallKind) -> Self {
        match kind {
            CallKind::Ambient => Self::AmbientListening,
            _ => Self::Group,
        }
    }

    /// With floor control, the user talks by the key. Without, we send for as long as the session lasts.
    pub(crate) fn has_floor_control(self) -> bool {
        self == Self::Group
    }

    /// Whether we receive and play its voice.
    pub(crate) fn is_audible(self) -> bool {
        self == Self::Group
    }

    /// Whether we can set it up ourselves. If not, it can neither change bearer nor be joined again.
    pub(crate) fn can_be_dialled(self) -> bool {
        self == Self::Group
    }

    /// Whether the integrator's settings let us accept it.
    pub(crate) fn is_allowed(self, settings: &Settings) -> bool {
        match self {
            Self::Group => true,
            Self::AmbientListening => settings.allow_ambient_listening,
        }
    }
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

    pub(crate) fn session_kind(&self) -> SessionKind {
        SessionKind::of(self.kind)
    }

    pub(crate) fn key(&self) -> SessionKey {
        match self.session_kind() {
            SessionKind::Group => SessionKey::Group(self.group),
            SessionKind::AmbientListening => SessionKey::Person(self.group),
        }
    }

    /// Whether this call should displace `other`. `Priority` counts only between group calls of
    /// equal urgency, and only if both have one.
    pub(crate) fn outranks(&self, other: &Self) -> bool {
        match (self.rank().cmp(&other.rank()), self.priority, other.priority) {
            (Ordering::Equal, Some(ours), Some(theirs)) => {
                self.rank() >= Rank::Normal && ours < theirs
            }
            (order, ..) => order.is_gt(),
        }
    }

    pub(crate) fn is_urgent(&self) -> bool {
        self.rank() > Rank::Normal
    }

    pub(crate) fn scope(&self) -> Scope {
        Scope::Voice { group: self.group }
    }

    fn rank(&self) -> Rank {
        match (self.session_kind(), self.kind) {
            (SessionKind::AmbientListening, _) => Rank::Background,
            (SessionKind::Group, CallKind::Emergency) => Rank::Emergency,
            (SessionKind::Group, CallKind::Preemptive) => Rank::Preemptive,
            (SessionKind::Group, _) => Rank::Normal,
        }
    }
}

/// The lowest first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    Background,
    Normal,
    Preemptive,
    Emergency,
}

impl Leg {
    pub(crate) fn new(info: CallInfo, format: Option<Format>) -> Self {
        Self { info, format, is_downgraded: false }
    }

    pub(crate) fn is_connected(&self) -> bool {
        self.format.is_some()
    }

    pub(crate) fn coding(&self) -> Option<Coding> {
        let protection = self.info.encrypted.then(|| self.info.scope());
        Some(Coding { format: self.format.clone()?, protection })
    }
}
