//! Our own speech, from the key press to the verdict on its delivery.
//!
//! [`Transmitter::handle_frame`] is the only gate for our voice: a frame leaves only in [`BurstState::Sending`].

mod burst;
mod delivery;
mod progress;

use std::time::{Duration, Instant};

use epoc_wire::floor::RevokeReason;

pub(super) use self::burst::Target;
use self::burst::{Burst, BurstState, Permit};
use crate::{
    bearer::BearerService,
    context::Context,
    event::{Delivery, Event, Floor, Part},
    evidence::Reporting,
    timer::{Timer, TimerTable},
    voice::{BurstId, Coding, Frame, Tone, VoiceOrder},
};

const TALK_TIME_WARNING: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Transmitter {
    last_id: u32,
    burst: Option<Burst>,
    /// The last burst that had a verdict, and its length. The media pipeline keeps its speech.
    kept: Option<(Target, Duration)>,
    /// That of the bearer which carries the call.
    round_trip: Duration,
}

impl Transmitter {
    /// Opens the microphone. A burst that has not ended yet is continued.
    pub(super) fn press(&mut self, cx: &mut Context, target: Target) {
        self.conclude_if_settled(cx);
        let burst = match &mut self.burst {
            Some(burst) => burst,
            None => self.begin(cx, Some(target)),
        };
        burst.pressed = Some(cx.now);
        cx.voice(VoiceOrder::Capture(burst.id));
        match burst.state {
            BurstState::Sending => burst.permit(cx),
            BurstState::Confirming => {
                (burst.permit, burst.limit, burst.warning) = (Permit::NotYet, None, None);
                burst.request_again(cx);
            }
            // It was being sent again with the key up, so the user has not had the talk permit.
            _ => burst.permit = Permit::NotYet,
        }
    }

    /// Opens the microphone for a session that has no floor control.
    pub(super) fn start_without_key(&mut self, cx: &mut Context) {
        if self.burst.is_none() {
            let burst = self.begin(cx, None);
            burst.pressed = Some(cx.now);
            cx.voice(VoiceOrder::Capture(burst.id));
        }
    }

    /// Whom the last burst was for, if it can be sent again. One that only waits for a late report
    /// gets its verdict first.
    pub(super) fn last_target(&mut self, cx: &mut Context) -> Option<Target> {
        self.conclude_if_settled(cx);
        self.kept.map(|(target, _)| target)
    }

    /// Starts a burst of the kept speech. There must be no other burst.
    pub(super) fn send_again(&mut self, cx: &mut Context) {
        if let Some((target, length)) = self.kept {
            let burst = self.begin(cx, Some(target));
            (burst.is_intended, burst.held) = (true, length);
            cx.voice(VoiceOrder::Recall(burst.id));
        }
    }

    pub(super) fn erase_kept(&mut self, cx: &mut Context) {
        if self.kept.take().is_some() {
            cx.voice(VoiceOrder::EraseKept);
        }
    }

    pub(super) fn release(&mut self, cx: &mut Context, bearer: &mut dyn BearerService) {
        let Some(burst) = self.burst.as_mut().filter(|burst| burst.is_keyed()) else { return };
        if !burst.end_press(cx.now) {
            return;
        }
        match burst.state {
            BurstState::Queued | BurstState::QueuedMuted => self.fail(cx, bearer, None),
            _ if !burst.is_intended => {
                self.discard(cx);
                bearer.release_floor(cx);
            }
            _ => cx.voice(VoiceOrder::StopCapture),
        }
    }

    /// Returns true once each time that the floor must be requested.
    pub(super) fn take_floor_request(&mut self) -> bool {
        let pending = self.burst.as_mut().filter(|burst| burst.state == BurstState::Pending);
        pending.map(|burst| burst.state = BurstState::Requesting).is_some()
    }

    /// Returns false if we no longer want the floor.
    pub(super) fn handle_grant(
        &mut self,
        cx: &mut Context,
        coding: Coding,
        limit: Option<Duration>,
    ) -> bool {
        self.unmute(cx);
        let Some(burst) = self.burst.as_mut().filter(|burst| burst.state != BurstState::Confirming)
        else {
            return false;
        };
        if burst.is_keyed() {
            let limit = limit.unwrap_or(cx.settings.interop.talk_limit);
            // A new bearer gives no new talk time, or a stuck key could hold the floor for ever.
            if burst.limit.is_none_or(|old| cx.after(limit) < old) {
                burst.limit = Some(cx.after(limit));
                burst.warning = Some(cx.after(limit - TALK_TIME_WARNING.min(limit / 4)));
            }
        }
        if burst.state != BurstState::Sending {
            if burst.is_keyed() && burst.permit != Permit::Granted {
                burst.permit(cx);
            }
            burst.heard_at = cx.now;
            burst.grant = Some((cx.now, burst.send(cx, coding)));
        }
        true
    }

    pub(super) fn handle_queued(&mut self) {
        if let Some(burst) =
            self.burst.as_mut().filter(|burst| burst.state == BurstState::Requesting)
        {
            burst.state = BurstState::Queued;
        }
    }

