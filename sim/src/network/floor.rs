//! Who may talk (9.2.5, 9.2.11): one floor across both bearers.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use epoc_wire::{
    CallKind, Number,
    floor::{CancelResult, DenyReason, FloorPriority, Introduction, RevokeReason},
};

use super::{Call, Context, Leg, Notice, Packet, Timer};
use crate::{Bearer, Event};

/// With no voice for this long, the talker is taken to be gone (TBCP's T1).
const END_OF_MEDIA: Duration = Duration::from_secs(4);
/// How long voice may go on after the floor is lost. Past the talk time it is still relayed.
const GRACE: Duration = Duration::from_secs(1);
/// How long voice may trail a Release that does not say which packet was the last.
const TRAIL: Duration = Duration::from_millis(60);
/// A leg whose voice is no older than this is still talking.
const STILL_TALKING: Duration = Duration::from_millis(200);

/// Ranks 0 to 3 are TBCP's priorities.
const PREEMPTIVE: u8 = 3;
const EMERGENCY: u8 = 4;
const DISPATCHER: u8 = 5;

#[derive(Debug, Default)]
pub(super) struct Floor {
    /// In the order in which they began, and never one user twice.
    holders: Vec<Holder>,
    /// By rank, then by arrival.
    queue: Vec<Waiter>,
    /// The ranks of those who placed or joined the call as an urgent one.
    raised: BTreeMap<Number, u8>,
    /// What each user's last request said of him.
    pub(super) introductions: BTreeMap<Number, Introduction>,
}

#[derive(Debug)]
struct Holder {
    leg: Leg,
    rank: u8,
    last_voice: Instant,
    phase: Phase,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Phase {
    Talking,
    /// Told to stop, at the end of the talk time.
    Overrun,
    /// Released, but packets up to `last` are still on their way, or may be.
    Draining {
        last: Option<u16>,
    },
}

#[derive(Debug, Clone, Copy)]
struct Waiter {
    leg: Leg,
    rank: u8,
    /// If not, it only waits for a burst to drain.
    may_queue: bool,
}

impl Floor {
    fn holder(&self, user: Number) -> Option<&Holder> {
        self.holders.iter().find(|holder| holder.leg.user == user)
    }

    fn holder_mut(&mut self, user: Number) -> Option<&mut Holder> {
        self.holders.iter_mut().find(|holder| holder.leg.user == user)
    }

    pub(super) fn note_caller(&mut self, user: Number, kind: CallKind) {
        let rank = match kind {
            CallKind::Emergency => EMERGENCY,
            CallKind::Preemptive | CallKind::Broadcast => PREEMPTIVE,
            _ => return,
        };
        self.raised.entry(user).and_modify(|old| *old = rank.max(*old)).or_insert(rank);
    }
}

impl Call {
    /// The legs whose voice is relayed, in the order in which they began.
    pub(crate) fn talkers(&self) -> impl Iterator<Item = Leg> {
        self.floor.holders.iter().map(|holder| holder.leg)
    }

    /// The first of them, whom a leg hears that can hear only one.
    pub(crate) fn talker(&self) -> Option<Leg> {
        self.talkers().next()
    }

    pub(crate) fn is_talking(&self, user: Number) -> bool {
        self.floor.holder(user).is_some()
    }

    /// Whether the leg has the floor and has not let go.
    pub(crate) fn is_granted(&self, leg: Leg) -> bool {
        self.floor.holder(leg.user).is_some_and(|it| it.leg == leg && it.phase == Phase::Talking)
    }

