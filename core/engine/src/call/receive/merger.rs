//! Makes one run of speech of the two bearers' copies, and counts what came in neither.

use super::{
    copies::Copies,
    copy::{BurstCopy, End},
    cursor::Cursor,
    selector::{HeardCall, Selector, Step},
    stream::{HeldPacket, Point},
    time::{MAX_LAG, MIN_GAP, Micros, ms},
};
use crate::{
    context::Context,
    event::{Bearer, Event},
    voice::{BurstStatistics, Coding, Loss, Packet, VoiceOrder},
};

/// The media pipeline counts the packets lost in a gap up to this length, and we count longer ones.
const LONG_GAP: Micros = ms(1000);
/// A floor that is taken for less than this, with no voice, is an accidental press.
const SHORTEST_BURST: Micros = ms(250);
/// For a burst of which no packet came.
const USUAL_PACKET_TIME: Micros = ms(20);

#[derive(Default)]
pub(super) struct Merger {
    pub(super) copies: Copies,
    playing: Option<Playing>,
    /// The coding that the media pipeline expects.
    coding: Option<Coding>,
    has_switched: bool,
    /// Speech lost before this time has been counted.
    counted_until: Micros,
}

/// The copy that is being played, or was last.
struct Playing {
    id: u32,
    point: Point,
    /// Playing began with this copy, so what it lacks at its start is lost, up to this much.
    uncounted_start: Micros,
    /// Its packets did not go out with the floor messages that belong to them, so we name its talker
    /// to the media pipeline, and say when it ends.
    is_announced: bool,
    /// Its end has been dealt with.
    is_closed: bool,
}

/// What a call of [`Merger::play`] has done.
#[derive(Default)]
pub(super) struct Progress {
    /// How much speech it has played from the other bearer than the call's.
    pub(super) from_standby: Micros,
    /// It has begun a new burst there.
    pub(super) began_on_standby: bool,
    pub(super) wake: Option<Micros>,
}

impl Progress {
    fn wake_by(&mut self, time: Micros) {
        self.wake = Some(self.wake.map_or(time, |other| other.min(time)));
    }
}

impl Merger {
    pub(super) fn listen(&mut self, cx: &mut Context, coding: &Coding) {
        if self.coding.as_ref() != Some(coding) {
            self.coding = Some(coding.clone());
            cx.voice(VoiceOrder::Listen(coding.clone()));
        }
    }

    pub(super) fn stop_listening(&mut self, cx: &mut Context, call: HeardCall) {
        for copy in self.copies.iter_mut().filter(|copy| call.includes(copy)) {
            copy.voice.iter_mut().for_each(|voice| voice.held.clear());
        }
        self.copies.retain(|copy| copy.voice.is_some() || copy.end.is_none());
        self.playing.iter_mut().for_each(|playing| playing.is_closed = true);
        self.coding = None;
        cx.voice(VoiceOrder::StopListening);
    }

    pub(super) fn handle_switch(&mut self) {
        self.has_switched = true;
    }

    /// The copy that is being played, until its end.
    pub(super) fn open_copy(&self) -> Option<&BurstCopy> {
        self.copies.get(self.playing.as_ref().filter(|playing| !playing.is_closed)?.id)
    }

    /// Whether `call` has a burst that has not been played.
    pub(super) fn has_new_voice(&mut self, now: Micros, call: HeardCall) -> bool {
        self.prune(now, call, true);
        matches!(self.selector(now, call, true).next(), Step::Play(_))
    }

    /// Plays all that is ready. With `is_final`, nothing more is waited for.
    pub(super) fn play(
        &mut self,
        cx: &mut Context,
        now: Micros,
        call: HeardCall,
        is_final: bool,
    ) -> Progress {
        let mut progress = Progress::default();
        self.pass_late_packets(cx, call);
        loop {
            self.prune(now, call, is_final);
            match self.selector(now, call, is_final).next() {
                Step::Play(id) => self.play_packet(cx, now, call, id, &mut progress),
                Step::Wait(until) => break progress.wake_by(until),
                Step::Idle => break self.close_if_ended(cx, now, call, is_final, &mut progress),
            }
        }
        self.count_silent_bursts(cx, now, call, is_final, &mut progress);
        progress
    }

