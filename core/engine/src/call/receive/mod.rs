//! Receiving a call that may arrive on both bearers.
//!
//! Each bearer's packets are sorted into [`copies`] of bursts. The [`selector`] chooses the copy to
//! play, so that the standby's fills what the live bearer lacks. The [`merger`] gives the orders to
//! the media pipeline, and counts what came on neither.

mod copies;
mod copy;
mod cursor;
mod floor;
mod loss_window;
mod merger;
mod selector;
mod stream;
mod time;

use std::time::Instant;

use epoc_wire::Number;

pub(super) use self::selector::HeardCall;
use self::{
    copy::End,
    floor::{FloorDisplay, RemoteFloor},
    loss_window::LossWindow,
    merger::Merger,
    time::{Clock, JITTER, MAX_LAG, Micros, duration, ms},
};
use crate::{
    context::Context,
    event::{Bearer, Floor, Talker},
    evidence::MissingVoice,
    notice::FloorNotice,
    per_bearer::PerBearer,
    session::Leg,
    stored::ControlState,
    voice::{Coding, Packet},
};

/// The standby's copy of our own voice, and of a call that has ended, may come for this long.
const STANDBY_TAIL: Micros = ms(1000);
/// A leg that is set up this soon after its call has ended on the other bearer brings the same call.
const LATE_LEG: Micros = ms(2000);
/// A floor that became idle after this much silence may have timed out while the talker went on.
const TIMED_OUT: Micros = ms(3000);

#[derive(Default)]
pub(super) struct Receiver {
    clock: Clock,
    states: PerBearer<ReceiveState>,
    merger: Merger,
    listening: Listening,
    display: FloorDisplay,
    /// The display shows the standby's burst, and waits for its end.
    is_display_held: bool,
    /// When we last sent voice.
    sent: Option<Micros>,
    /// With the time of its latest packet.
    missing: Option<(MissingVoice, Micros)>,
    wake: Option<Micros>,
}

#[derive(Clone, Copy, Default)]
enum Listening {
    #[default]
    Off,
    To(HeardCall),
    /// The network has ended the call, and the standby's copy of its last words may still be coming.
    ToTail(HeardCall, Micros),
}

/// What one bearer's leg has brought.
#[derive(Default)]
struct ReceiveState {
    floor: RemoteFloor,
    loss: LossWindow,
    last_packet: Option<Micros>,
    /// When the floor timed out, and who had it.
    timed_out: Option<(Micros, Option<Number>)>,
}

impl Receiver {
    /// Opens the loudspeaker for a call, or takes the call's new coding.
    pub(super) fn listen(&mut self, cx: &mut Context, call: HeardCall, coding: &Coding) {
        self.stop_tail(cx);
        self.listening = Listening::To(call);
        if self.merger.open_copy().is_none() {
            self.merger.listen(cx, coding);
        }
    }

    /// Follows the call to another bearer, and learns whether we are sending.
    pub(super) fn update(&mut self, now: Instant, call: Option<HeardCall>, is_sending: bool) {
        if let (Listening::To(old), Some(call)) = (&mut self.listening, call) {
            *old = call;
        }
        if is_sending {
            self.sent = Some(self.clock.read(now));
        }
    }

    /// Holds a packet of either bearer for [`play`](Self::play).
    pub(super) fn handle_voice(&mut self, now: Instant, bearer: Bearer, leg: &Leg, packet: Packet) {
        let now = self.clock.read(now);
        let is_live = self.call().is_some_and(|call| call.bearer == bearer);
        let state = &mut self.states[bearer];
        // The network may relay our own voice to our other leg, which cannot tell it from an unnamed talker's.
        let is_named = matches!(state.floor.state, Some(Floor::Taken { number: Some(_), .. }));
        let may_be_ours = |sent| now == sent || !is_named && now < sent + STANDBY_TAIL;
        if !is_live && self.sent.is_some_and(may_be_ours) {
            return;
        }
        let (ssrc, sequence, is_mixed) = (packet.ssrc, packet.sequence, state.floor.is_shared());
        let copies = &mut self.merger.copies;
        let Some(id) = copies.handle_packet(now, (bearer, leg), is_mixed, packet) else { return };
        // When several talk at once, one of them is enough to judge the bearer by.
        if copies.get(id).and_then(|copy| copy.voice.as_ref()).is_some_and(|it| it.ssrc == ssrc) {
            state.loss.count(id, sequence);
        }
        (state.last_packet, state.timed_out) = (Some(now), None);
        self.missing.take_if(|_| is_live);
    }