    pub(super) fn request(&mut self, cx: &mut Context, now: Instant, leg: Leg, may_queue: bool) {
        if !self.has(leg) {
            return;
        }
        self.stop_repeating(cx, leg);
        self.floor.queue.retain(|waiter| waiter.leg != leg.twin());
        let waiter = Waiter { leg, rank: self.rank(cx, leg), may_queue };
        let holders = &self.floor.holders;
        let is_draining = |holder: &Holder| matches!(holder.phase, Phase::Draining { .. });
        // Among equals, whoever has talked longest gives way.
        let weakest = holders.iter().min_by_key(|it| it.rank).map(|it| (it.leg, it.rank));
        match self.floor.holder(leg.user).map(|own| own.phase) {
            Some(Phase::Talking) => self.move_to(cx, now, leg),
            Some(Phase::Overrun) => self.deny(cx, now, leg, DenyReason::TOO_SOON),
            _ if waiter.rank == 0 => self.deny(cx, now, leg, DenyReason::LISTEN_ONLY),
            None if holders.len() < cx.scenario.max_talkers => self.grant(cx, now, waiter),
            _ if holders.iter().any(is_draining) => self.enqueue(waiter),
            _ if let Some((talker, rank)) = weakest
                && waiter.rank >= PREEMPTIVE
                && waiter.rank > rank =>
            {
                self.end_burst(cx, now, talker.user);
                self.revoke(cx, now, talker, RevokeReason::PREEMPTED);
                self.grant(cx, now, waiter);
            }
            _ if may_queue => {
                self.enqueue(waiter);
                self.tell_position(cx, leg);
            }
            _ => self.deny(cx, now, leg, DenyReason::FLOOR_TAKEN),
        }
    }

    pub(super) fn release(&mut self, cx: &mut Context, now: Instant, leg: Leg, last: Option<u16>) {
        let Some(member) = self.legs.get_mut(&leg) else { return };
        let was_talking = member.spoke.take().is_some_and(|spoke| now <= spoke + STILL_TALKING);
        self.stop_repeating(cx, leg);
        self.floor.queue.retain(|waiter| waiter.leg != leg);
        // Only cellular reorders, and not every floor protocol numbers the last packet.
        let may_trail = was_talking && leg.bearer == Bearer::Cellular;
        match self.floor.holder(leg.user).map(|holder| holder.leg) {
            Some(talker) if talker == leg => self.finish(cx, now, leg, last, may_trail),
            // A radio needs no answer; a Release is sent again until it has one.
            _ if leg.bearer != Bearer::Cellular => {}
            Some(_) => self.say(cx, leg, Notice::Idle),
            None => self.tell_again(cx, now, leg),
        }
    }

    /// The leg has gone.
    pub(super) fn vacate(&mut self, cx: &mut Context, now: Instant, leg: Leg) {
        self.floor.queue.retain(|waiter| waiter.leg != leg);
        if self.talkers().any(|talker| talker == leg) {
            self.finish(cx, now, leg, None, false);
        }
    }

    /// Ambient listening: the leg talks with no floor control and no limit.
    pub(super) fn open_microphone(&mut self, cx: &mut Context, now: Instant, leg: Leg) {
        if self.floor.holders.is_empty() {
            self.seat(cx, now, Waiter { leg, rank: DISPATCHER, may_queue: false });
            self.tell_everyone(cx, now);
        }
    }

    pub(super) fn handle_voice(&mut self, cx: &mut Context, now: Instant, leg: Leg, voice: Packet) {
        let Some(member) = self.legs.get_mut(&leg) else { return };
        member.spoke = Some(now);
        let holder = match self.floor.holder_mut(leg.user) {
            Some(holder) if holder.leg == leg => holder,
            Some(_) => return,
            None => {
                cx.log.counters.voice_without_floor += 1;
                // He may have missed the news, and be talking into nothing.
                if now >= member.excused_until {
                    self.revoke(cx, now, leg, RevokeReason::NO_PERMISSION);
                }
                return;
            }
        };
        holder.last_voice = now;
        let phase = holder.phase;
        self.relay(cx, now, leg, voice);
        match phase {
            Phase::Talking => self.stop_repeating(cx, leg),
            Phase::Draining { last: Some(last) }
                if self.complete_by(now, leg.user, last).is_none() =>
            {
                self.hand_over(cx, now, leg.user);
            }
            _ => {}
        }
    }

    pub(super) fn talk_time_over(&mut self, cx: &mut Context, now: Instant, user: Number) {
        if let Some(holder) = self.floor.holder_mut(user).filter(|it| it.phase == Phase::Talking) {
            holder.phase = Phase::Overrun;
            let leg = holder.leg;
            self.revoke(cx, now, leg, RevokeReason::TOO_LONG);
            cx.timers.set(Timer::Close(self.group, user), now + GRACE);
        }
    }