    fn cursor(&self) -> Option<Cursor<'_>> {
        let playing = self.playing.as_ref()?;
        Cursor::new(&self.copies, playing.id, playing.point)
    }

    fn selector(&self, now: Micros, call: HeardCall, is_final: bool) -> Selector<'_> {
        let cursor = self.cursor().filter(|cursor| call.includes(cursor.copy));
        let Self { copies, has_switched, .. } = self;
        Selector { now, call, copies, cursor, has_switched: *has_switched, is_final }
    }

    /// Reordered packets go straight to the jitter buffer, which may still have time to play them.
    fn pass_late_packets(&mut self, cx: &mut Context, call: HeardCall) {
        let Some(Cursor { copy: &BurstCopy { id, bearer, .. }, point, .. }) = self.cursor() else {
            return;
        };
        for copy in self.copies.iter_mut().filter(|it| it.bearer == bearer && call.includes(it)) {
            let (Some(voice), Some(first)) = (&mut copy.voice, copy.played_from) else { continue };
            let is_late = |held: &mut HeldPacket| copy.id != id || held.point.index <= point.index;
            while let Some(held) = voice.held.pop_front_if(is_late) {
                if held.point.index >= first && self.coding.as_ref() == Some(&voice.coding) {
                    cx.voice(VoiceOrder::Play(held.packet));
                }
            }
        }
    }

    /// Drops the packets whose speech has been played from another copy.
    fn prune(&mut self, now: Micros, call: HeardCall, is_final: bool) {
        self.copies.update(now, is_final);
        for at in 0.. {
            let Some(copy) = self.copies.iter().nth(at) else { return };
            let Some(voice) = copy.voice.as_ref().filter(|_| call.includes(copy)) else { continue };
            let is_passed =
                |held: &&HeldPacket| copy.passed.is_some_and(|at| held.point.due <= at + MAX_LAG);
            let passed = voice.held.iter().take_while(is_passed).count();
            let covered = self.cursor().map_or(0, |cursor| cursor.covered(copy));
            if let Some(voice) = self.copies.iter_mut().nth(at).and_then(|it| it.voice.as_mut()) {
                voice.held.drain(..passed.max(covered));
            }
        }
    }

    fn play_packet(
        &mut self,
        cx: &mut Context,
        now: Micros,
        call: HeardCall,
        id: u32,
        progress: &mut Progress,
    ) {
        let front = |copy: &mut BurstCopy| copy.voice.as_mut()?.held.pop_front();
        let Some(held) = self.copies.get_mut(id).and_then(front) else { return };
        let gap = match self.cursor().filter(|cursor| cursor.copy.id == id) {
            Some(Cursor { voice, point, .. }) => {
                let skipped = (held.point.index - point.index - 1) * voice.packet_time;
                let gap = Some(skipped).filter(|&skipped| skipped >= LONG_GAP);
                // Part of it may have been counted when the floor timed out.
                gap.inspect(|_| cx.voice(VoiceOrder::Splice))
                    .map_or(0, |gap| gap.min(held.point.due - point.due.max(self.counted_until)))
            }
            None => self.change_copy(cx, now, call, id, &held, progress),
        };
        let Some(copy) = self.copies.get(id) else { return };
        let (Some(voice), Some(playing)) = (&copy.voice, &mut self.playing) else { return };
        if self.coding.as_ref() != Some(&voice.coding) {
            self.coding = Some(voice.coding.clone());
            cx.voice(VoiceOrder::Listen(voice.coding.clone()));
        }
        if playing.is_announced && playing.point.index == held.point.index && !voice.is_mixed {
            cx.voice(VoiceOrder::Talker(copy.talker));
        }
        playing.point = held.point;
        cx.voice(VoiceOrder::Play(Packet { arrival: cx.now, ..held.packet }));
        report_loss(cx, copy, gap, 0);
        if copy.bearer != call.bearer {
            progress.from_standby += voice.packet_time;
        }
    }

    /// Goes over to the copy `id`, at `first`. Returns how much speech is lost before that packet.
    fn change_copy(
        &mut self,
        cx: &mut Context,
        now: Micros,
        call: HeardCall,
        id: u32,
        first: &HeldPacket,
        progress: &mut Progress,
    ) -> Micros {
        let Some(copy) = self.copies.get(id) else { return 0 };
        let (bearer, burst, cursor) = (copy.bearer, copy.burst, self.cursor());
        let changes_bearer = cursor.is_some_and(|it| it.copy.bearer != bearer);
        let splice = cursor.filter(|cursor| cursor.overlaps(copy));
        let is_splice = splice.is_some();
        let gap = match (splice, &copy.voice) {
            (Some(cursor), _) => cursor.distance(copy, first.point).least(),
            (None, voice) => voice.as_ref().map_or(0, |it| it.position(first.point.index)),
        };
        let old = cursor.map(|cursor| (cursor.copy.burst, cursor.voice.last_arrival));
        let next = copy.taken.unwrap_or(first.arrival);
        self.close(cx, (!is_splice).then_some(next));
        let counted = old.map_or(0, |(_, last)| last).max(self.counted_until);
        for copy in self.copies.iter_mut() {
            if copy.id == id {
                let from = if is_splice { first.point.index } else { i64::MIN };
                (copy.played_from, copy.passed) = (Some(from), None);
            } else if !is_splice && copy.burst != burst && Some(copy.burst) == old.map(|it| it.0) {
                copy.passed = Some(now);
            }
        }
        if is_splice {
            cx.voice(VoiceOrder::Splice);
        }
        progress.began_on_standby |= bearer != call.bearer && !is_splice;
        self.has_switched = false;
        self.playing = Some(Playing {
            id,
            point: first.point,
            uncounted_start: match (is_splice, old) {
                (true, _) => 0,
                (false, Some(_)) => (first.arrival - counted).max(0),
                (false, None) => Micros::MAX,
            },
            is_announced: changes_bearer || bearer != call.bearer || first.arrival < now,
            is_closed: false,
        });
        if gap >= MIN_GAP { gap } else { 0 }
    }

    /// A tail that seems lost is counted only once the other copy has had time to bring it.
    fn close_if_ended(
        &mut self,
        cx: &mut Context,
        now: Micros,
        call: HeardCall,
        is_final: bool,
        progress: &mut Progress,
    ) {
        let Some(copy) = self.open_copy() else { return };
        let Some(end) = copy.end.map(End::at).or(is_final.then_some(now)) else { return };
        let may_come = match self.copies.twin(copy) {
            Some(twin) => twin.end.is_none(),
            None => call.expects_copy && copy.taken.is_some_and(|taken| end < taken + MAX_LAG),
        };
        if may_come && !is_final && copy.lost_at_end(end) > 0 && now < end + MAX_LAG {
            return progress.wake_by(end + MAX_LAG);
        }
        self.close(cx, Some(end));
    }

    /// Counts what the playing copy has lost at its start. If the burst is over, which it was by
    /// `over` at the latest, this counts its lost tail too.
    fn close(&mut self, cx: &mut Context, over: Option<Micros>) {
        let Some(playing) = self.playing.as_mut().filter(|it| !it.is_closed) else { return };
        playing.is_closed = true;
        let Some(copy) = self.copies.get(playing.id) else { return };
        let has_all = |twin: &BurstCopy| {
            matches!(twin.end, Some(End::Released(at)) if twin.lost_at_end(at) == 0)
                && twin.last_activity() <= copy.last_activity() + MAX_LAG
        };
        let end = over.map(|over| copy.end.map_or(over, End::at));
        let end = end.filter(|_| !self.copies.twin(copy).is_some_and(has_all));
        let tail = end.map_or(0, |end| copy.lost_at_end(end));
        report_loss(cx, copy, copy.lost_at_start().min(playing.uncounted_start), tail);
        if tail > 0 {
            self.counted_until = copy.last_activity() + tail;
        }
        if playing.is_announced && over.is_some() {
            cx.voice(VoiceOrder::TalkerDone);
        }
    }

    /// Reports each time that the floor was taken and no voice came on either bearer.
    fn count_silent_bursts(
        &mut self,
        cx: &mut Context,
        now: Micros,
        call: HeardCall,
        is_final: bool,
        progress: &mut Progress,
    ) {
        let wait = if call.expects_copy && !is_final { MAX_LAG } else { 0 };
        let silent =
            |copy: &BurstCopy| Some((copy.taken?, copy.end?.at())).filter(|_| copy.voice.is_none());
        for copy in self.copies.iter().filter(|copy| copy.bearer == call.bearer) {
            let Some((taken, end)) = silent(copy) else { continue };
            let has_its_voice = |other: &BurstCopy| {
                let Some(voice) = other.voice.as_ref().filter(|_| call.includes(other)) else {
                    return false;
                };
                let is_standby = other.bearer != copy.bearer;
                let lag = if is_standby && self.copies.twin(other).is_none() { MAX_LAG } else { 0 };
                let lead = if other.talker == copy.talker { lag } else { 0 };
                (other.may_be_by(copy.talker) || voice.is_mixed)
                    && taken - lead <= voice.last_arrival
                    && voice.first_arrival < end + lag
            };
            if now < end + wait {
                progress.wake_by(end + wait);
            } else if end - taken >= SHORTEST_BURST && !self.copies.iter().any(has_its_voice) {
                let lost = packets(end - taken, USUAL_PACKET_TIME);
                let number = copy.talker;
                cx.emit(Event::Heard(BurstStatistics { number, lost, ..Default::default() }));
                self.counted_until = end;
            }
        }
        self.copies.retain(|copy| silent(copy).is_none_or(|(_, end)| now < end + wait));
    }

    /// Drops the voice that `bearer` holds and `call` does not include.
    pub(super) fn discard(&mut self, bearer: Bearer, call: Option<HeardCall>) {
        let is_wanted = |copy: &BurstCopy| call.is_some_and(|call| call.includes(copy));
        for copy in self.copies.iter_mut().filter(|it| it.bearer == bearer && !is_wanted(it)) {
            copy.voice.iter_mut().for_each(|voice| voice.held.clear());
        }
        if call.is_none() {
            self.copies.retain(|it| it.bearer != bearer || it.voice.is_some() || it.end.is_none());
        }
    }
}

fn report_loss(cx: &mut Context, copy: &BurstCopy, within: Micros, tail: Micros) {
    let packet_time = copy.voice.as_ref().map_or(USUAL_PACKET_TIME, |voice| voice.packet_time);
    let [within, tail] = [within, tail].map(|length| packets(length, packet_time));
    if within > 0 || tail > 0 {
        cx.voice(VoiceOrder::Lost(Loss { talker: copy.talker, within, tail }));
    }
}

fn packets(length: Micros, packet_time: Micros) -> u32 {
    ((length.max(0) + packet_time / 2) / packet_time).try_into().unwrap_or(u32::MAX)
}
