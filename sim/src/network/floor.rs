//! Who may talk (9.2.5, 9.2.11): one floor across both bearers.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use epoc_wire::{
    CallKind, Number,
    floor::{CancelResult, DenyReason, FloorPriority, RevokeReason, TalkerInfo},
};

use super::{Context, Leg, NetworkCall, Notice, Packet, Timer};
use crate::{Bearer, Event};

/// A burst ends after this time without voice (TBCP's T1).
const END_OF_MEDIA: Duration = Duration::from_secs(4);
/// How long voice may continue after the floor is lost. After the talk time, it is still relayed
/// for this long.
const GRACE: Duration = Duration::from_secs(1);
/// How long to wait for voice after a Release that has no last sequence number.
const TRAILING_VOICE_WAIT: Duration = Duration::from_millis(60);
/// A leg whose voice is no older than this is still talking.
const STILL_TALKING: Duration = Duration::from_millis(200);

/// Priorities 0 to 3 are those of TBCP.
const PREEMPTIVE: u8 = 3;
const EMERGENCY: u8 = 4;
const DISPATCHER: u8 = 5;

#[derive(Debug, Default)]
pub(super) struct Floor {
    /// Ordered by the time of the grant. A user appears at most once.
    holders: Vec<Holder>,
    /// Ordered by priority, then by arrival.
    queue: Vec<QueuedRequest>,
    /// The raised priorities of the users who placed or joined the call as an urgent one.
    raised: BTreeMap<Number, u8>,
    /// The talker details from each user's last floor request.
    pub(super) talker_infos: BTreeMap<Number, TalkerInfo>,
}

#[derive(Debug)]
struct Holder {
    leg: Leg,
    priority: u8,
    last_voice: Instant,
    phase: Phase,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Phase {
    Talking,
    /// The talk time is over, and Revoke has been sent.
    Overrun,
    /// Released, but packets up to `last` are still on their way, or may be.
    Draining {
        last: Option<u16>,
    },
}

#[derive(Debug, Clone, Copy)]
struct QueuedRequest {
    leg: Leg,
    priority: u8,
    /// If false, the request waits only while a released burst drains.
    may_queue: bool,
}

impl Floor {
    fn holder(&self, user: Number) -> Option<&Holder> {
        self.holders.iter().find(|holder| holder.leg.user == user)
    }

    fn holder_mut(&mut self, user: Number) -> Option<&mut Holder> {
        self.holders.iter_mut().find(|holder| holder.leg.user == user)
    }

    pub(super) fn record_caller(&mut self, user: Number, kind: CallKind) {
        let priority = match kind {
            CallKind::Emergency => EMERGENCY,
            CallKind::Preemptive | CallKind::Broadcast => PREEMPTIVE,
            _ => return,
        };
        self.raised.entry(user).and_modify(|old| *old = priority.max(*old)).or_insert(priority);
    }
}

impl NetworkCall {
    /// The legs whose voice is relayed, in the order in which they began.
    pub(crate) fn talkers(&self) -> impl Iterator<Item = Leg> {
        self.floor.holders.iter().map(|holder| holder.leg)
    }

    /// The first talker. A leg that cannot mix receives only this one.
    pub(crate) fn talker(&self) -> Option<Leg> {
        self.talkers().next()
    }

    pub(crate) fn is_talking(&self, user: Number) -> bool {
        self.floor.holder(user).is_some()
    }

    /// Whether the leg has the floor, and has neither released it nor been revoked.
    pub(crate) fn is_granted(&self, leg: Leg) -> bool {
        self.floor.holder(leg.user).is_some_and(|it| it.leg == leg && it.phase == Phase::Talking)
    }