    pub(super) fn check_for_voice(&mut self, cx: &mut Context, now: Instant, user: Number) {
        match self.floor.holder(user).map(|holder| holder.last_voice + END_OF_MEDIA) {
            Some(later) if later > now => cx.timers.set(Timer::EndOfMedia(self.group, user), later),
            _ => self.hand_over(cx, now, user),
        }
    }

    /// Ends the burst, and gives the floor to the next in the queue or to nobody.
    pub(super) fn hand_over(&mut self, cx: &mut Context, now: Instant, user: Number) {
        self.end_burst(cx, now, user);
        let waiters = std::mem::take(&mut self.floor.queue);
        for Waiter { leg, may_queue, .. } in waiters {
            let was_free = self.floor.holders.len() < cx.scenario.max_talkers;
            self.request(cx, now, leg, may_queue);
            if was_free && self.is_granted(leg) {
                // He has stopped asking, so he would not notice a lost Granted.
                self.start_repeating(cx, now, leg);
            }
        }
        if self.floor.holders.is_empty() {
            cx.log.push(Event::FloorIdle { group: self.group });
            cx.timers.set(Timer::Inactive(self.group), now + cx.scenario.inactive_time);
        }
        self.tell_everyone(cx, now);
    }

    pub(super) fn end_burst(&mut self, cx: &mut Context, now: Instant, user: Number) {
        let Some(&Holder { leg, phase, .. }) = self.floor.holder(user) else { return };
        self.flush(cx, now, user);
        self.floor.holders.retain(|holder| holder.leg != leg);
        for timer in [Timer::Talk, Timer::EndOfMedia, Timer::Close] {
            cx.timers.stop(timer(self.group, user));
        }
        if phase == Phase::Talking {
            self.stop_repeating(cx, leg);
        }
        for leg in [leg, leg.twin()] {
            self.legs.entry(leg).and_modify(|member| member.excused_until = now + GRACE);
        }
    }

    /// Takes these users' requests out of the queue; with none named, everyone's.
    pub(super) fn cancel_requests(&mut self, cx: &mut Context, users: &[Number]) -> CancelResult {
        if self.floor.queue.is_empty() {
            return CancelResult::QUEUE_EMPTY;
        }
        let is_meant = |it: &mut Waiter| users.is_empty() || users.contains(&it.leg.user);
        let cancelled: Vec<_> =
            self.floor.queue.extract_if(.., is_meant).map(|it| it.leg).collect();
        cancelled.iter().for_each(|&leg| cx.notify(leg, Notice::Cancelled));
        if cancelled.is_empty() {
            return CancelResult::NONE_QUEUED;
        }
        for Waiter { leg, .. } in self.floor.queue.clone().into_iter().filter(|it| it.may_queue) {
            self.tell_position(cx, leg);
        }
        let was_queued = |user: &Number| cancelled.iter().any(|leg| leg.user == *user);
        if users.iter().all(was_queued) {
            CancelResult::DONE
        } else {
            CancelResult::SOME_NOT_QUEUED
        }
    }

    /// Whoever may take the floor from others may cancel their requests too.
    pub(super) fn may_cancel(&self, cx: &Context, leg: Leg) -> bool {
        self.rank(cx, leg) >= PREEMPTIVE
    }

    pub(super) fn tell_position(&mut self, cx: &mut Context, leg: Leg) {
        let place = (1..=u16::MAX).zip(&self.floor.queue).find(|(_, waiter)| waiter.leg == leg);
        let (position, rank) = place.map_or((0, 0), |(position, waiter)| (position, waiter.rank));
        let priority = FloorPriority::from_level(rank.min(PREEMPTIVE).into());
        if position > 0 {
            cx.log.push(Event::FloorQueued { group: self.group, user: leg.user, position });
        }
        cx.notify(leg, Notice::Queued { priority, position });
    }

    /// 0 if the user may only listen.
    fn rank(&self, cx: &Context, leg: Leg) -> u8 {
        let Some(user) = cx.roster.user(leg.user) else { return DISPATCHER };
        match self.kind {
            CallKind::Ambient => 0,
            CallKind::Broadcast if leg.user != self.caller => 0,
            _ => user.floor_priority.max(self.floor.raised.get(&leg.user).copied().unwrap_or(0)),
        }
    }

