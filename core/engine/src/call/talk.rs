//! Our own speech, from the key press until it is known to have got through.
//!
//! [`Talk::handle_frame`] is the one gate: a frame leaves only in [`Stage::Sending`].

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use epoc_wire::floor::RevokeReason;

use crate::{
    bearer::Carrier,
    context::{Context, earliest},
    event::{Event, Floor, Part},
    voice::{BurstId, Coding, Frame, RESEND_SPAN, Tone, VoiceOrder},
};

/// A press with no grant by now fails audibly, so that nobody talks into nothing.
const GRANT_WAIT: Duration = Duration::from_secs(3);
/// A key that was down for less was bumped.
const SHORTEST_PRESS: Duration = Duration::from_millis(200);
/// With no frame for this long, the microphone or the vocoder is dead and the floor is given up.
const FRAME_WAIT: Duration = Duration::from_secs(4);
/// Longer than a dead bearer takes to show.
const CONFIRM_WAIT: Duration = Duration::from_secs(3);
const WARNING: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Talk {
    last_id: u32,
    burst: Option<Burst>,
}

struct Burst {
    id: BurstId,
    stage: Stage,
    /// When the stage fails or ends.
    deadline: Option<Instant>,
    /// When the key went down, while it still is.
    pressed: Option<Instant>,
    /// One of its presses was more than a bump, or some of it has been sent.
    is_meant: bool,
    /// Ambient listening: no key, no tone, no talk limit.
    ambient: bool,
    /// The app has been told that this press has the floor.
    permitted: bool,
    limit: Option<Instant>,
    warning: Option<Instant>,
    /// How many `Send` orders it has had.
    pass: u32,
    /// When each frame in doubt was sent, and where in the speech it ends.
    in_doubt: VecDeque<(Instant, Duration)>,
    /// The speech up to here has got through.
    through: Duration,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// The floor has yet to be asked for.
    Wanting,
    Asked,
    /// In the server's queue, with what was said so far.
    Queued,
    /// In the queue for too long to keep speech: the microphone opens again at the grant.
    Parked,
    Sending,
    /// All is sent and the floor released, but the bearer may yet prove to have been dead.
    Confirming,
}

impl Talk {
    /// Opens the microphone. A burst that is still on its way is continued.
    pub(super) fn press(&mut self, cx: &mut Context) {
        let burst = match &mut self.burst {
            Some(burst) => burst,
            None => self.begin(cx),
        };
        burst.pressed = Some(cx.now);
        cx.voice(VoiceOrder::Capture(burst.id));
        match burst.stage {
            Stage::Sending => burst.permit(cx),
            Stage::Confirming => {
                cx.voice(VoiceOrder::Hold);
                (burst.permitted, burst.limit, burst.warning) = (false, None, None);
                burst.enter(cx, Stage::Wanting);
            }
            _ => {}
        }
    }

    pub(super) fn begin_ambient(&mut self, cx: &mut Context) {
        if self.burst.is_none() {
            let burst = self.begin(cx);
            (burst.ambient, burst.pressed) = (true, Some(cx.now));
            cx.voice(VoiceOrder::Capture(burst.id));
        }
    }

    pub(super) fn release(&mut self, cx: &mut Context, carrier: &mut dyn Carrier) {
        let Some(burst) = self.burst.as_mut().filter(|burst| !burst.ambient) else { return };
        let Some(pressed) = burst.pressed.take() else { return };
        burst.is_meant |= pressed + SHORTEST_PRESS <= cx.now;
        match burst.stage {
            Stage::Queued | Stage::Parked => self.fail(cx, carrier, None),
            _ if !burst.is_meant => {
                self.discard(cx);
                carrier.release_floor(cx);
            }
            _ => cx.voice(VoiceOrder::StopCapture),
        }
    }

    /// True once for each time that the floor must be asked for.
    pub(super) fn take_floor_request(&mut self) -> bool {
        let wanting = self.burst.as_mut().filter(|burst| burst.stage == Stage::Wanting);
        wanting.map(|burst| burst.stage = Stage::Asked).is_some()
    }