    pub(super) fn request(&mut self, cx: &mut Context, now: Instant, leg: Leg, may_queue: bool) {
        if !self.has(leg) {
            return;
        }
        self.stop_retransmitting(cx, leg);
        self.floor.queue.retain(|request| request.leg != leg.on_other_bearer());
        let request = QueuedRequest { leg, priority: self.priority(cx, leg), may_queue };
        let holders = &self.floor.holders;
        let is_draining = |holder: &Holder| matches!(holder.phase, Phase::Draining { .. });
        // Among equal priorities, the earliest talker is pre-empted.
        let lowest = holders.iter().min_by_key(|it| it.priority).map(|it| (it.leg, it.priority));
        match self.floor.holder(leg.user).map(|own| own.phase) {
            Some(Phase::Talking) => self.move_to(cx, now, leg),
            Some(Phase::Overrun) => self.deny(cx, now, leg, DenyReason::TOO_SOON),
            _ if request.priority == 0 => self.deny(cx, now, leg, DenyReason::LISTEN_ONLY),
            None if holders.len() < cx.scenario.max_talkers => self.grant(cx, now, request),
            _ if holders.iter().any(is_draining) => self.enqueue(request),
            _ if let Some((talker, priority)) = lowest
                && request.priority >= PREEMPTIVE
                && request.priority > priority =>
            {
                self.end_burst(cx, now, talker.user);
                self.revoke(cx, now, talker, RevokeReason::PREEMPTED);
                self.grant(cx, now, request);
            }
            _ if may_queue => {
                self.enqueue(request);
                self.send_queue_position(cx, leg);
            }
            _ => self.deny(cx, now, leg, DenyReason::FLOOR_TAKEN),
        }
    }

    pub(super) fn release(&mut self, cx: &mut Context, now: Instant, leg: Leg, last: Option<u16>) {
        let Some(member) = self.legs.get_mut(&leg) else { return };
        let was_talking =
            member.last_voice.take().is_some_and(|last_voice| now <= last_voice + STILL_TALKING);
        self.stop_retransmitting(cx, leg);
        self.floor.queue.retain(|request| request.leg != leg);
        // Only cellular reorders, and not every floor protocol numbers the last packet.
        let may_trail = was_talking && leg.bearer == Bearer::Cellular;
        match self.floor.holder(leg.user).map(|holder| holder.leg) {
            Some(talker) if talker == leg => self.finish(cx, now, leg, last, may_trail),
            // A radio needs no answer. A cellular terminal repeats its Release until it gets one.
            _ if leg.bearer != Bearer::Cellular => {}
            Some(_) => self.send_floor_notice(cx, leg, Notice::Idle),
            None => self.resend_floor_state(cx, now, leg),
        }
    }

    /// Drops the floor and any queued request of a leg that has left the call.
    pub(super) fn remove_from_floor(&mut self, cx: &mut Context, now: Instant, leg: Leg) {
        self.floor.queue.retain(|request| request.leg != leg);
        if self.talkers().any(|talker| talker == leg) {
            self.finish(cx, now, leg, None, false);
        }
    }

    /// Ambient listening: the leg talks with no floor control and no limit.
    pub(super) fn open_microphone(&mut self, cx: &mut Context, now: Instant, leg: Leg) {
        if self.floor.holders.is_empty() {
            self.add_holder(cx, now, QueuedRequest { leg, priority: DISPATCHER, may_queue: false });
            self.broadcast_floor_state(cx, now);
        }
    }

