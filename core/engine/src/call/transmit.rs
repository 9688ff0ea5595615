//! Our own speech, from the key press until its delivery is confirmed.
//!
//! [`Transmitter::handle_frame`] is the only gate for our voice: a frame leaves only in [`BurstState::Sending`].

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use epoc_wire::floor::RevokeReason;

use crate::{
    bearer::BearerService,
    context::Context,
    event::{Event, Floor, Part},
    timer::{Timer, TimerTable},
    voice::{BurstId, Coding, Frame, RESEND_SPAN, Tone, VoiceOrder},
};

/// A press that is not granted in this time fails with a tone, so that the user stops talking.
const GRANT_WAIT: Duration = Duration::from_secs(3);
/// A shorter press is taken as accidental.
const SHORTEST_PRESS: Duration = Duration::from_millis(200);
/// Watchdog: with no frame for this long, the microphone or the vocoder has failed, and the floor is released.
const FRAME_WAIT: Duration = Duration::from_secs(4);
/// Longer than it takes to detect a dead bearer.
const CONFIRM_WAIT: Duration = Duration::from_secs(3);
const TALK_TIME_WARNING: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Transmitter {
    last_id: u32,
    burst: Option<Burst>,
}

struct Burst {
    id: BurstId,
    state: BurstState,
    /// When the present state times out.
    deadline: Option<Instant>,
    /// When the key went down; `None` once it is up.
    pressed: Option<Instant>,
    /// One of its presses was not accidental, or some of it has been sent.
    is_intended: bool,
    /// False if the network opened the microphone. The burst then has no tones and no talk limit.
    is_keyed: bool,
    /// The app has been told that this press has the floor.
    is_permitted: bool,
    limit: Option<Instant>,
    warning: Option<Instant>,
    /// How many `Send` orders it has had.
    pass: u32,
    /// The frames whose delivery is not confirmed: when each was sent, and where in the speech it ends.
    unconfirmed: VecDeque<(Instant, Duration)>,
    /// The speech up to here has been delivered.
    delivered: Duration,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum BurstState {
    /// The floor has not been requested yet.
    Pending,
    Requesting,
    /// In the server's queue. The speech so far is kept.
    Queued,
    /// In the queue for too long to keep the speech. The microphone is closed until the grant.
    QueuedMuted,
    Sending,
    /// All is sent and the floor is released. The speech is kept, in case the bearer turns out to be dead.
    Confirming,
}

impl Transmitter {
    /// Opens the microphone. A burst that has not ended yet is continued.
    pub(super) fn press(&mut self, cx: &mut Context) {
        let burst = match &mut self.burst {
            Some(burst) => burst,
            None => self.begin(cx),
        };
        burst.pressed = Some(cx.now);
        cx.voice(VoiceOrder::Capture(burst.id));
        match burst.state {
            BurstState::Sending => burst.permit(cx),
            BurstState::Confirming => {
                cx.voice(VoiceOrder::Hold);
                (burst.is_permitted, burst.limit, burst.warning) = (false, None, None);
                burst.enter(cx, BurstState::Pending);
            }
            _ => {}
        }
    }

    /// Opens the microphone for a session that has no floor control.
    pub(super) fn start_without_key(&mut self, cx: &mut Context) {
        if self.burst.is_none() {
            let burst = self.begin(cx);
            (burst.is_keyed, burst.pressed) = (false, Some(cx.now));
            cx.voice(VoiceOrder::Capture(burst.id));
        }
    }

