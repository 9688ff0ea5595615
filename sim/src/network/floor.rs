//! Who may talk (9.2.5, 9.2.11): one floor across both bearers.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use epoc_wire::{
    CallKind, Number,
    floor::{DenyReason, FloorPriority, RevokeReason},
};

use super::{Call, Context, Leg, Notice, Packet, Timer};
use crate::{Bearer, Event};

/// With no voice for this long, the talker is taken to be gone (TBCP's T1).
const END_OF_MEDIA: Duration = Duration::from_secs(4);
/// How long voice may go on after the floor is lost. Past the talk time it is still relayed.
const GRACE: Duration = Duration::from_secs(1);
const REPEAT_EVERY: Duration = Duration::from_millis(500);
const REPEATS: u8 = 3;
/// A leg whose voice is no older than this is still talking.
const STILL_TALKING: Duration = Duration::from_millis(200);

/// Ranks 0 to 3 are TBCP's priorities.
const PREEMPTIVE: u8 = FloorPriority::Preemptive as u8;
const EMERGENCY: u8 = 4;
const DISPATCHER: u8 = 5;

#[derive(Debug, Default)]
pub(super) struct Floor {
    holder: Option<Holder>,
    /// By rank, then by arrival.
    queue: Vec<Waiter>,
    /// The ranks of those who placed or joined the call as an urgent one.
    raised: BTreeMap<Number, u8>,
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
    /// Released, but packets up to `last` are still on their way.
    Draining {
        last: u16,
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
    /// The leg whose voice is relayed.
    pub(crate) fn talker(&self) -> Option<Leg> {
        self.floor.holder.as_ref().map(|holder| holder.leg)
    }

    /// Whether the leg has the floor and has not let go.
    pub(crate) fn is_granted(&self, leg: Leg) -> bool {
        self.floor.holder.as_ref().is_some_and(|it| it.leg == leg && it.phase == Phase::Talking)
    }

    pub(super) fn request(&mut self, cx: &mut Context, now: Instant, leg: Leg, may_queue: bool) {
        if !self.has(leg) {
            return;
        }
        self.stop_repeating(cx, leg);
        self.floor.queue.retain(|waiter| waiter.leg != leg.twin());
        let waiter = Waiter { leg, rank: self.rank(cx, leg), may_queue };
        let Some(holder) = &self.floor.holder else {
            return match waiter.rank {
                0 => self.deny(cx, now, leg, DenyReason::LISTEN_ONLY),
                _ => self.grant(cx, now, waiter),
            };
        };
        let (talker, is_his) = (holder.leg, holder.leg.user == leg.user);
        match holder.phase {
            Phase::Talking if is_his => self.move_to(cx, now, leg),
            Phase::Overrun if is_his => self.deny(cx, now, leg, DenyReason::TOO_SOON),
            _ if waiter.rank == 0 => self.deny(cx, now, leg, DenyReason::LISTEN_ONLY),
            Phase::Draining { .. } => self.enqueue(waiter),
            _ if waiter.rank >= PREEMPTIVE && waiter.rank > holder.rank => {
                self.end_burst(cx, now);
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
        member.spoke = None;
        self.stop_repeating(cx, leg);
        self.floor.queue.retain(|waiter| waiter.leg != leg);
        match self.talker() {
            Some(talker) if talker == leg => self.finish(cx, now, leg, last),
            // A radio needs no answer; a Release is sent again until it has one.
            _ if leg.bearer != Bearer::Cellular => {}
            Some(talker) if talker.user == leg.user => self.say(cx, leg, Notice::Idle),
            _ => self.tell_again(cx, now, leg),
        }
    }

    /// The leg has gone.
    pub(super) fn vacate(&mut self, cx: &mut Context, now: Instant, leg: Leg) {
        self.floor.queue.retain(|waiter| waiter.leg != leg);
        if self.talker() == Some(leg) {
            self.finish(cx, now, leg, None);
        }
    }

    /// Ambient listening: the leg talks with no floor control and no limit.
    pub(super) fn open_microphone(&mut self, cx: &mut Context, now: Instant, leg: Leg) {
        if self.floor.holder.is_none() {
            self.seat(cx, now, Waiter { leg, rank: DISPATCHER, may_queue: false });
            self.tell_everyone(cx, now);
        }
    }

    pub(super) fn handle_voice(&mut self, cx: &mut Context, now: Instant, leg: Leg, voice: Packet) {
        let Some(member) = self.legs.get_mut(&leg) else { return };
        member.spoke = Some(now);
        let holder = match &mut self.floor.holder {
            Some(holder) if holder.leg == leg => holder,
            Some(holder) if holder.leg.user == leg.user => return,
            _ => {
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
            Phase::Draining { last } if self.complete_by(now, last).is_none() => {
                self.hand_over(cx, now);
            }
            _ => {}
        }
    }

    pub(super) fn talk_time_over(&mut self, cx: &mut Context, now: Instant) {
        if let Some(holder) = self.floor.holder.as_mut().filter(|it| it.phase == Phase::Talking) {
            holder.phase = Phase::Overrun;
            let leg = holder.leg;
            self.revoke(cx, now, leg, RevokeReason::TOO_LONG);
            cx.timers.set(Timer::Close(self.group), now + GRACE);
        }
    }

    pub(super) fn check_for_voice(&mut self, cx: &mut Context, now: Instant) {
        match self.floor.holder.as_ref().map(|holder| holder.last_voice + END_OF_MEDIA) {
            Some(later) if later > now => cx.timers.set(Timer::EndOfMedia(self.group), later),
            _ => self.hand_over(cx, now),
        }
    }

    /// Ends the burst, and gives the floor to the next in the queue or to nobody.
    pub(super) fn hand_over(&mut self, cx: &mut Context, now: Instant) {
        self.end_burst(cx, now);
        let waiters = std::mem::take(&mut self.floor.queue);
        for Waiter { leg, may_queue, .. } in waiters {
            let was_free = self.floor.holder.is_none();
            self.request(cx, now, leg, may_queue);
            if was_free && self.is_granted(leg) {
                // He has stopped asking, so he would not notice a lost Granted.
                self.start_repeating(cx, now, leg);
            }
        }
        if self.floor.holder.is_none() {
            cx.log.push(Event::FloorIdle { group: self.group });
            cx.timers.set(Timer::Inactive(self.group), now + cx.scenario.inactive_time);
            self.tell_everyone(cx, now);
        }
    }

    pub(super) fn end_burst(&mut self, cx: &mut Context, now: Instant) {
        let Some(Holder { leg, phase, .. }) = self.floor.holder.take() else { return };
        for timer in [Timer::Talk, Timer::EndOfMedia, Timer::Close] {
            cx.timers.stop(timer(self.group));
        }
        if phase == Phase::Talking {
            self.stop_repeating(cx, leg);
        }
        for leg in [leg, leg.twin()] {
            self.legs.entry(leg).and_modify(|member| member.excused_until = now + GRACE);
        }
        self.flush(cx, now);
    }

    pub(super) fn repeat(&mut self, cx: &mut Context, now: Instant, leg: Leg) {
        let Some(member) = self.legs.get_mut(&leg) else { return };
        if let Some((notice, left)) = member.repeat.take() {
            cx.notify(leg, notice.clone());
            if left > 1 {
                member.repeat = Some((notice, left - 1));
                cx.timers.set(Timer::Repeat(leg), now + REPEAT_EVERY);
            }
        }
    }

    /// Tells a leg who has the floor, unless it knows. Nobody is told that he himself has taken it.
    pub(super) fn tell(&mut self, cx: &mut Context, now: Instant, leg: Leg) {
        let told = self.legs.get(&leg).and_then(|member| member.told.as_ref());
        let news = match self.talker().zip(self.bursts.back()) {
            _ if self.kind == CallKind::Ambient && leg.bearer != Bearer::Console => return,
            None => Notice::Idle,
            Some((talker, burst)) if talker.user != leg.user => burst.taken(),
            _ if !self.is_granted(leg) || matches!(told, Some(Notice::Granted { .. })) => return,
            _ => {
                let limit = cx.timers.get(Timer::Talk(self.group)).unwrap_or(now);
                Notice::Granted { talk_time: limit.saturating_duration_since(now) }
            }
        };
        if told != Some(&news) {
            self.say(cx, leg, news);
        }
    }

    pub(super) fn tell_again(&mut self, cx: &mut Context, now: Instant, leg: Leg) {
        if let Some(member) = self.legs.get_mut(&leg) {
            member.told = None;
            self.tell(cx, now, leg);
        }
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

    pub(super) fn say(&mut self, cx: &mut Context, leg: Leg, news: Notice) {
        self.legs.entry(leg).and_modify(|member| member.told = Some(news.clone()));
        cx.notify(leg, news);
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
        cx.timers.set(Timer::EndOfMedia(group), now + END_OF_MEDIA);
        cx.timers.set(Timer::Talk(group), now + cx.scenario.speak_time);
        cx.log.push(Event::FloorGranted { group, user, bearer });
        self.tell_again(cx, now, waiter.leg);
        self.tell_everyone(cx, now);
    }

    fn seat(&mut self, cx: &mut Context, now: Instant, Waiter { leg, rank, .. }: Waiter) {
        self.floor.holder = Some(Holder { leg, rank, last_voice: now, phase: Phase::Talking });
        self.begin_burst(cx, now, leg.user);
    }

    /// The talker asks again, perhaps on his other bearer. The others notice nothing.
    fn move_to(&mut self, cx: &mut Context, now: Instant, leg: Leg) {
        let rank = self.rank(cx, leg);
        let Some(holder) = &mut self.floor.holder else { return };
        let old = std::mem::replace(&mut holder.leg, leg);
        (holder.last_voice, holder.rank) = (now, rank.max(holder.rank));
        if old != leg {
            self.stop_repeating(cx, old);
            self.flush(cx, now);
            cx.log.push(Event::FloorGranted {
                group: leg.group,
                user: leg.user,
                bearer: leg.bearer,
            });
        }
        self.tell_again(cx, now, leg);
    }

    /// The holder's leg has released the floor, or gone.
    fn finish(&mut self, cx: &mut Context, now: Instant, leg: Leg, last: Option<u16>) {
        // A request that was long delayed may have drawn the floor away from where he really talks.
        let twin_spoke = self.legs.get(&leg.twin()).and_then(|twin| twin.spoke);
        if self.is_granted(leg) && twin_spoke.is_some_and(|spoke| now <= spoke + STILL_TALKING) {
            return self.move_to(cx, now, leg.twin());
        }
        if last.is_some_and(|last| self.bursts.back().is_some_and(|burst| burst.began_after(last)))
        {
            return;
        }
        let awaited = last.and_then(|last| Some((last, self.complete_by(now, last)?)));
        match (&mut self.floor.holder, awaited) {
            (Some(Holder { phase: Phase::Draining { .. }, .. }), Some(_)) => {}
            (Some(holder), Some((last, deadline))) => {
                holder.phase = Phase::Draining { last };
                cx.timers.set(Timer::Close(self.group), deadline);
            }
            _ => self.hand_over(cx, now),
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

    /// Keeps saying what the leg was last told. Only cellular loses messages.
    fn start_repeating(&mut self, cx: &mut Context, now: Instant, leg: Leg) {
        if let Some(member) = self.legs.get_mut(&leg).filter(|_| leg.bearer == Bearer::Cellular) {
            member.repeat = member.told.clone().map(|notice| (notice, REPEATS));
            cx.timers.set(Timer::Repeat(leg), now + REPEAT_EVERY);
        }
    }

    fn stop_repeating(&mut self, cx: &mut Context, leg: Leg) {
        if self.legs.get_mut(&leg).and_then(|member| member.repeat.take()).is_some() {
            cx.timers.stop(Timer::Repeat(leg));
        }
    }

    fn tell_everyone(&mut self, cx: &mut Context, now: Instant) {
        let listening = self.legs.iter().filter(|(_, member)| member.up || member.told.is_some());
        for leg in listening.map(|(&leg, _)| leg).collect::<Vec<_>>() {
            self.tell(cx, now, leg);
        }
    }
}