    /// Returns false if we no longer want the floor.
    pub(super) fn handle_grant(
        &mut self,
        cx: &mut Context,
        coding: Coding,
        limit: Option<Duration>,
    ) -> bool {
        if self.stage() == Some(Stage::Parked) {
            self.burst = None;
            self.press(cx);
        }
        let Some(burst) = self.burst.as_mut().filter(|burst| burst.stage != Stage::Confirming)
        else {
            return false;
        };
        if !burst.ambient {
            let limit = limit.unwrap_or(cx.settings.interop.talk_limit);
            // A new bearer gives no new talk time, or a stuck key could hold the floor for ever.
            if burst.limit.is_none_or(|old| cx.after(limit) < old) {
                burst.limit = Some(cx.after(limit));
                burst.warning = Some(cx.after(limit - WARNING.min(limit / 4)));
            }
            if !burst.permitted {
                burst.permit(cx);
            }
        }
        if burst.stage != Stage::Sending {
            burst.send(cx, coding);
        }
        true
    }

    pub(super) fn handle_queued(&mut self) {
        if let Some(burst) = self.burst.as_mut().filter(|burst| burst.stage == Stage::Asked) {
            burst.stage = Stage::Queued;
        }
    }

    /// The call's codec has changed in the middle of the burst.
    pub(super) fn recode(&mut self, cx: &mut Context, coding: Coding) {
        if let Some(burst) = self.burst.as_mut().filter(|burst| burst.stage == Stage::Sending) {
            burst.send(cx, coding);
        }
    }

    pub(super) fn handle_frame(
        &mut self,
        cx: &mut Context,
        carrier: &mut dyn Carrier,
        frame: &Frame,
    ) {
        let Some(burst) = &mut self.burst else { return };
        if (burst.stage, burst.id, burst.pass) == (Stage::Sending, frame.burst, frame.pass) {
            carrier.send_voice(cx, frame);
            burst.is_meant = true;
            burst.in_doubt.push_back((cx.now, frame.end));
            burst.deadline = Some(cx.after(FRAME_WAIT));
        }
    }

    pub(super) fn handle_drained(
        &mut self,
        cx: &mut Context,
        carrier: &mut dyn Carrier,
        id: BurstId,
    ) {
        if let Some(burst) = &mut self.burst
            && (burst.stage, burst.id, burst.pressed) == (Stage::Sending, id, None)
        {
            burst.enter(cx, Stage::Confirming);
            carrier.release_floor(cx);
        }
    }

    /// Notes what has got through, and ends a finished burst once all of it has.
    pub(super) fn confirm(&mut self, cx: &mut Context, carrier: &dyn Carrier) {
        let Some(burst) = &mut self.burst else { return };
        while let Some(&(sent, end)) = burst.in_doubt.front()
            && (carrier.has_delivered(cx.now, sent) || sent + RESEND_SPAN / 2 < cx.now)
        {
            burst.through = end;
            burst.in_doubt.pop_front();
        }
        if burst.stage == Stage::Confirming && burst.in_doubt.is_empty() {
            self.discard(cx);
        }
    }

    /// The network has answered our release, so it heard what came before.
    pub(super) fn handle_floor_moved_on(&mut self, cx: &mut Context) {
        if self.stage() == Some(Stage::Confirming) {
            self.discard(cx);
        }
    }

    /// The call is moving to another leg: ask for the floor there, and send again what is in doubt.
    pub(super) fn interrupt(&mut self, cx: &mut Context) {
        let Some(burst) = &mut self.burst else { return };
        burst.in_doubt.clear();
        match burst.stage {
            Stage::Sending | Stage::Confirming => {
                cx.voice(VoiceOrder::Hold);
                burst.enter(cx, Stage::Wanting);
            }
            Stage::Parked => self.burst = None,
            Stage::Wanting | Stage::Asked | Stage::Queued => burst.stage = Stage::Wanting,
        }
    }

    /// Ends the burst, and tells a user who thinks that they are heard that they are not.
    pub(super) fn abort(&mut self, cx: &mut Context, reason: Option<u16>) {
        let Some(burst) = self.discard(cx) else { return };
        if !burst.ambient && burst.stage != Stage::Confirming {
            let too_long = burst.permitted && reason == Some(RevokeReason::TOO_LONG.0);
            cx.voice(VoiceOrder::Tone(if too_long { Tone::TimeOut } else { Tone::Deny }));
            cx.emit(Event::Floor(match burst.permitted {
                true => Floor::Revoked { reason },
                false => Floor::Denied { reason },
            }));
        }
    }

