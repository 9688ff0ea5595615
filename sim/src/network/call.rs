//! One call and its legs.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    time::Instant,
};

use epoc_wire::{CallKind, Number, media::Format};

use super::{Context, Leg, Notice, Timer, burst::Burst, floor::Floor};
use crate::{Bearer, Event};

#[derive(Debug)]
pub(crate) struct Call {
    pub(crate) group: Number,
    pub(crate) kind: CallKind,
    /// Who placed it, or last raised its kind.
    pub(crate) caller: Number,
    /// `OnlineCallID`.
    pub(crate) id: u32,
    /// Set if it is encrypted, so that every leg must use this codec.
    pub(crate) sealed: Option<Format>,
    pub(super) legs: BTreeMap<Leg, Member>,
    /// Those who chose to leave, and are not invited again.
    pub(super) departed: BTreeSet<Leg>,
    pub(super) floor: Floor,
    /// The latest last. Earlier ones are kept for legs that are still being set up.
    pub(super) bursts: VecDeque<Burst>,
}

#[derive(Debug)]
pub(super) struct Member {
    /// Voice from this moment on is kept for it.
    pub(super) since: Instant,
    /// How its voice is coded, once that is agreed.
    pub(super) format: Option<Format>,
    /// Whether it has ever been up.
    pub(super) joined: bool,
    /// Whether voice reaches it.
    pub(super) up: bool,
    /// What it last heard about the floor.
    pub(super) told: Option<Notice>,
    /// It hears all who talk, not only the first.
    pub(super) mixes: bool,
    /// Those whom it last heard of, if it mixes.
    pub(super) company: Vec<(Number, u32)>,
    /// What to say again until it reacts, and how many more times.
    pub(super) repeat: Option<(Notice, u8)>,
    /// When voice last came from it, unless it has released since.
    pub(super) spoke: Option<Instant>,
    /// Voice with no floor is not rebuked before this.
    pub(super) excused_until: Instant,
}

/// Which of two calls wins.
pub(crate) fn urgency(kind: CallKind) -> u8 {
    match kind {
        CallKind::Emergency => 3,
        CallKind::Preemptive => 2,
        CallKind::Broadcast => 1,
        _ => 0,
    }
}

impl Call {
    /// The users and bearers whose legs are up.
    pub(crate) fn members(&self) -> impl Iterator<Item = (Number, Bearer)> {
        self.legs.iter().filter(|(_, member)| member.joined).map(|(leg, _)| (leg.user, leg.bearer))
    }

    /// Whether joining it as a call of this kind upgrades it.
    pub(crate) fn is_raised_by(&self, kind: CallKind) -> bool {
        urgency(kind) > urgency(self.kind)
    }

    pub(crate) fn has(&self, leg: Leg) -> bool {
        self.legs.contains_key(&leg)
    }

    pub(super) fn add(&mut self, now: Instant, leg: Leg) -> &mut Member {
        self.legs.entry(leg).or_insert(Member {
            since: now,
            format: None,
            joined: false,
            up: false,
            told: None,
            mixes: false,
            company: Vec::new(),
            repeat: None,
            spoke: None,
            excused_until: now,
        })
    }

    /// Voice can reach the leg now: it gets what it has missed, then the state of the floor.
    pub(super) fn connect(&mut self, cx: &mut Context, now: Instant, leg: Leg) {
        let Some(member) = self.legs.get_mut(&leg).filter(|member| !member.up) else { return };
        member.up = true;
        if !std::mem::replace(&mut member.joined, true) {
            cx.log.push(Event::Joined { group: leg.group, user: leg.user, bearer: leg.bearer });
        }
        self.catch_up(cx, now, leg);
        self.tell(cx, now, leg);
    }

    pub(super) fn remove(&mut self, cx: &mut Context, now: Instant, leg: Leg) {
        let Some(member) = self.legs.remove(&leg) else { return };
        cx.timers.stop(Timer::Repeat(leg));
        if member.joined {
            cx.log.push(Event::Left { group: leg.group, user: leg.user, bearer: leg.bearer });
        }
        self.floor.introductions.remove(&leg.user);
        self.vacate(cx, now, leg);
    }
}

impl Leg {
    /// The same user's leg on the other bearer, which may not exist.
    pub(super) fn twin(self) -> Self {
        let bearer = if self.bearer == Bearer::Radio { Bearer::Cellular } else { Bearer::Radio };
        Self { bearer, ..self }
    }
}
