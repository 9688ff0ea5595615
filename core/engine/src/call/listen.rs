//! Hearing a call that may arrive on both bearers: play one, keep the last seconds of the other, and
//! on a switch go on from where the first broke off.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use crate::{
    bearer::{FloorNotice, PerBearer, Speaker},
    context::Context,
    event::{Bearer, Event, Floor, Talker},
    voice::{Packet, Voice, VoiceOrder},
};

/// Longer than it takes to find that the live bearer has missed something.
const KEPT_SPAN: Duration = Duration::from_secs(3);
const MAX_KEPT: usize = 400;
/// How far one bearer's voice may trail the other's.
const MAX_LAG: Duration = Duration::from_millis(700);
/// How old the voice may be that a network keeps for a leg while it is set up.
const LONGEST_BACKLOG: Duration = Duration::from_secs(8);
/// Better to hear this much twice than to lose a syllable.
const OVERLAP: Duration = Duration::from_millis(60);
/// A gap in the voice that is no longer than this raises no suspicion.
const JITTER: Duration = Duration::from_millis(150);
/// This many packets on the standby alone show that the live bearer is missing a burst.
const MISSED_PACKETS: u32 = 8;
/// Voice is poor if, of this many packets, more than `MAX_LOST` are lost.
const QUALITY_WINDOW: u16 = 100;
const MAX_LOST: u16 = 25;

#[derive(Default)]
pub(super) struct Listener {
    ears: PerBearer<Ear>,
    /// What the last bearer played, while the new one may still be repeating it.
    played: Option<Stream>,
    lack: Option<Lack>,
    /// The floor as the app last saw it; `None` after news of our own press.
    shown: Option<Floor>,
    /// The talkers as the app last saw them.
    listed: Vec<Talker>,
}

/// Voice that the standby has brought since the live bearer fell silent.
#[derive(Clone, Copy)]
pub(super) struct Lack {
    /// From when the live bearer's silence is more than jitter.
    pub(super) since: Instant,
    packets: u32,
}

#[derive(Default)]
struct Ear {
    /// Who the network says is talking; `None` before it has said anything.
    floor: Option<Floor>,
    /// All who talk but us.
    speakers: Vec<Speaker>,
    /// Several may talk at once, and whether we are one of them.
    is_shared: bool,
    with_us: bool,
    stream: Option<Stream>,
    first_voice: Option<Instant>,
    /// How far the latest packet's speech lies from that of the stream's first, either way.
    reach: Duration,
    kept: VecDeque<(Stream, Packet)>,
    /// The first sequence number of the quality window, and the packets received in it.
    window: Option<(u16, u16)>,
    is_poor: bool,
}

/// One burst on one bearer, as of its latest packet.
#[derive(Clone, Copy)]
struct Stream {
    ssrc: u32,
    began: Instant,
    first_timestamp: u32,
    latest: Instant,
    /// How far into the burst it has come.
    position: Duration,
    /// The network has said that the burst is over.
    finished: bool,
}

impl Listener {
    pub(super) fn handle_voice(
        &mut self,
        cx: &mut Context,
        (bearer, is_live): (Bearer, bool),
        clock_rate: u32,
        packet: Packet,
    ) {
        let stream = self.ears[bearer].follow(clock_rate, &packet);
        if is_live {
            self.lack = None;
            return self.play(cx, stream, packet);
        }
        let live = self.ears[bearer.other()].stream;
        if self.ears[bearer].is_catching_up(cx.now)
            && live.is_some_and(|live| {
                cx.now < live.latest + LONGEST_BACKLOG && !live.is_same_burst(&stream)
            })
        {
            // The network kept this for a leg that came late, and we have heard it live.
            self.ears[bearer].kept.clear();
            return self.lack = None;
        }
        if live.is_none_or(|live| live.is_behind(&stream)) {
            let since = live.map_or(cx.now, |live| (live.latest + JITTER).max(cx.now));
            // A few packets at the end of one burst say nothing about the next.
            self.lack.take_if(|lack| !lack.is_a_burst() && lack.since + MAX_LAG < cx.now);
            let lack = self.lack.get_or_insert(Lack { since, packets: 0 });
            lack.packets = lack.packets.saturating_add(1);
        }
        let kept = &mut self.ears[bearer].kept;
        while kept.len() >= MAX_KEPT
            || kept.front().is_some_and(|(_, old)| old.arrival + KEPT_SPAN < cx.now)
        {
            kept.pop_front();
        }
        kept.push_back((stream, packet));
    }