    /// A Deny withdraws even a grant that came with the call.
    pub(super) fn handle_denial(&mut self, cx: &mut Context, reason: Option<u16>) {
        if let Some(burst) = &mut self.burst {
            burst.permitted = false;
        }
        self.abort(cx, reason);
    }

    /// As [`abort`](Self::abort), when the network does not know yet.
    pub(super) fn fail(
        &mut self,
        cx: &mut Context,
        carrier: &mut dyn Carrier,
        reason: Option<u16>,
    ) {
        self.abort(cx, reason);
        carrier.release_floor(cx);
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        let burst = self.burst.as_ref()?;
        earliest([burst.deadline, burst.limit, burst.warning])
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut Context, carrier: &mut dyn Carrier) {
        let Some(burst) = &mut self.burst else { return };
        if cx.is_due(burst.limit) {
            return self.fail(cx, carrier, Some(RevokeReason::TOO_LONG.0));
        }
        if burst.warning.take_if(|warning| *warning <= cx.now).is_some() && burst.pressed.is_some()
        {
            cx.voice(VoiceOrder::Tone(Tone::TalkTimeWarning));
            cx.emit(Event::TalkTimeEnding { seconds: burst.seconds_left(cx.now) });
        }
        if !cx.is_due(burst.deadline) {
            return;
        }
        match burst.stage {
            Stage::Queued if burst.pressed.is_some() && !burst.permitted => {
                cx.voice(VoiceOrder::Discard);
                cx.voice(VoiceOrder::Tone(Tone::Deny));
                burst.enter(cx, Stage::Parked);
            }
            Stage::Sending => {
                cx.report(Part::Audio, "no voice came from the microphone or the vocoder");
                self.fail(cx, carrier, None);
            }
            Stage::Confirming => self.abort(cx, None),
            _ => self.fail(cx, carrier, None),
        }
    }

    pub(super) fn is_current(&self, id: BurstId) -> bool {
        self.burst.as_ref().is_some_and(|burst| burst.id == id)
    }

    /// Whether any speech of ours is on its way, or waits to be.
    pub(super) fn is_busy(&self) -> bool {
        self.burst.is_some()
    }

    pub(super) fn is_sending(&self) -> bool {
        self.stage() == Some(Stage::Sending)
    }

    pub(super) fn is_microphone_open(&self) -> bool {
        self.burst.as_ref().is_some_and(|b| b.pressed.is_some() && b.stage != Stage::Parked)
    }

    /// The talk time that is left, while we hold the floor.
    pub(super) fn seconds_left(&self, now: Instant) -> Option<u64> {
        let holds = |burst: &&Burst| burst.permitted && burst.stage != Stage::Confirming;
        self.burst.as_ref().filter(holds).map(|burst| burst.seconds_left(now))
    }

    fn stage(&self) -> Option<Stage> {
        self.burst.as_ref().map(|burst| burst.stage)
    }

    fn begin(&mut self, cx: &Context) -> &mut Burst {
        self.last_id = self.last_id.wrapping_add(1);
        self.burst.insert(Burst {
            id: BurstId(self.last_id),
            stage: Stage::Wanting,
            deadline: Some(cx.after(GRANT_WAIT)),
            pressed: None,
            is_meant: false,
            ambient: false,
            permitted: false,
            limit: None,
            warning: None,
            pass: 0,
            in_doubt: VecDeque::with_capacity(64),
            through: Duration::ZERO,
        })
    }

    fn discard(&mut self, cx: &mut Context) -> Option<Burst> {
        self.burst.take().inspect(|_| cx.voice(VoiceOrder::Discard))
    }
}

impl Burst {
    fn enter(&mut self, cx: &Context, stage: Stage) {
        let wait = match stage {
            Stage::Wanting | Stage::Asked | Stage::Queued => Some(GRANT_WAIT),
            Stage::Parked => None,
            Stage::Sending => Some(FRAME_WAIT),
            Stage::Confirming => Some(CONFIRM_WAIT),
        };
        (self.stage, self.deadline) = (stage, wait.map(|wait| cx.after(wait)));
    }

    fn send(&mut self, cx: &mut Context, coding: Coding) {
        let from = self.in_doubt.back().map_or(self.through, |&(_, end)| end);
        self.pass += 1;
        self.enter(cx, Stage::Sending);
        cx.voice(VoiceOrder::Send { coding, from });
    }

    fn permit(&mut self, cx: &mut Context) {
        self.permitted = true;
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