    pub(super) fn release(&mut self, cx: &mut Context, bearer: &mut dyn BearerService) {
        let Some(burst) = self.burst.as_mut().filter(|burst| burst.is_keyed) else { return };
        let Some(pressed) = burst.pressed.take() else { return };
        burst.is_intended |= pressed + SHORTEST_PRESS <= cx.now;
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
        if self.state() == Some(BurstState::QueuedMuted) {
            self.burst = None;
            self.press(cx);
        }
        let Some(burst) = self.burst.as_mut().filter(|burst| burst.state != BurstState::Confirming)
        else {
            return false;
        };
        if burst.is_keyed {
            let limit = limit.unwrap_or(cx.settings.interop.talk_limit);
            // A new bearer gives no new talk time, or a stuck key could hold the floor for ever.
            if burst.limit.is_none_or(|old| cx.after(limit) < old) {
                burst.limit = Some(cx.after(limit));
                burst.warning = Some(cx.after(limit - TALK_TIME_WARNING.min(limit / 4)));
            }
            if !burst.is_permitted {
                burst.permit(cx);
            }
        }
        if burst.state != BurstState::Sending {
            burst.send(cx, coding);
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
        if (burst.state, burst.id, burst.pass) == (BurstState::Sending, frame.burst, frame.pass) {
            bearer.send_voice(cx, frame);
            burst.is_intended = true;
            burst.unconfirmed.push_back((cx.now, frame.end));
            burst.deadline = Some(cx.after(FRAME_WAIT));
        }
    }

    pub(super) fn handle_drained(
        &mut self,
        cx: &mut Context,
        bearer: &mut dyn BearerService,
        id: BurstId,
    ) {
        if let Some(burst) = &mut self.burst
            && (burst.state, burst.id, burst.pressed) == (BurstState::Sending, id, None)
        {
            burst.enter(cx, BurstState::Confirming);
            bearer.release_floor(cx);
        }
    }

    /// Notes which speech has been delivered, and ends a finished burst once all of it has.
    pub(super) fn confirm_delivery(&mut self, cx: &mut Context, bearer: &dyn BearerService) {
        let Some(burst) = &mut self.burst else { return };
        while let Some(&(sent, end)) = burst.unconfirmed.front()
            && (bearer.has_delivered(cx.now, sent) || sent + RESEND_SPAN / 2 < cx.now)
        {
            burst.delivered = end;
            burst.unconfirmed.pop_front();
        }
        if burst.state == BurstState::Confirming && burst.unconfirmed.is_empty() {
            self.discard(cx);
        }
    }

    /// The floor is no longer ours. That answers our Release, so the speech before it has arrived.
    pub(super) fn handle_release_answered(&mut self, cx: &mut Context) {
        if self.state() == Some(BurstState::Confirming) {
            self.discard(cx);
        }
    }

    /// The call is moving to another leg: request the floor there, and send the unconfirmed speech again.
    pub(super) fn interrupt(&mut self, cx: &mut Context) {
        let Some(burst) = &mut self.burst else { return };
        burst.unconfirmed.clear();
        match burst.state {
            BurstState::Sending | BurstState::Confirming => {
                cx.voice(VoiceOrder::Hold);
                burst.enter(cx, BurstState::Pending);
            }
            BurstState::QueuedMuted => self.burst = None,
            BurstState::Pending | BurstState::Requesting | BurstState::Queued => {
                burst.state = BurstState::Pending
            }
        }
    }

    /// Ends the burst. If its speech was not all sent, the user gets a tone and an event.
    pub(super) fn abort(&mut self, cx: &mut Context, reason: Option<u16>) {
        let Some(burst) = self.discard(cx) else { return };
        if burst.is_keyed && burst.state != BurstState::Confirming {
            let too_long = burst.is_permitted && reason == Some(RevokeReason::TOO_LONG.0);
            cx.voice(VoiceOrder::Tone(if too_long { Tone::TimeOut } else { Tone::Deny }));
            cx.emit(Event::Floor(match burst.is_permitted {
                true => Floor::Revoked { reason },
                false => Floor::Denied { reason },
            }));
        }
    }

    /// A Deny withdraws even a grant that came with the call.
    pub(super) fn handle_denial(&mut self, cx: &mut Context, reason: Option<u16>) {
        if let Some(burst) = &mut self.burst {
            burst.is_permitted = false;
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

    pub(super) fn timers(&self, table: &mut TimerTable) {
        let Some(burst) = &self.burst else { return };
        if let Some((timer, _)) = burst.state.timeout() {
            table.set(timer, burst.deadline);
        }
        table.set(Timer::TalkLimit, burst.limit);
        table.set(Timer::TalkTimeWarning, burst.warning);
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut Context, bearer: &mut dyn BearerService) {
        let Some(burst) = &mut self.burst else { return };
        if cx.is_due(burst.limit) {
            return self.fail(cx, bearer, Some(RevokeReason::TOO_LONG.0));
        }
        if burst.warning.take_if(|warning| *warning <= cx.now).is_some() && burst.pressed.is_some()
        {
            cx.voice(VoiceOrder::Tone(Tone::TalkTimeWarning));
            cx.emit(Event::TalkTimeEnding { seconds: burst.seconds_left(cx.now) });
        }
        if !cx.is_due(burst.deadline) {
            return;
        }
        match burst.state {
            BurstState::Queued if burst.pressed.is_some() && !burst.is_permitted => {
                cx.voice(VoiceOrder::Discard);
                cx.voice(VoiceOrder::Tone(Tone::Deny));
                burst.enter(cx, BurstState::QueuedMuted);
            }
            BurstState::Sending => {
                cx.report(Part::Audio, "no voice came from the microphone or the vocoder");
                self.fail(cx, bearer, None);
            }
            BurstState::Confirming => self.abort(cx, None),
            _ => self.fail(cx, bearer, None),
        }
    }

    pub(super) fn is_current(&self, id: BurstId) -> bool {
        self.burst.as_ref().is_some_and(|burst| burst.id == id)
    }

    /// Whether we have a burst, in any state.
    pub(super) fn is_busy(&self) -> bool {
        self.burst.is_some()
    }

    pub(super) fn is_sending(&self) -> bool {
        self.state() == Some(BurstState::Sending)
    }

    pub(super) fn is_microphone_open(&self) -> bool {
        self.burst
            .as_ref()
            .is_some_and(|b| b.pressed.is_some() && b.state != BurstState::QueuedMuted)
    }

    /// The talk time that is left, while we hold the floor.
    pub(super) fn seconds_left(&self, now: Instant) -> Option<u64> {
        let holds = |burst: &&Burst| burst.is_permitted && burst.state != BurstState::Confirming;
        self.burst.as_ref().filter(holds).map(|burst| burst.seconds_left(now))
    }

    fn state(&self) -> Option<BurstState> {
        self.burst.as_ref().map(|burst| burst.state)
    }

    fn begin(&mut self, cx: &Context) -> &mut Burst {
        self.last_id = self.last_id.wrapping_add(1);
        self.burst.insert(Burst {
            id: BurstId(self.last_id),
            state: BurstState::Pending,
            deadline: Some(cx.after(GRANT_WAIT)),
            pressed: None,
            is_intended: false,
            is_keyed: true,
            is_permitted: false,
            limit: None,
            warning: None,
            pass: 0,
            unconfirmed: VecDeque::with_capacity(64),
            delivered: Duration::ZERO,
        })
    }

    fn discard(&mut self, cx: &mut Context) -> Option<Burst> {
        self.burst.take().inspect(|_| cx.voice(VoiceOrder::Discard))
    }
}

impl BurstState {
    fn timeout(self) -> Option<(Timer, Duration)> {
        match self {
            Self::Pending | Self::Requesting | Self::Queued => Some((Timer::Grant, GRANT_WAIT)),
            Self::QueuedMuted => None,
            Self::Sending => Some((Timer::FrameWatchdog, FRAME_WAIT)),
            Self::Confirming => Some((Timer::DeliveryConfirmation, CONFIRM_WAIT)),
        }
    }
}

impl Burst {
    /// Enters `state`, and starts its timer.
    fn enter(&mut self, cx: &Context, state: BurstState) {
        (self.state, self.deadline) = (state, state.timeout().map(|(_, wait)| cx.after(wait)));
    }

    fn send(&mut self, cx: &mut Context, coding: Coding) {
        let from = self.unconfirmed.back().map_or(self.delivered, |&(_, end)| end);
        self.pass += 1;
        self.enter(cx, BurstState::Sending);
        cx.voice(VoiceOrder::Send { coding, from });
    }

    fn permit(&mut self, cx: &mut Context) {
        self.is_permitted = true;
        if self.pressed.is_some() {
            cx.voice(VoiceOrder::Tone(Tone::TalkPermit));
        }
        cx.emit(Event::Floor(Floor::Granted { seconds: self.seconds_left(cx.now) }));
    }

    fn seconds_left(&self, now: Instant) -> u64 {
        let left = self.limit.map_or(Duration::ZERO, |limit| limit.saturating_duration_since(now));
        left.as_secs_f32().round() as u64
    }
}