    /// Takes `Taken`, `Shared` and `Idle`, from either bearer.
    pub(super) fn handle_floor(&mut self, cx: &Context, bearer: Bearer, notice: FloorNotice) {
        let ear = &mut self.ears[bearer];
        (ear.speakers, ear.is_shared, ear.with_us) = match notice {
            FloorNotice::Taken(speaker) => (vec![speaker], false, false),
            FloorNotice::Shared { others, with_us } => (others, true, with_us),
            _ => (Vec::new(), false, false),
        };
        for Speaker { talker: Talker { number, name, .. }, .. } in &mut ear.speakers {
            let listed = || cx.configuration()?.contacts.get(number.as_ref()?).cloned();
            *name = name.take().or_else(listed).filter(|name| !name.is_empty());
        }
        let floor = ear.speakers.first().map_or(Floor::Idle, |Speaker { talker, .. }| {
            Floor::Taken { number: talker.number, name: talker.name.clone() }
        });
        match (&ear.floor, &floor, &mut ear.stream) {
            (_, Floor::Idle, Some(stream)) => stream.finished = true,
            (Some(Floor::Idle | Floor::Taken { number: Some(_), .. }), ..)
                if ear.floor.as_ref() != Some(&floor) =>
            {
                ear.stream = None;
            }
            _ => {}
        }
        ear.floor = Some(floor);
    }

    /// The floor is ours. Returns true if that means that nobody else talks.
    pub(super) fn handle_grant(&mut self, cx: &mut Context, bearer: Bearer) -> bool {
        let is_alone = !self.ears[bearer].with_us;
        if is_alone {
            self.handle_floor(cx, bearer, FloorNotice::Idle);
            self.list_talkers(cx, bearer);
        }
        is_alone
    }

    /// Tells the app and the media pipeline who talks on the live bearer, if that has changed.
    pub(super) fn show_floor(&mut self, cx: &mut Context, live: Bearer) {
        let Ear { speakers, is_shared, with_us, .. } = &self.ears[live];
        if *is_shared {
            let voice = |it: &Speaker| Voice { ssrc: it.ssrc, number: it.talker.number };
            cx.voice(VoiceOrder::Mix(speakers.iter().map(voice).collect()));
        }
        if !with_us {
            self.show_state(cx, live);
        }
        self.list_talkers(cx, live);
    }

    pub(super) fn talkers(&self) -> &[Talker] {
        &self.listed
    }

    fn list_talkers(&mut self, cx: &mut Context, live: Bearer) {
        let Ear { speakers, with_us, .. } = &self.ears[live];
        let talkers = || speakers.iter().map(|speaker| &speaker.talker);
        let says_more = speakers.len() + usize::from(*with_us) > 1
            || talkers().any(|talker| talker.alias.is_some() || talker.position.is_some());
        if (says_more || !self.listed.is_empty()) && talkers().ne(&self.listed) {
            self.listed = talkers().cloned().collect();
            cx.emit(Event::Talkers { talkers: self.listed.clone() });
        }
    }

    fn show_state(&mut self, cx: &mut Context, live: Bearer) {
        let Some(floor) = self.ears[live].floor.clone() else { return };
        let before = self.shown.replace(floor.clone());
        if before.as_ref() == Some(&floor) {
            return;
        }
        match (&before, &floor) {
            (_, Floor::Taken { .. }) if self.ears[live].is_shared => {}
            (Some(Floor::Taken { number: Some(_), .. }), Floor::Taken { number, .. })
            | (_, Floor::Taken { number: number @ Some(_), .. }) => {
                cx.voice(VoiceOrder::Talker(*number));
            }
            (_, Floor::Idle) => cx.voice(VoiceOrder::TalkerDone),
            _ => {}
        }
        cx.emit(Event::Floor(floor));
    }

    /// The app is hearing about our own press, so the next state is news even if it is the old one.
    pub(super) fn forget_shown(&mut self) {
        self.shown = None;
    }

    /// Plays what `bearer` brought that the other did not.
    pub(super) fn switch_to(&mut self, cx: &mut Context, bearer: Bearer) {
        self.played = self.ears[bearer.other()].stream.or(self.played);
        self.lack = None;
        while let Some((stream, packet)) = self.ears[bearer].kept.pop_front() {
            if cx.now <= packet.arrival + KEPT_SPAN {
                self.play(cx, stream, Packet { arrival: cx.now, ..packet });
            }
        }
    }

    /// A leg has come or gone, and what the last one brought is no part of it.
    pub(super) fn reset(&mut self, bearer: Bearer) {
        self.ears[bearer] = Ear::default();
        self.lack = None;
    }

    /// The bearer has no leg: nobody talks there.
    pub(super) fn forget_leg(&mut self, bearer: Bearer) {
        self.ears[bearer].floor = None;
    }

