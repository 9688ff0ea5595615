//! Acting on the evidence for a burst: sending again what was lost, and warning the talker.

use std::time::{Duration, Instant};

use super::{
    Transmitter,
    burst::{Burst, BurstState, Permit},
};
use crate::{
    bearer::{ASSUMED_DELIVERY, BearerService},
    context::Context,
    event::{Delivery, Event, Floor, SwitchReason},
    evidence::{MediaPaths, Reporting, Responses, VoiceUp},
    notice::{Receipt, SpeechMark},
    send_log::WORD,
    session::Leg,
    timer::{Timer, TimerTable},
    voice::{Tone, VoiceOrder},
};

/// The talker is warned once evidence has been awaited for this long. With the interval between
/// probes, that is within 2 s of the fault.
const WARN_AFTER: Duration = Duration::from_millis(1400);
/// A burst that has lost the floor in a switch must have it again within this time and a round trip.
const REGRANT_WAIT: Duration = Duration::from_millis(1200);
/// If the server was silent for this long and a round trip, the voice of that time was lost too.
const SILENT_HOLE: Duration = Duration::from_millis(600);
/// How long a radio's driver may take to find that its module has gone.
const RADIO_FAULT_DELAY: Duration = Duration::from_millis(3500);
/// The longest that a grant is taken to have been on its way.
const GRANT_DELAY: Duration = Duration::from_secs(2);
/// No server ends a burst for lack of voice sooner than this after the grant.
const SHORTEST_MEDIA_TIMEOUT: Duration = Duration::from_secs(1);

impl Transmitter {
    /// Reads the evidence of the bearer that carries the call. It runs after every input.
    pub(in crate::call) fn monitor(&mut self, cx: &mut Context, bearer: &dyn BearerService) {
        let paths = bearer.media_paths();
        self.round_trip = paths.round_trip;
        let Some(burst) = self.burst.as_mut().filter(|burst| burst.is_on_air()) else { return };
        if !bearer.leg().is_some_and(Leg::is_connected) {
            return;
        }
        burst.observe(cx, paths, bearer.signalling().responses);
        if !burst.is_on_air() || burst.is_overdue(cx.now) {
            return;
        }
        burst.progress.presume(|sent| bearer.has_delivered(cx.now, sent));
        let progress = &burst.progress;
        let has_evidence = match paths.reporting {
            Reporting::Prompt => progress.has_all_arrived(),
            Reporting::Periodic => progress.is_all_reported(),
            Reporting::Unknown => progress.has_all_arrived() && paths.floor_awaited.is_none(),
        };
        match (burst.state, burst.permit) {
            (BurstState::Confirming, _) if has_evidence => self.conclude(cx),
            (BurstState::Sending, Permit::Withdrawn) if !progress.has_repeated_holes() => {
                burst.permit(cx);
            }
            _ => {}
        }
    }

    pub(in crate::call) fn handle_receipt(&mut self, cx: &mut Context, receipt: Receipt) {
        let Receipt { through: SpeechMark { burst: id, pass, end }, reception } = receipt;
        let is_ours = |burst: &&mut Burst| burst.id == id && burst.progress.is_valid(pass);
        let Some(burst) = self.burst.as_mut().filter(is_ours) else { return };
        burst.heard_at = cx.now;
        if burst.progress.handle_receipt(end, reception) {
            burst.progress.doubt(Duration::MAX);
            burst.resend(cx);
        } else if burst.progress.is_losing_speech() && burst.state == BurstState::Sending {
            burst.warn(cx);
        }
    }

    /// The floor is no longer ours. That answers our Release, so the path worked at the burst's end.
    pub(in crate::call) fn handle_release_answered(&mut self, now: Instant) {
        if let Some(burst) = self.burst.as_mut().filter(|it| it.state == BurstState::Confirming)
            && !burst.is_overdue(now)
        {
            burst.progress.presume(|_| true);
        }
    }

    /// The media path is dead, or the bearer is gone, and no other can carry the burst.
    pub(in crate::call) fn handle_path_lost(&mut self, cx: &mut Context) {
        if self.state() == Some(BurstState::Confirming) {
            self.end(cx, Delivery::Incomplete);
        }
    }