    fn grant(&mut self, cx: &mut Context, now: Instant, waiter: Waiter) {
        let Leg { group, user, bearer } = waiter.leg;
        self.floor.queue.retain(|other| other.leg != waiter.leg);
        self.seat(cx, now, waiter);
        cx.timers.stop(Timer::Inactive(group));
        cx.timers.set(Timer::EndOfMedia(group, user), now + END_OF_MEDIA);
        cx.timers.set(Timer::Talk(group, user), now + cx.scenario.speak_time);
        cx.log.push(Event::FloorGranted { group, user, bearer });
        self.tell_again(cx, now, waiter.leg);
        self.tell_everyone(cx, now);
    }

    fn seat(&mut self, cx: &mut Context, now: Instant, Waiter { leg, rank, .. }: Waiter) {
        self.floor.holders.push(Holder { leg, rank, last_voice: now, phase: Phase::Talking });
        self.begin_burst(cx, now, leg.user);
    }

    /// The talker asks again, perhaps on his other bearer. The others notice nothing.
    fn move_to(&mut self, cx: &mut Context, now: Instant, leg: Leg) {
        let rank = self.rank(cx, leg);
        let Some(holder) = self.floor.holder_mut(leg.user) else { return };
        let old = std::mem::replace(&mut holder.leg, leg);
        (holder.last_voice, holder.rank) = (now, rank.max(holder.rank));
        if old != leg {
            self.stop_repeating(cx, old);
            self.flush(cx, now, leg.user);
            cx.log.push(Event::FloorGranted {
                group: leg.group,
                user: leg.user,
                bearer: leg.bearer,
            });
        }
        self.tell_again(cx, now, leg);
    }

    /// The holder's leg has released the floor, or gone.
    fn finish(
        &mut self,
        cx: &mut Context,
        now: Instant,
        leg: Leg,
        last: Option<u16>,
        may_trail: bool,
    ) {
        // A request that was long delayed may have drawn the floor away from where he really talks.
        let twin_spoke = self.legs.get(&leg.twin()).and_then(|twin| twin.spoke);
        if self.is_granted(leg) && twin_spoke.is_some_and(|spoke| now <= spoke + STILL_TALKING) {
            return self.move_to(cx, now, leg.twin());
        }
        if last
            .is_some_and(|last| self.burst(leg.user).is_some_and(|burst| burst.began_after(last)))
        {
            return;
        }
        let deadline = match last {
            Some(last) => self.complete_by(now, leg.user, last),
            None => may_trail.then_some(now + TRAIL),
        };
        match (self.floor.holder_mut(leg.user), deadline) {
            (Some(Holder { phase: Phase::Draining { .. }, .. }), Some(_)) => {}
            (Some(holder), Some(deadline)) => {
                holder.phase = Phase::Draining { last };
                cx.timers.set(Timer::Close(self.group, leg.user), deadline);
            }
            _ => self.hand_over(cx, now, leg.user),
        }
    }

    fn enqueue(&mut self, waiter: Waiter) {
        let queue = &mut self.floor.queue;
        if queue.iter().all(|other| other.leg != waiter.leg) {
            queue.insert(queue.partition_point(|other| other.rank >= waiter.rank), waiter);
        }
    }

    fn deny(&mut self, cx: &mut Context, now: Instant, leg: Leg, reason: DenyReason) {
        cx.log.push(Event::FloorDenied { group: self.group, user: leg.user, reason: reason.0 });
        cx.notify(leg, Notice::Denied(reason));
        self.tell_again(cx, now, leg);
    }

    fn revoke(&mut self, cx: &mut Context, now: Instant, leg: Leg, reason: RevokeReason) {
        cx.log.push(Event::FloorRevoked { group: self.group, user: leg.user, reason: reason.0 });
        self.say(cx, leg, Notice::Revoked(reason));
        self.legs.entry(leg).and_modify(|member| member.excused_until = now + GRACE);
        if reason != RevokeReason::NO_PERMISSION {
            self.start_repeating(cx, now, leg);
        }
    }
}
