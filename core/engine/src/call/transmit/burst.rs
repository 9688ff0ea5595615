//! One burst of ours: its states, and the deadline of each.

use std::time::{Duration, Instant};

use epoc_wire::Number;

use super::progress::Progress;
use crate::{
    context::Context,
    event::{Event, Floor},
    evidence::MediaPaths,
    timer::Timer,
    voice::{BurstId, Coding, Tone, VoiceOrder},
};

/// A press that is not granted in this time fails with a tone, so that the user stops talking.
const GRANT_WAIT: Duration = Duration::from_secs(3);
/// `GRANT_WAIT` allows for round trips of this length. A grant can take three of them.
const USUAL_ROUND_TRIP: Duration = Duration::from_millis(500);
/// A shorter press is taken as accidental.
const SHORTEST_PRESS: Duration = Duration::from_millis(200);
/// Watchdog: with no frame for this long, the microphone or the vocoder has failed, and the floor is released.
const FRAME_WAIT: Duration = Duration::from_secs(4);
/// How long a finished burst waits for evidence, beyond two round trips.
const CONFIRM_WAIT: Duration = Duration::from_millis(2200);

/// Whom a burst is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::call) struct Target {
    pub(in crate::call) group: Number,
    pub(in crate::call) is_encrypted: bool,
}

pub(super) struct Burst {
    pub(super) id: BurstId,
    /// `None` if the network opened the microphone. The burst then has no tones, talk limit or verdict.
    pub(super) target: Option<Target>,
    pub(super) state: BurstState,
    /// When the timer of the present state began.
    pub(super) since: Instant,
    /// When the key went down; `None` once it is up.
    pub(super) pressed: Option<Instant>,
    /// The length of its presses that have ended. For a burst that is sent again, that of its speech.
    pub(super) held: Duration,
    /// One of its presses was not accidental, or some of it has been sent.
    pub(super) is_intended: bool,
    pub(super) permit: Permit,
    pub(super) limit: Option<Instant>,
    pub(super) warning: Option<Instant>,
    pub(super) progress: Progress,
    /// The coding of the last pass.
    pub(super) coding: Option<Coding>,
    /// When the floor was last granted, and where in the speech sending then began.
    pub(super) grant: Option<(Instant, Duration)>,
    /// What the bearer last showed of the paths that this burst takes.
    pub(super) paths: MediaPaths,
    /// Since when the server has answered no request, if there are no prompt reports to go by.
    pub(super) silent_since: Option<Instant>,
    /// When the last report came, or else the grant.
    pub(super) heard_at: Instant,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum BurstState {
    /// The floor has not been requested yet.
    Pending,
    Requesting,
    /// In the server's queue. The speech so far is kept.
    Queued,
    /// In the queue for too long to keep the speech. The microphone is closed until the grant.
    QueuedMuted,
    Sending,
    /// All is sent and the floor is released. We wait for evidence that the speech has arrived.
    Confirming,
}

/// What the user has been told about this press.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Permit {
    NotYet,
    Granted,
    /// That nobody hears them. The burst goes on, in case the path recovers.
    Withdrawn,
}

impl Burst {
    pub(super) fn new(id: BurstId, now: Instant, target: Option<Target>) -> Self {
        Self {
            id,
            target,
            state: BurstState::Pending,
            since: now,
            pressed: None,
            held: Duration::ZERO,
            is_intended: false,
            permit: Permit::NotYet,
            limit: None,
            warning: None,
            progress: Progress::new(),
            coding: None,
            grant: None,
            paths: MediaPaths::default(),
            silent_since: None,
            heard_at: now,
        }
    }

    pub(super) fn is_keyed(&self) -> bool {
        self.target.is_some()
    }

    /// Ends the press. Returns false if the key was up.
    pub(super) fn end_press(&mut self, now: Instant) -> bool {
        let Some(pressed) = self.pressed.take() else { return false };
        self.held += now - pressed;
        self.is_intended |= pressed + SHORTEST_PRESS <= now;
        true
    }

    /// Enters `state`, and starts its timer.
    pub(super) fn enter(&mut self, cx: &Context, state: BurstState) {
        (self.state, self.since) = (state, cx.now);
    }

    /// A burst that has released the floor has no talk limit while it waits for evidence.
    pub(super) fn talk_limit(&self) -> Option<Instant> {
        self.limit.filter(|_| self.state != BurstState::Confirming)
    }

    /// When the present state times out.
    pub(super) fn deadline(&self, round_trip: Duration) -> Option<(Timer, Instant)> {
        let (timer, wait) = match self.state {
            BurstState::Pending | BurstState::Requesting | BurstState::Queued => {
                (Timer::Grant, GRANT_WAIT + 3 * round_trip.saturating_sub(USUAL_ROUND_TRIP))
            }
            BurstState::QueuedMuted => return None,
            BurstState::Sending => (Timer::FrameWatchdog, FRAME_WAIT),
            BurstState::Confirming => (Timer::DeliveryConfirmation, CONFIRM_WAIT + 2 * round_trip),
        };
        Some((timer, self.since + wait))
    }

    /// Starts a pass. Returns where in the speech it begins.
    pub(super) fn send(&mut self, cx: &mut Context, coding: Coding) -> Duration {
        let from = self.progress.begin_pass();
        if let Some(target) = &mut self.target {
            target.is_encrypted |= coding.protection.is_some();
        }
        self.enter(cx, BurstState::Sending);
        self.coding = Some(coding.clone());
        cx.voice(VoiceOrder::Send { coding, from });
        from
    }

    /// Stops sending until the floor has been requested and granted again.
    pub(super) fn request_again(&mut self, cx: &mut Context) {
        cx.voice(VoiceOrder::Hold);
        self.enter(cx, BurstState::Pending);
        (self.paths, self.silent_since) = (MediaPaths::default(), None);
    }

    pub(super) fn permit(&mut self, cx: &mut Context) {
        self.permit = Permit::Granted;
        if self.pressed.is_some() {
            cx.voice(VoiceOrder::Tone(Tone::TalkPermit));
        }
        cx.emit(Event::Floor(Floor::Granted { seconds: self.seconds_left(cx.now) }));
    }

    pub(super) fn seconds_left(&self, now: Instant) -> u64 {
        let left = self.limit.map_or(Duration::ZERO, |limit| limit.saturating_duration_since(now));
        left.as_secs_f32().round() as u64
    }
}