    /// The call's codec has changed in the middle of the burst.
    pub(super) fn recode(&mut self, cx: &mut Context, coding: Coding) {
        if let Some(burst) = self.burst.as_mut().filter(|burst| burst.state == BurstState::Sending)
        {
            burst.send(cx, coding);
        }
    }

    pub(super) fn handle_frame(
        &mut self,
        cx: &mut Context,
        bearer: &mut dyn BearerService,
        frame: &Frame,
    ) {
        let Some(burst) = &mut self.burst else { return };
        let open_for = (burst.state, burst.id, burst.progress.pass());
        // After a suspend, a frame can come before the timer of the talk limit has run.
        if open_for == (BurstState::Sending, frame.burst, frame.pass) && !cx.is_due(burst.limit) {
            bearer.send_voice(cx, frame);
            (burst.is_intended, burst.since) = (true, cx.now);
            burst.progress.handle_frame(cx.now, frame.end);
        }
    }

    pub(super) fn handle_drained(
        &mut self,
        cx: &mut Context,
        bearer: &mut dyn BearerService,
        id: BurstId,
    ) {
        let Some(burst) = &mut self.burst else { return };
        // If this pass has not caught up, the report is that of the pass before it.
        if (burst.state, burst.id, burst.pressed) != (BurstState::Sending, id, None)
            || !burst.progress.has_caught_up()
        {
            return;
        }
        if burst.progress.furthest().is_zero() {
            cx.report(Part::Audio, "the microphone gave no sound before the key came up");
            return self.fail(cx, bearer, None);
        }
        burst.enter(cx, BurstState::Confirming);
        bearer.release_floor(cx);
        if burst.permit == Permit::Withdrawn {
            self.end(cx, Delivery::Incomplete);
        }
    }

    /// The call is moving to another leg: request the floor there, and send the unconfirmed speech again.
    pub(super) fn interrupt(&mut self, cx: &mut Context) {
        self.unmute(cx);
        let Some(burst) = &mut self.burst else { return };
        if burst.state == BurstState::Confirming && burst.progress.has_all_arrived() {
            return self.conclude(cx);
        }
        burst.progress.rewind();
        match burst.is_on_air() {
            true => burst.request_again(cx),
            false => burst.state = BurstState::Pending,
        }
    }

    /// Ends the burst. If its speech was not all sent, the user gets a tone and an event.
    pub(super) fn abort(&mut self, cx: &mut Context, reason: Option<u16>) {
        let Some(burst) = &mut self.burst else { return };
        if burst.state == BurstState::Confirming {
            return self.conclude(cx);
        }
        burst.end_press(cx.now);
        let is_queued = matches!(burst.state, BurstState::Queued | BurstState::QueuedMuted);
        burst.is_intended &= !is_queued || burst.grant.is_some();
        let event = match burst.permit {
            _ if !burst.is_keyed() => None,
            Permit::NotYet => Some(Floor::Denied { reason }),
            Permit::Withdrawn if reason.is_none() => None,
            Permit::Granted | Permit::Withdrawn => Some(Floor::Revoked { reason }),
        };
        if let Some(event) = event {
            let too_long = event == Floor::Revoked { reason: Some(RevokeReason::TOO_LONG.0) };
            cx.voice(VoiceOrder::Tone(if too_long { Tone::TimeOut } else { Tone::Deny }));
            cx.emit(Event::Floor(event));
        }
        burst.permit = Permit::Withdrawn;
        self.end(cx, Delivery::Incomplete);
    }

    /// A Deny withdraws even a grant that came with the call.
    pub(super) fn handle_denial(&mut self, cx: &mut Context, reason: Option<u16>) {
        if let Some(burst) = self.burst.as_mut().filter(|it| it.state != BurstState::Confirming) {
            burst.end_press(cx.now);
            (burst.permit, burst.is_intended) =
                (Permit::NotYet, !burst.progress.furthest().is_zero());
        }
        self.abort(cx, reason);
    }

    /// As [`abort`](Self::abort), and releases the floor too.
    pub(super) fn fail(
        &mut self,
        cx: &mut Context,
        bearer: &mut dyn BearerService,
        reason: Option<u16>,
    ) {
        self.abort(cx, reason);
        bearer.release_floor(cx);
    }