    /// Plays what is ready. While `is_pressing`, the app is being told of our own press.
    pub(super) fn play(&mut self, cx: &mut Context, is_pressing: bool) {
        self.wake = None;
        let Some(call) = self.call().filter(|_| cx.control == ControlState::Active) else { return };
        let now = self.clock.read(cx.now);
        let progress = self.merger.play(cx, now, call, false);
        self.wake = progress.wake;
        let Listening::To(_) = self.listening else { return };
        let is_stalled = self.states[call.bearer].last_packet.is_none_or(|at| at + JITTER <= now);
        if progress.from_standby > 0 && is_stalled {
            self.count_missing(cx.now, now, progress.from_standby);
        }
        let standby = call.bearer.other();
        let held_until = self.merger.open_copy().filter(|copy| copy.bearer == standby);
        let held_until = held_until.map(|it| it.last_activity() + MAX_LAG).filter(|&it| now < it);
        let was_held = std::mem::replace(&mut self.is_display_held, held_until.is_some());
        self.wake = self.wake.into_iter().chain(held_until).min();
        let floor = |bearer| &self.states[bearer].floor;
        match (was_held, self.is_display_held) {
            _ if is_pressing => {}
            (_, true) if progress.began_on_standby && !self.display.is_taken() => {
                self.display.show(cx, floor(standby));
            }
            (true, false) if floor(call.bearer).state.is_none() => {
                self.display.show(cx, floor(standby));
            }
            (true, false) => self.display.show(cx, floor(call.bearer)),
            _ => {}
        }
    }

    /// Takes `Taken`, `Shared` and `Idle`, from either bearer.
    pub(super) fn handle_floor(&mut self, cx: &Context, bearer: Bearer, notice: FloorNotice) {
        let now = self.clock.read(cx.now);
        let (ReceiveState { floor, timed_out, .. }, copies) =
            (&mut self.states[bearer], &mut self.merger.copies);
        floor.update(cx, notice);
        let earlier = timed_out.take();
        if let Some(Floor::Taken { number, .. }) = floor.state {
            return copies.handle_taken(now, bearer, number.filter(|_| !floor.is_shared()));
        }
        match (copies.latest(bearer).filter(|copy| copy.end.is_none()), earlier) {
            (Some(copy), _) if copy.taken.is_some() && copy.last_activity() + TIMED_OUT <= now => {
                *timed_out = Some((now, copy.talker));
            }
            // This is the network's own Idle, so the talker has gone on until now.
            (None, Some((since, talker))) => copies.handle_taken(since, bearer, talker),
            _ => {}
        }
        copies.end(bearer, End::Released(now));
    }

    /// The floor is ours. Returns true if nobody else holds it too.
    pub(super) fn handle_grant(&mut self, cx: &mut Context, bearer: Bearer) -> bool {
        let is_alone = !self.states[bearer].floor.includes_us();
        if is_alone {
            // Our own grant says nothing of how long the last talker went on.
            self.states[bearer].timed_out = None;
            self.handle_floor(cx, bearer, FloorNotice::Idle);
            self.states[bearer].timed_out = None;
            self.display.show_talkers(cx, &self.states[bearer].floor);
        }
        is_alone
    }

    /// Tells the app and the media pipeline who talks on the call's bearer, if that has changed.
    pub(super) fn show_floor(&mut self, cx: &mut Context, live: Bearer) {
        if !(self.is_display_held && self.display.is_taken()) {
            self.display.show(cx, &self.states[live].floor);
        }
    }

    /// The app has had an event about our own press, so the next floor state is shown even if it is unchanged.
    pub(super) fn forget_shown_floor(&mut self) {
        self.display.forget_state();
    }

    /// What the old bearer missed must not count against the new one, and its copy is left.
    pub(super) fn handle_switch(&mut self) {
        self.missing = None;
        self.merger.handle_switch();
    }

    /// The bearer's leg has gone, or has been replaced. Its voice is kept only for the call that is heard.
    pub(super) fn reset(&mut self, now: Instant, bearer: Bearer) {
        self.end_leg(now, bearer);
        self.merger.discard(bearer, self.call());
    }

    /// We are dialling a leg, for which the network has buffered none of the bursts that are over.
    pub(super) fn handle_dial(&mut self, now: Instant, bearer: Bearer) {
        self.reset(now, bearer);
        self.merger.copies.stop_awaiting_earlier(bearer, self.clock.read(now));
    }

    /// No more comes on the bearer's leg.
    pub(super) fn end_leg(&mut self, now: Instant, bearer: Bearer) {
        let old = std::mem::take(&mut self.states[bearer]);
        if old.floor.state.is_some() || old.last_packet.is_some() {
            let now = self.clock.read(now);
            self.merger.copies.end(bearer, End::Cut(now));
            self.merger.copies.stop_awaiting(bearer, now);
        }
    }