    /// Our last Release arrived after this grant, and the server dropped the speech since.
    pub(in crate::call) fn handle_late_release(&mut self, cx: &mut Context) {
        if let Some(burst) = &mut self.burst
            && let Some((_, position)) = burst.grant
        {
            burst.progress.withdraw(position);
            self.interrupt(cx);
        }
    }

    /// A Request that we sent before a switch arrived after it, and may have taken the floor back to
    /// the old bearer. The network then drops what we send on `bearer`, so we ask there again.
    pub(in crate::call) fn handle_floor_moved(
        &mut self,
        cx: &mut Context,
        bearer: &mut dyn BearerService,
    ) {
        if let Some(burst) = self.burst.as_mut().filter(|burst| burst.is_on_air())
            && let Some((_, position)) = burst.grant
        {
            burst
                .progress
                .withdraw(position.max(burst.progress.furthest().saturating_sub(GRANT_DELAY)));
            bearer.release_floor(cx);
            self.interrupt(cx);
        }
    }

    /// The network has ended the call. If that came before the answer to our Release, and a word is
    /// unreported, the call ended before the burst did.
    pub(in crate::call) fn handle_call_ended(&mut self, cx: &mut Context) {
        let is_cut_off = |Burst { paths, progress, .. }: &Burst| {
            progress.needs_reports && paths.floor_awaited.is_some() && progress.unreported() >= WORD
        };
        if self.burst.as_ref().is_some_and(is_cut_off) {
            self.handle_path_lost(cx);
        }
    }

    /// Whether a lack of our voice could explain why the server has ended the burst.
    pub(in crate::call) fn may_be_unheard(&self, now: Instant) -> bool {
        self.burst.as_ref().is_some_and(|burst| {
            burst.grant.is_some_and(|(at, _)| at + SHORTEST_MEDIA_TIMEOUT <= now)
                && (burst.paths.reporting != Reporting::Prompt || burst.is_overdue(now))
        })
    }

    /// The bearer is being left. That may show that speech which we presumed to have arrived has not.
    pub(in crate::call) fn handle_switch(&mut self, now: Instant, reason: SwitchReason) {
        let Some(burst) = &mut self.burst else { return };
        burst.progress.forget_holes();
        match reason {
            SwitchReason::MediaFault => burst.progress.doubt(Duration::MAX),
            SwitchReason::RadioFault => burst.progress.doubt(RADIO_FAULT_DELAY),
            _ => {}
        }
        // The new bearer gets the whole time to grant the floor.
        if !burst.is_on_air() {
            burst.since = now;
        }
    }

    /// The server has ended the burst for lack of voice. It continues on the other bearer.
    pub(in crate::call) fn handle_lapse(&mut self, cx: &mut Context) {
        self.handle_switch(cx.now, SwitchReason::MediaFault);
        self.interrupt(cx);
        if let Some(burst) = &mut self.burst {
            // The app is told that the floor is idle, so it must be told of the next grant.
            burst.permit = Permit::NotYet;
        }
    }

    /// The evidence for failover, while the user has a burst. `paths` are those of its bearer.
    pub(in crate::call) fn voice_up(&self, paths: MediaPaths) -> Option<VoiceUp> {
        let burst = self.burst.as_ref().filter(|burst| burst.is_keyed())?;
        Some(VoiceUp {
            awaited: paths.floor_awaited.into_iter().chain(paths.report_awaited).min(),
            round_trip: paths.round_trip,
            has_repeated_holes: burst.progress.has_repeated_holes(),
        })
    }

    /// Whether only heartbeats can show that the user's speech has stopped getting through.
    pub(in crate::call) fn lacks_prompt_reports(&self) -> bool {
        self.burst.as_ref().is_some_and(|burst| {
            burst.is_keyed() && burst.is_on_air() && burst.paths.reporting != Reporting::Prompt
        })
    }