    pub(super) fn timers(&self, now: Instant, table: &mut TimerTable) {
        let Some(burst) = &self.burst else { return };
        if let Some((timer, deadline)) = burst.deadline(self.round_trip) {
            table.set(timer, deadline);
        }
        table.set(Timer::TalkLimit, burst.talk_limit());
        table.set(Timer::TalkTimeWarning, burst.warning);
        self.delivery_timers(now, table);
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut Context, bearer: &mut dyn BearerService) {
        self.handle_delivery_timeout(cx);
        let Some(burst) = &mut self.burst else { return };
        if cx.is_due(burst.talk_limit()) {
            return self.fail(cx, bearer, Some(RevokeReason::TOO_LONG.0));
        }
        if burst.warning.take_if(|warning| *warning <= cx.now).is_some() && burst.pressed.is_some()
        {
            cx.voice(VoiceOrder::Tone(Tone::TalkTimeWarning));
            cx.emit(Event::TalkTimeEnding { seconds: burst.seconds_left(cx.now) });
        }
        if !cx.is_due(burst.deadline(self.round_trip).map(|(_, deadline)| deadline)) {
            return;
        }
        match burst.state {
            BurstState::Queued if burst.pressed.is_some() && burst.grant.is_none() => {
                cx.voice(VoiceOrder::Discard);
                cx.voice(VoiceOrder::Tone(Tone::Deny));
                burst.enter(cx, BurstState::QueuedMuted);
            }
            BurstState::Sending => {
                cx.report(Part::Audio, "no voice came from the microphone or the vocoder");
                self.fail(cx, bearer, None);
            }
            BurstState::Confirming => self.conclude(cx),
            _ => self.fail(cx, bearer, None),
        }
    }

    pub(super) fn is_current(&self, id: BurstId) -> bool {
        self.burst.as_ref().is_some_and(|burst| burst.id == id)
    }

    /// Whether we have a burst, in any state, unless it only waits for a late report.
    pub(super) fn is_busy(&self) -> bool {
        self.burst.as_ref().is_some_and(|burst| !burst.is_settled())
    }

    /// As [`is_busy`](Self::is_busy), without ambient listening.
    pub(super) fn has_spoken_burst(&self) -> bool {
        self.is_busy() && self.burst.as_ref().is_some_and(Burst::is_keyed)
    }

    pub(super) fn is_sending(&self) -> bool {
        self.state() == Some(BurstState::Sending)
    }

    /// Whether the user is still talking under a grant, while we request the floor again.
    pub(super) fn is_resuming(&self) -> bool {
        self.burst.as_ref().is_some_and(|burst| {
            burst.permit == Permit::Granted && burst.pressed.is_some() && !burst.is_on_air()
        })
    }

    /// Whether the user has finished a granted burst, and its end is still being sent or reported.
    pub(super) fn is_draining(&self) -> bool {
        self.burst.as_ref().is_some_and(|burst| match burst.state {
            BurstState::Confirming => burst.paths.reporting == Reporting::Prompt,
            _ => burst.pressed.is_none() && burst.grant.is_some(),
        })
    }

    pub(super) fn is_microphone_open(&self) -> bool {
        self.burst
            .as_ref()
            .is_some_and(|b| b.pressed.is_some() && b.state != BurstState::QueuedMuted)
    }

    /// The talk time that is left, while we hold the floor.
    pub(super) fn seconds_left(&self, now: Instant) -> Option<u64> {
        let holds = |burst: &&Burst| {
            burst.permit == Permit::Granted && burst.state != BurstState::Confirming
        };
        self.burst.as_ref().filter(holds).map(|burst| burst.seconds_left(now))
    }

    fn state(&self) -> Option<BurstState> {
        self.burst.as_ref().map(|burst| burst.state)
    }

    fn begin(&mut self, cx: &Context, target: Option<Target>) -> &mut Burst {
        self.last_id = self.last_id.wrapping_add(1);
        self.burst.insert(Burst::new(BurstId(self.last_id), cx.now, target))
    }

    /// Gives the verdict on a burst that only waits for a late report.
    fn conclude_if_settled(&mut self, cx: &mut Context) {
        if self.burst.as_ref().is_some_and(Burst::is_settled) {
            self.conclude(cx);
        }
    }

    /// Starts a press that has waited in the queue afresh, with the microphone open.
    fn unmute(&mut self, cx: &mut Context) {
        let muted = self.burst.take_if(|burst| burst.state == BurstState::QueuedMuted);
        if let Some(target) = muted.and_then(|burst| burst.target) {
            self.press(cx, target);
        }
    }

    /// Gives the verdict, and keeps the speech for `send_again`.
    fn end(&mut self, cx: &mut Context, delivery: Delivery) {
        let Some(burst) = self.burst.take() else { return };
        let Some(target) = burst.target.filter(|_| burst.is_intended) else {
            return cx.voice(VoiceOrder::Discard);
        };
        if delivery == Delivery::Incomplete && burst.permit != Permit::Withdrawn {
            cx.voice(VoiceOrder::Tone(Tone::Deny));
        }
        let length = match burst.state {
            BurstState::Confirming => burst.progress.furthest(),
            _ => burst.progress.furthest().max(burst.held),
        };
        self.kept = Some((target, length));
        cx.voice(VoiceOrder::Keep);
        let duration_ms = length.as_millis().try_into().unwrap_or(u32::MAX);
        cx.emit(Event::Spoken { group: target.group, duration_ms, delivery });
    }

    fn discard(&mut self, cx: &mut Context) {
        self.burst = None;
        cx.voice(VoiceOrder::Discard);
    }
}