    pub(super) fn end_call(&mut self, bearer: Bearer) {
        self.reset(bearer);
        (self.played, self.shown) = (None, None);
        self.listed.clear();
    }

    pub(super) fn floor(&self, bearer: Bearer) -> Floor {
        self.ears[bearer].floor.clone().unwrap_or(Floor::Idle)
    }

    pub(super) fn is_quiet(&self) -> bool {
        [Bearer::Cellular, Bearer::Radio].into_iter().all(|on| self.floor(on) == Floor::Idle)
    }

    pub(super) fn lack(&self) -> Option<Lack> {
        self.lack
    }

    /// True once for each stretch of poor voice.
    pub(super) fn take_poor_voice(&mut self, bearer: Bearer) -> bool {
        std::mem::take(&mut self.ears[bearer].is_poor)
    }

    fn play(&mut self, cx: &mut Context, stream: Stream, packet: Packet) {
        if !self.played.is_some_and(|played| played.covers(&stream)) {
            cx.voice(VoiceOrder::Play(packet));
        }
    }
}

impl Lack {
    /// Whether it is more than chance would lose.
    pub(super) fn is_a_burst(&self) -> bool {
        self.packets >= MISSED_PACKETS
    }
}

impl Ear {
    fn follow(&mut self, clock_rate: u32, packet: &Packet) -> Stream {
        // Of talkers who overlap, one is enough to judge the bearer by.
        if let Some(followed) = self.stream.filter(|it| self.is_shared && it.ssrc != packet.ssrc)
            && packet.arrival < followed.latest + JITTER
        {
            return followed;
        }
        let goes_on = |stream: &Stream| {
            stream.ssrc == packet.ssrc
                && !(stream.finished && packet.marker)
                && packet.arrival < stream.latest + KEPT_SPAN
        };
        let mut stream = self.stream.filter(goes_on).unwrap_or_else(|| {
            self.window = None;
            Stream {
                ssrc: packet.ssrc,
                began: packet.arrival,
                first_timestamp: packet.timestamp,
                latest: packet.arrival,
                position: Duration::ZERO,
                finished: false,
            }
        });
        let ticks = packet.timestamp.wrapping_sub(stream.first_timestamp).cast_signed();
        self.reach = Duration::from_secs(ticks.unsigned_abs().into()) / clock_rate.max(1);
        // The first packet to arrive need not be the first that was spoken.
        if ticks < 0 && self.reach < LONGEST_BACKLOG {
            stream.first_timestamp = packet.timestamp;
        }
        let position = if ticks > 0 { self.reach } else { Duration::ZERO };
        (stream.latest, stream.position) = (packet.arrival, position);
        self.stream = Some(stream);
        self.first_voice.get_or_insert(packet.arrival);
        self.judge_quality(packet.sequence);
        stream
    }

    /// Whether the leg's first voice is coming faster than anyone speaks. Sent all at once, it comes in any order.
    fn is_catching_up(&self, now: Instant) -> bool {
        self.first_voice.is_some_and(|first| now < first + MAX_LAG)
            && self.stream.is_some_and(|stream| now + OVERLAP < stream.began + self.reach)
    }

    fn judge_quality(&mut self, sequence: u16) {
        let (first, received) = self.window.get_or_insert((sequence, 0));
        *received = received.saturating_add(1);
        let expected = sequence.wrapping_sub(*first).cast_signed().saturating_add(1);
        if expected.unsigned_abs() >= QUALITY_WINDOW {
            // Further than two windows is a jump in the numbers, not a loss.
            let is_run = (0..2 * QUALITY_WINDOW.cast_signed()).contains(&expected);
            self.is_poor = is_run && expected.unsigned_abs().saturating_sub(*received) > MAX_LOST;
            self.window = None;
        }
    }
}

impl Stream {
    /// Whether this stream, as played, surely held the speech that the other bearer's has come to.
    fn covers(&self, other: &Self) -> bool {
        if self.is_same_burst(other) {
            self.finished || other.position + OVERLAP <= self.position
        } else {
            other.latest + OVERLAP <= self.latest
        }
    }

    /// Whether the other bearer's stream has surely come further than this one.
    fn is_behind(&self, other: &Self) -> bool {
        if self.is_same_burst(other) {
            !self.finished && self.position < other.position
        } else {
            self.latest + MAX_LAG < other.latest
        }
    }

    fn is_same_burst(&self, other: &Self) -> bool {
        self.began.max(other.began) - self.began.min(other.began) <= MAX_LAG
            && other.latest <= self.latest + MAX_LAG
    }
}
