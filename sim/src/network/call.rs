//! One call and its legs.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    time::Instant,
};

use epoc_wire::{CallKind, Number, media::Format};

use super::{Context, Leg, Notice, Timer, burst::RelayedBurst, floor::Floor};
use crate::{Bearer, Event};

#[derive(Debug)]
pub(crate) struct NetworkCall {
    pub(crate) group: Number,
    pub(crate) kind: CallKind,
    /// Who placed it, or last raised its kind.
    pub(crate) caller: Number,
    /// `OnlineCallID`.
    pub(crate) id: u32,
    /// In an encrypted call, the codec that every leg must use.
    pub(crate) encrypted_format: Option<Format>,
    pub(super) legs: BTreeMap<Leg, Member>,
    /// The legs whose users chose to leave. They are not invited again.
    pub(super) opted_out: BTreeSet<Leg>,
    pub(super) floor: Floor,
    /// Oldest first. Finished bursts are kept for legs that are still being set up.
    pub(super) bursts: VecDeque<RelayedBurst>,
}

#[derive(Debug)]
pub(super) struct Member {
    /// Voice from this time on is buffered for the leg.
    pub(super) since: Instant,
    /// The leg's codec, once it is negotiated.
    pub(super) format: Option<Format>,
    /// Whether it has ever been up.
    pub(super) joined: bool,
    /// Whether voice reaches it.
    pub(super) up: bool,
    /// The floor state that was last sent to the leg.
    pub(super) last_notice: Option<Notice>,
    /// The leg receives every talker, not only the first.
    pub(super) mixes: bool,
    /// The talkers that were last announced to the leg, if it mixes.
    pub(super) known_talkers: Vec<(Number, u32)>,
    /// The notice to retransmit until the terminal reacts, and the retransmissions left.
    pub(super) retransmission: Option<(Notice, u8)>,
    /// When voice last came from it, unless it has released since.
    pub(super) last_voice: Option<Instant>,
    /// Before this time, voice without the floor does not cause a Revoke.
    pub(super) grace_until: Instant,
}

/// The priority of a kind of call. The higher one wins.
pub(crate) fn call_priority(kind: CallKind) -> u8 {
    match kind {
        CallKind::Emergency => 3,
        CallKind::Preemptive => 2,
        CallKind::Broadcast => 1,
        _ => 0,
    }
}

impl NetworkCall {
    /// The users and bearers whose legs are up.
    pub(crate) fn members(&self) -> impl Iterator<Item = (Number, Bearer)> {
        self.legs.iter().filter(|(_, member)| member.joined).map(|(leg, _)| (leg.user, leg.bearer))
    }

    /// Whether joining it as a call of this kind upgrades it.
    pub(crate) fn is_upgraded_by(&self, kind: CallKind) -> bool {
        call_priority(kind) > call_priority(self.kind)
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
            last_notice: None,
            mixes: false,
            known_talkers: Vec::new(),
            retransmission: None,
            last_voice: None,
            grace_until: now,
        })
    }

    /// Marks the leg as up, and sends it the buffered voice and then the floor state.
    pub(super) fn connect(&mut self, cx: &mut Context, now: Instant, leg: Leg) {
        let Some(member) = self.legs.get_mut(&leg).filter(|member| !member.up) else { return };
        member.up = true;
        if !std::mem::replace(&mut member.joined, true) {
            cx.log.push(Event::Joined { group: leg.group, user: leg.user, bearer: leg.bearer });
        }
        self.catch_up(cx, now, leg);
        self.send_floor_state(cx, now, leg);
    }

    pub(super) fn remove(&mut self, cx: &mut Context, now: Instant, leg: Leg) {
        let Some(member) = self.legs.remove(&leg) else { return };
        cx.timers.stop(Timer::Retransmit(leg));
        if member.joined {
            cx.log.push(Event::Left { group: leg.group, user: leg.user, bearer: leg.bearer });
        }
        self.floor.talker_infos.remove(&leg.user);
        self.remove_from_floor(cx, now, leg);
    }
}

impl Leg {
    /// The same user's leg on the other bearer, which may not exist.
    pub(super) fn on_other_bearer(self) -> Self {
        let bearer = if self.bearer == Bearer::Radio { Bearer::Cellular } else { Bearer::Radio };
        Self { bearer, ..self }
    }
}