    /// Whether a call that we are not in has voice that was not played as part of another.
    pub(super) fn has_new_voice(&mut self, now: Instant, call: HeardCall) -> bool {
        self.merger.has_new_voice(self.clock.read(now), call)
    }

    /// The network is ending the call. Listening goes on for a moment if the standby may lag behind.
    pub(super) fn await_tail(&mut self, now: Instant) {
        let (Listening::To(call), now) = (self.listening, self.clock.read(now)) else { return };
        let copies = &self.merger.copies;
        let is_talking = copies.latest(call.bearer.other()).is_some_and(|it| it.end.is_none());
        let is_awaited = copies.latest(call.bearer).is_some_and(|copy| {
            copy.end.is_some_and(|end| now < end.at() + MAX_LAG) && copies.twin(copy).is_none()
        });
        if is_talking || is_awaited {
            self.listening = Listening::ToTail(call, now + STANDBY_TAIL);
        }
    }

    /// The call whose tail is awaited, and until when.
    pub(super) fn tail(&self) -> Option<(HeardCall, Instant)> {
        let Listening::ToTail(call, until) = self.listening else { return None };
        Some((call, self.clock.instant(until)?))
    }

    pub(super) fn stop_tail(&mut self, cx: &mut Context) {
        if let Listening::ToTail(call, _) = self.listening {
            self.stop(cx, call);
        }
    }

    pub(super) fn end_call(&mut self, cx: &mut Context, bearer: Bearer) {
        self.end_leg(cx.now, bearer);
        (self.display, self.is_display_held, self.missing) = Default::default();
        if let Listening::To(call) = self.listening {
            self.stop(cx, call);
        }
    }

    pub(super) fn floor(&self, bearer: Bearer) -> Floor {
        self.states[bearer].floor.state.clone().unwrap_or(Floor::Idle)
    }

    /// The floor of the call on `bearer`, as the listener hears it.
    pub(super) fn heard_floor(&self, bearer: Bearer) -> Floor {
        match self.floor(bearer) {
            Floor::Idle if self.is_display_held => self.floor(bearer.other()),
            floor => floor,
        }
    }

    pub(super) fn talkers(&self) -> &[Talker] {
        self.display.talkers()
    }

    /// Whether the floor is idle on both bearers.
    pub(super) fn is_quiet(&self) -> bool {
        [Bearer::Cellular, Bearer::Radio].into_iter().all(|on| self.floor(on) == Floor::Idle)
    }

    pub(super) fn missing_voice(&self) -> Option<MissingVoice> {
        self.missing.map(|(missing, _)| missing)
    }

    pub(super) fn take_loss(&mut self, bearer: Bearer) -> Option<u16> {
        self.states[bearer].loss.take()
    }

    /// While the floor is taken on `bearer`: since when no voice has come, and whether this burst has had any.
    pub(super) fn silence(&self, bearer: Bearer) -> Option<(Instant, bool)> {
        let copy = self.merger.copies.latest(bearer)?;
        let since = self.clock.instant(copy.last_activity())?;
        (copy.taken.is_some() && copy.end.is_none()).then_some((since, copy.voice.is_some()))
    }

    /// When [`play`](Self::play) has something to do, even if no packet comes.
    pub(super) fn deadline(&self) -> Option<Instant> {
        self.clock.instant(self.wake?)
    }

    fn call(&self) -> Option<HeardCall> {
        match self.listening {
            Listening::Off => None,
            Listening::To(call) | Listening::ToTail(call, _) => Some(call),
        }
    }

    /// Plays what is still held, and closes the loudspeaker.
    fn stop(&mut self, cx: &mut Context, call: HeardCall) {
        let now = self.clock.read(cx.now);
        if cx.control == ControlState::Active {
            self.merger.play(cx, now, call, true);
        }
        for bearer in [Bearer::Cellular, Bearer::Radio] {
            self.merger.copies.stop_awaiting(bearer, now + LATE_LEG);
        }
        self.merger.stop_listening(cx, call);
        (self.listening, self.wake) = (Listening::Off, None);
    }

    fn count_missing(&mut self, instant: Instant, now: Micros, speech: Micros) {
        let fresh = MissingVoice { since: instant, speech: Default::default() };
        let (missing, latest) = self.missing.get_or_insert((fresh, now));
        if std::mem::replace(latest, now) + MAX_LAG < now && !missing.is_significant() {
            missing.since = instant;
        }
        missing.speech += duration(speech);
    }
}