    pub(super) fn delivery_timers(&self, now: Instant, table: &mut TimerTable) {
        let Some(burst) = &self.burst else { return };
        table.set(Timer::DeliveryWarning, burst.warn_at(self.round_trip));
        if burst.state == BurstState::Confirming {
            let presumed_at = burst.progress.last_unpresumed().map(|sent| sent + ASSUMED_DELIVERY);
            table.set(Timer::DeliveryConfirmation, presumed_at.filter(|&at| at > now));
        }
    }

    pub(super) fn handle_delivery_timeout(&mut self, cx: &mut Context) {
        match &mut self.burst {
            Some(burst) if !cx.is_due(burst.warn_at(self.round_trip)) => {}
            Some(burst) if burst.state != BurstState::Confirming => burst.warn(cx),
            _ => self.handle_path_lost(cx),
        }
    }

    /// Ends a burst that has been sent to its end, on the evidence that there is.
    pub(super) fn conclude(&mut self, cx: &mut Context) {
        let Some(burst) = &self.burst else { return };
        let is_lost = burst.is_overdue(cx.now) && !burst.progress.is_all_reported();
        self.end(cx, if is_lost { Delivery::Incomplete } else { burst.progress.verdict() });
    }
}

impl Burst {
    /// Whether it has the floor, or has released it and waits for evidence.
    pub(super) fn is_on_air(&self) -> bool {
        matches!(self.state, BurstState::Sending | BurstState::Confirming)
    }

    /// Whether it is finished, and no evidence is expected soon enough to wait for.
    pub(super) fn is_settled(&self) -> bool {
        self.state == BurstState::Confirming
            && self.paths.reporting != Reporting::Prompt
            && self.paths.floor_awaited.is_none()
            && self.progress.has_all_arrived()
    }

    fn observe(&mut self, cx: &mut Context, paths: MediaPaths, responses: Responses) {
        self.paths = paths;
        self.progress.needs_reports = paths.reporting == Reporting::Prompt;
        let silent_since = match responses {
            _ if self.progress.needs_reports || !self.is_keyed() => None,
            Responses::Awaited { since, .. } => Some(since.max(self.heard_at)),
            Responses::TimedOut | Responses::Faults => {
                self.silent_since.map(|since| since.max(self.heard_at))
            }
            Responses::UpToDate => None,
        };
        let before = std::mem::replace(&mut self.silent_since, silent_since);
        let was_hole = before.is_some_and(|since| {
            self.heard_at <= since && since + paths.round_trip + SILENT_HOLE <= cx.now
        });
        if was_hole && silent_since != before && !self.progress.has_all_arrived() {
            self.resend(cx);
        }
    }

    /// Sends the speech that has not arrived again, on the same leg.
    fn resend(&mut self, cx: &mut Context) {
        self.progress.rewind();
        match (self.state, self.coding.clone()) {
            (BurstState::Sending, Some(coding)) => _ = self.send(cx, coding),
            (BurstState::Confirming, _) => self.request_again(cx),
            _ => {}
        }
    }

    fn warn(&mut self, cx: &mut Context) {
        if self.permit == Permit::Granted {
            self.permit = Permit::Withdrawn;
            cx.voice(VoiceOrder::Tone(Tone::Deny));
            cx.emit(Event::Floor(Floor::Revoked { reason: None }));
        }
    }

    /// From when some sign of our speech's arrival has been due.
    fn awaited_since(&self) -> Option<Instant> {
        self.paths.report_awaited.into_iter().chain(self.silent_since).min()
    }

    /// Whether that sign is so late that a word may be missing.
    fn is_overdue(&self, now: Instant) -> bool {
        self.awaited_since().is_some_and(|since| since + self.paths.round_trip + 2 * WORD <= now)
    }

    fn warn_at(&self, round_trip: Duration) -> Option<Instant> {
        let wait = WARN_AFTER.max(2 * round_trip + Duration::from_secs(1));
        match (self.state, self.permit) {
            (BurstState::Confirming, _) | (BurstState::Sending, Permit::Granted) => {
                self.awaited_since().map(|since| since + wait)
            }
            (_, Permit::Granted) => self.pressed.map(|_| self.since + REGRANT_WAIT + round_trip),
            _ => None,
        }
    }
}
