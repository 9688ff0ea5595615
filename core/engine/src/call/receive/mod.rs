//! Receiving a call that may arrive on both bearers.
//!
//! The live bearer's voice is played, and the last seconds of the standby's are buffered. After a
//! switch, playing continues from the point where the old bearer stopped.

mod floor;
mod tracker;

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use self::{
    floor::{FloorDisplay, RemoteFloor},
    tracker::{BurstProgress, JITTER, LONGEST_BACKLOG, MAX_LAG, VoiceTracker},
};
use crate::{
    context::Context,
    event::{Bearer, Floor, Talker},
    evidence::MissingVoice,
    notice::FloorNotice,
    per_bearer::PerBearer,
    voice::{Packet, VoiceOrder},
};

/// Longer than it takes to find that the live bearer has missed something.
const BUFFERED_TIME: Duration = Duration::from_secs(3);
const MAX_BUFFERED: usize = 400;

#[derive(Default)]
pub(super) struct Receiver {
    states: PerBearer<ReceiveState>,
    /// What was played from the last bearer. The new one may still be repeating it.
    played: Option<BurstProgress>,
    missing: Option<MissingVoice>,
    display: FloorDisplay,
}

/// What one bearer's leg has brought.
#[derive(Default)]
struct ReceiveState {
    floor: RemoteFloor,
    voice: VoiceTracker,
    /// The voice that came while the leg was in standby.
    buffered: VecDeque<(BurstProgress, Packet)>,
}

impl Receiver {
    /// Takes a packet of the call that is heard.
    pub(super) fn play_voice(
        &mut self,
        cx: &mut Context,
        bearer: Bearer,
        rate: u32,
        packet: Packet,
    ) {
        let burst = self.states[bearer].track(rate, &packet);
        self.missing = None;
        self.play(cx, burst, packet);
    }

    /// Takes a packet of a leg in standby.
    pub(super) fn buffer_voice(&mut self, now: Instant, bearer: Bearer, rate: u32, packet: Packet) {
        let live = self.states[bearer.other()].voice.burst();
        let state = &mut self.states[bearer];
        let burst = state.track(rate, &packet);
        if state.voice.is_catching_up(now)
            && live.is_some_and(|live| {
                now < live.latest + LONGEST_BACKLOG && !live.is_same_burst(&burst)
            })
        {
            // The network buffered this for a leg that joined late, and we have played it already.
            state.buffered.clear();
            return self.missing = None;
        }
        if live.is_none_or(|live| live.is_behind(&burst)) {
            let since = live.map_or(now, |live| (live.latest + JITTER).max(now));
            // A few packets at the end of one burst say nothing about the next.
            self.missing.take_if(|old| !old.is_a_burst() && old.since + MAX_LAG < now);
            let missing = self.missing.get_or_insert(MissingVoice { since, packets: 0 });
            missing.packets = missing.packets.saturating_add(1);
        }
        while state.buffered.len() >= MAX_BUFFERED
            || state.buffered.front().is_some_and(|(_, old)| old.arrival + BUFFERED_TIME < now)
        {
            state.buffered.pop_front();
        }
        state.buffered.push_back((burst, packet));
    }

    /// Takes `Taken`, `Shared` and `Idle`, from either bearer.
    pub(super) fn handle_floor(&mut self, cx: &Context, bearer: Bearer, notice: FloorNotice) {
        let ReceiveState { floor, voice, .. } = &mut self.states[bearer];
        let before = floor.update(cx, notice);
        match (&before, &floor.state) {
            (_, Some(Floor::Idle)) => voice.finish_burst(),
            (Some(Floor::Idle | Floor::Taken { number: Some(_), .. }), now) if before != *now => {
                voice.forget_burst();
            }
            _ => {}
        }
    }

    /// The floor is ours. Returns true if nobody else holds it too.
    pub(super) fn handle_grant(&mut self, cx: &mut Context, bearer: Bearer) -> bool {
        let is_alone = !self.states[bearer].floor.includes_us();
        if is_alone {
            self.handle_floor(cx, bearer, FloorNotice::Idle);
            self.display.show_talkers(cx, &self.states[bearer].floor);
        }
        is_alone
    }

    /// Tells the app and the media pipeline who talks on the live bearer, if that has changed.
    pub(super) fn show_floor(&mut self, cx: &mut Context, live: Bearer) {
        self.display.show(cx, &self.states[live].floor);
    }

    /// The app has had an event about our own press, so the next floor state is shown even if it is unchanged.
    pub(super) fn forget_shown_floor(&mut self) {
        self.display.forget_state();
    }

    /// Plays what `bearer` brought and the other did not.
    pub(super) fn switch_to(&mut self, cx: &mut Context, bearer: Bearer) {
        self.played = self.states[bearer.other()].voice.burst().or(self.played);
        self.missing = None;
        while let Some((burst, packet)) = self.states[bearer].buffered.pop_front() {
            if cx.now <= packet.arrival + BUFFERED_TIME {
                self.play(cx, burst, Packet { arrival: cx.now, ..packet });
            }
        }
    }

    /// The bearer's leg has been replaced, so what the old leg brought is dropped.
    pub(super) fn reset(&mut self, bearer: Bearer) {
        self.states[bearer] = ReceiveState::default();
        self.missing = None;
    }

    /// The bearer has no leg, so nobody talks there.
    pub(super) fn forget_floor(&mut self, bearer: Bearer) {
        self.states[bearer].floor.state = None;
    }

    pub(super) fn end_call(&mut self, bearer: Bearer) {
        self.reset(bearer);
        (self.played, self.display) = Default::default();
    }

    pub(super) fn floor(&self, bearer: Bearer) -> Floor {
        self.states[bearer].floor.state.clone().unwrap_or(Floor::Idle)
    }

    pub(super) fn talkers(&self) -> &[Talker] {
        self.display.talkers()
    }

    /// Whether the floor is idle on both bearers.
    pub(super) fn is_quiet(&self) -> bool {
        [Bearer::Cellular, Bearer::Radio].into_iter().all(|on| self.floor(on) == Floor::Idle)
    }

    pub(super) fn missing_voice(&self) -> Option<MissingVoice> {
        self.missing
    }

    pub(super) fn forget_missing_voice(&mut self) {
        self.missing = None;
    }

    pub(super) fn take_loss(&mut self, bearer: Bearer) -> Option<u16> {
        self.states[bearer].voice.take_loss()
    }

    fn play(&mut self, cx: &mut Context, burst: BurstProgress, packet: Packet) {
        if !self.played.is_some_and(|played| played.covers(&burst)) {
            cx.voice(VoiceOrder::Play(packet));
        }
    }
}

impl ReceiveState {
    fn track(&mut self, clock_rate: u32, packet: &Packet) -> BurstProgress {
        self.voice.track(clock_rate, packet, self.floor.is_shared())
    }
}