    pub(super) fn handle_voice(&mut self, cx: &mut Context, now: Instant, leg: Leg, voice: Packet) {
        let Some(member) = self.legs.get_mut(&leg) else { return };
        member.last_voice = Some(now);
        let holder = match self.floor.holder_mut(leg.user) {
            Some(holder) if holder.leg == leg => holder,
            Some(_) => return,
            None => {
                cx.log.counters.voice_without_floor += 1;
                // The terminal may have missed the message that ended its burst.
                if now >= member.grace_until {
                    self.revoke(cx, now, leg, RevokeReason::NO_PERMISSION);
                }
                return;
            }
        };
        holder.last_voice = now;
        let phase = holder.phase;
        self.relay(cx, now, leg, voice);
        match phase {
            Phase::Talking => self.stop_retransmitting(cx, leg),
            Phase::Draining { last: Some(last) }
                if self.complete_by(now, leg.user, last).is_none() =>
            {
                self.pass_floor(cx, now, leg.user);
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
            _ => self.pass_floor(cx, now, user),
        }
    }

    /// Ends the burst, and gives the floor to the next in the queue or to nobody.
    pub(super) fn pass_floor(&mut self, cx: &mut Context, now: Instant, user: Number) {
        self.end_burst(cx, now, user);
        let requests = std::mem::take(&mut self.floor.queue);
        for QueuedRequest { leg, may_queue, .. } in requests {
            let was_free = self.floor.holders.len() < cx.scenario.max_talkers;
            self.request(cx, now, leg, may_queue);
            if was_free && self.is_granted(leg) {
                // A queued terminal no longer repeats its Request, so it cannot recover from a lost
                // Granted.
                self.start_retransmitting(cx, now, leg);
            }
        }
        if self.floor.holders.is_empty() {
            cx.log.push(Event::FloorIdle { group: self.group });
            cx.timers.set(Timer::Inactive(self.group), now + cx.scenario.inactive_time);
        }
        self.broadcast_floor_state(cx, now);
    }

    pub(super) fn end_burst(&mut self, cx: &mut Context, now: Instant, user: Number) {
        let Some(&Holder { leg, phase, .. }) = self.floor.holder(user) else { return };
        self.flush(cx, now, user);
        self.floor.holders.retain(|holder| holder.leg != leg);
        for timer in [Timer::Talk, Timer::EndOfMedia, Timer::Close] {
            cx.timers.stop(timer(self.group, user));
        }
        if phase == Phase::Talking {
            self.stop_retransmitting(cx, leg);
        }
        for leg in [leg, leg.on_other_bearer()] {
            self.legs.entry(leg).and_modify(|member| member.grace_until = now + GRACE);
        }
    }

    /// Removes these users' requests from the queue, or all requests if `users` is empty.
    pub(super) fn cancel_requests(&mut self, cx: &mut Context, users: &[Number]) -> CancelResult {
        if self.floor.queue.is_empty() {
            return CancelResult::QUEUE_EMPTY;
        }
        let is_selected = |it: &mut QueuedRequest| users.is_empty() || users.contains(&it.leg.user);
        let cancelled: Vec<_> =
            self.floor.queue.extract_if(.., is_selected).map(|it| it.leg).collect();
        cancelled.iter().for_each(|&leg| cx.notify(leg, Notice::Cancelled));
        if cancelled.is_empty() {
            return CancelResult::NONE_QUEUED;
        }
        for QueuedRequest { leg, .. } in
            self.floor.queue.clone().into_iter().filter(|it| it.may_queue)
        {
            self.send_queue_position(cx, leg);
        }
        let was_queued = |user: &Number| cancelled.iter().any(|leg| leg.user == *user);
        if users.iter().all(was_queued) {
            CancelResult::DONE
        } else {
            CancelResult::SOME_NOT_QUEUED
        }
    }

    /// A user who may pre-empt others may also cancel their requests.
    pub(super) fn may_cancel(&self, cx: &Context, leg: Leg) -> bool {
        self.priority(cx, leg) >= PREEMPTIVE
    }

    pub(super) fn send_queue_position(&mut self, cx: &mut Context, leg: Leg) {
        let queued = (1..=u16::MAX).zip(&self.floor.queue).find(|(_, request)| request.leg == leg);
        let (position, priority) =
            queued.map_or((0, 0), |(position, request)| (position, request.priority));
        let level = FloorPriority::from_level(priority.min(PREEMPTIVE).into());
        if position > 0 {
            cx.log.push(Event::FloorQueued { group: self.group, user: leg.user, position });
        }
        cx.notify(leg, Notice::Queued { priority: level, position });
    }

    /// The leg's floor priority. It is 0 if the user may only listen.
    fn priority(&self, cx: &Context, leg: Leg) -> u8 {
        let Some(user) = cx.roster.user(leg.user) else { return DISPATCHER };
        match self.kind {
            CallKind::Ambient => 0,
            CallKind::Broadcast if leg.user != self.caller => 0,
            _ => user.floor_priority.max(self.floor.raised.get(&leg.user).copied().unwrap_or(0)),
        }
    }

    fn grant(&mut self, cx: &mut Context, now: Instant, request: QueuedRequest) {
        let Leg { group, user, bearer } = request.leg;
        self.floor.queue.retain(|other| other.leg != request.leg);
        self.add_holder(cx, now, request);
        cx.timers.stop(Timer::Inactive(group));
        cx.timers.set(Timer::EndOfMedia(group, user), now + END_OF_MEDIA);
        cx.timers.set(Timer::Talk(group, user), now + cx.scenario.speak_time);
        cx.log.push(Event::FloorGranted { group, user, bearer });
        self.resend_floor_state(cx, now, request.leg);
        self.broadcast_floor_state(cx, now);
    }

    fn add_holder(
        &mut self,
        cx: &mut Context,
        now: Instant,
        QueuedRequest { leg, priority, .. }: QueuedRequest,
    ) {
        self.floor.holders.push(Holder { leg, priority, last_voice: now, phase: Phase::Talking });
        self.begin_burst(cx, now, leg.user);
    }

    /// Handles a repeated request from the holder, perhaps on the other bearer. Listeners see no
    /// change.
    fn move_to(&mut self, cx: &mut Context, now: Instant, leg: Leg) {
        let priority = self.priority(cx, leg);
        let Some(holder) = self.floor.holder_mut(leg.user) else { return };
        let old = std::mem::replace(&mut holder.leg, leg);
        (holder.last_voice, holder.priority) = (now, priority.max(holder.priority));
        if old != leg {
            self.stop_retransmitting(cx, old);
            self.flush(cx, now, leg.user);
            cx.log.push(Event::FloorGranted {
                group: leg.group,
                user: leg.user,
                bearer: leg.bearer,
            });
        }
        self.resend_floor_state(cx, now, leg);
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
        // A delayed request may have moved the floor away from the bearer that carries the voice.
        let other_last_voice =
            self.legs.get(&leg.on_other_bearer()).and_then(|other| other.last_voice);
        if self.is_granted(leg)
            && other_last_voice.is_some_and(|last_voice| now <= last_voice + STILL_TALKING)
        {
            return self.move_to(cx, now, leg.on_other_bearer());
        }
        if last
            .is_some_and(|last| self.burst(leg.user).is_some_and(|burst| burst.began_after(last)))
        {
            return;
        }
        let deadline = match last {
            Some(last) => self.complete_by(now, leg.user, last),
            None => may_trail.then_some(now + TRAILING_VOICE_WAIT),
        };
        match (self.floor.holder_mut(leg.user), deadline) {
            (Some(Holder { phase: Phase::Draining { .. }, .. }), Some(_)) => {}
            (Some(holder), Some(deadline)) => {
                holder.phase = Phase::Draining { last };
                cx.timers.set(Timer::Close(self.group, leg.user), deadline);
            }
            _ => self.pass_floor(cx, now, leg.user),
        }
    }

    fn enqueue(&mut self, request: QueuedRequest) {
        let queue = &mut self.floor.queue;
        if queue.iter().all(|other| other.leg != request.leg) {
            queue
                .insert(queue.partition_point(|other| other.priority >= request.priority), request);
        }
    }

    fn deny(&mut self, cx: &mut Context, now: Instant, leg: Leg, reason: DenyReason) {
        cx.log.push(Event::FloorDenied { group: self.group, user: leg.user, reason: reason.0 });
        cx.notify(leg, Notice::Denied(reason));
        self.resend_floor_state(cx, now, leg);
    }

    fn revoke(&mut self, cx: &mut Context, now: Instant, leg: Leg, reason: RevokeReason) {
        cx.log.push(Event::FloorRevoked { group: self.group, user: leg.user, reason: reason.0 });
        self.send_floor_notice(cx, leg, Notice::Revoked(reason));
        self.legs.entry(leg).and_modify(|member| member.grace_until = now + GRACE);
        if reason != RevokeReason::NO_PERMISSION {
            self.start_retransmitting(cx, now, leg);
        }
    }
}
