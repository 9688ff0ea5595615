//! The events and counters that the simulator reports.

use std::{collections::VecDeque, fmt};

use epoc_wire::{CallKind, Cause, Number, location::Position, media::Bytes, message::Content};
use serde::Serialize;

use crate::{Authentication, Bearer};

/// Past this many unread events, the oldest are dropped.
pub(crate) const MAX_EVENTS: usize = 16_384;

/// Something that happened in the simulator. Serialises tagged by `event`.
///
/// In ambient listening, `group` is the user who is listened to.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's text covers its fields")]
pub enum Event {
    /// A terminal has registered, or refreshed its registration.
    Registered { user: Number, bearer: Bearer, auth: Authentication },
    /// A registration was refused.
    RegistrationRefused { user: Number, bearer: Bearer, cause: Cause },
    /// A terminal has de-registered, its registration has expired, or the server has removed it.
    Unregistered { user: Number, bearer: Bearer },
    /// A terminal has changed its working group.
    WorkingGroup { user: Number, bearer: Bearer, group: Number },
    /// A call has begun.
    CallStarted { group: Number, caller: Number, kind: CallKind, encrypted: bool },
    /// A running call has become more urgent.
    CallUpgraded { group: Number, caller: Number, kind: CallKind },
    /// A member's leg is up.
    Joined { group: Number, user: Number, bearer: Bearer },
    /// A member's leg has gone.
    Left { group: Number, user: Number, bearer: Bearer },
    /// A call has ended.
    CallEnded { group: Number, cause: Cause },
    /// A member has the floor, or has moved it to the other bearer.
    FloorGranted { group: Number, user: Number, bearer: Bearer },
    /// A request was denied, with TBCP's reason.
    FloorDenied { group: Number, user: Number, reason: u8 },
    /// A request was queued. The first position is 1.
    FloorQueued { group: Number, user: Number, position: u16 },
    /// The floor was taken away, with TBCP's reason.
    FloorRevoked { group: Number, user: Number, reason: u16 },
    /// Nobody talks.
    FloorIdle { group: Number },
    /// The dispatcher, being in the call, has heard a burst.
    Heard {
        group: Number,
        talker: Number,
        duration_ms: u32,
        #[serde(skip)]
        speech: Speech,
    },
    /// The network has accepted a message. `content` is `None` if it is encrypted.
    Message {
        from: Number,
        to: Number,
        bearer: Bearer,
        #[serde(flatten)]
        content: Option<Content>,
    },
    /// A position has been reported; `valid` is false with no fix, or a stale one.
    Position {
        user: Number,
        bearer: Bearer,
        valid: bool,
        #[serde(flatten)]
        position: Option<Position>,
    },
    /// The result of the action `cmd` at one terminal. `bearer` is the one that answered, and
    /// `status` is the SIP status of a refusal.
    Outcome {
        cmd: &'static str,
        user: Number,
        accepted: bool,
        #[serde(skip_serializing_if = "Option::is_none")]
        bearer: Option<Bearer>,
        #[serde(skip_serializing_if = "Option::is_none")]
        status: Option<u16>,
    },
    /// A terminal could not make this change of a regrouping.
    RegroupFailed { user: Number, group: Number },
    /// A step of the script could not be done, or a socket has failed.
    Error { message: String },
}

/// What a test may need to know, and no operator does. See [`Simulator::observe`](crate::Simulator::observe).
#[derive(Debug, Clone, PartialEq)]
#[allow(missing_docs, reason = "each variant's text covers its fields")]
pub enum Observation {
    /// The floor holder's voice packet is taken into the burst that listeners get under this SSRC.
    Voice { ssrc: u32, payload: Bytes },
    /// A message's recipient has not answered, and the server gives the delivery up. `content` is
    /// `None` if it is encrypted.
    MessageAbandoned { from: Number, to: Number, content: Option<Content> },
}

/// Mono samples at 8000 Hz.
#[derive(Clone, PartialEq, Eq)]
pub struct Speech(pub Vec<i16>);

impl fmt::Debug for Speech {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Speech({} samples)", self.0.len())
    }
}

/// What was dropped since the start.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Counters {
    /// Datagrams that could not be read.
    pub malformed: u64,
    /// Voice, floor and location datagrams from an unidentified sender.
    pub stray: u64,
    /// Voice packets from a member who did not hold the floor.
    pub voice_without_floor: u64,
    /// Events that nobody read in time.
    pub events_lost: u64,
}

/// The events that wait to be read, and the counters.
#[derive(Debug, Default)]
pub(crate) struct Log {
    events: VecDeque<Event>,
    pub(crate) counters: Counters,
    /// `None` unless a test has asked for them.
    pub(crate) observations: Option<VecDeque<Observation>>,
}

impl Log {
    pub(crate) fn push(&mut self, event: Event) {
        if self.events.len() == MAX_EVENTS {
            self.events.pop_front();
            self.counters.events_lost += 1;
        }
        self.events.push_back(event);
    }

    pub(crate) fn observe(&mut self, observation: impl FnOnce() -> Observation) {
        if let Some(unread) = self.observations.as_mut().filter(|it| it.len() < MAX_EVENTS) {
            unread.push_back(observation());
        }
    }

    pub(crate) fn pop(&mut self) -> Option<Event> {
        self.events.pop_front()
    }
}
