//! Sorts each bearer's packets and floor messages into copies of bursts, and pairs the copies.
//!
//! The bearers share no numbering, so copies are paired by talker, order and time of arrival.

use std::collections::VecDeque;

use epoc_wire::Number;

use super::{
    copy::{BurstCopy, End, Pairing, Start},
    stream::PacketStream,
    time::{LONGEST_BACKLOG, MAX_LAG, MIN_GAP, Micros, OVERLAP, STALL, ms},
};
use crate::{event::Bearer, per_bearer::PerBearer, session::Leg, voice::Packet};

const MAX_COPIES: usize = 24;
/// The most packets that are held for one bearer.
const MAX_HELD: usize = 400;
/// Longer than it takes to find that the live bearer has missed a call.
const HOLD_TIME: Micros = ms(3000);
/// A burst's packets may come this long after the next talker has the floor.
const LATE_PACKETS: Micros = ms(300);
/// A network whose first bursts all lack the marker is taken never to set it.
const UNMARKED_BURSTS: u8 = 2;

#[derive(Default)]
pub(super) struct Copies {
    /// Oldest first.
    list: VecDeque<BurstCopy>,
    count: u32,
    /// How much later the radio's voice comes than cellular's, as of the last burst that was whole on both.
    radio_lag: Micros,
    markers: PerBearer<Markers>,
}

/// Whether a network marks the first packet of a burst.
#[derive(Default)]
struct Markers {
    has_seen_one: bool,
    bursts: u8,
}

impl Copies {
    pub(super) fn iter(&self) -> impl DoubleEndedIterator<Item = &BurstCopy> {
        self.list.iter()
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = &mut BurstCopy> {
        self.list.iter_mut()
    }

    pub(super) fn get(&self, id: u32) -> Option<&BurstCopy> {
        self.iter().rfind(|copy| copy.id == id)
    }

    pub(super) fn get_mut(&mut self, id: u32) -> Option<&mut BurstCopy> {
        self.list.iter_mut().rfind(|copy| copy.id == id)
    }

    pub(super) fn retain(&mut self, keep: impl FnMut(&BurstCopy) -> bool) {
        self.list.retain(keep);
    }

    pub(super) fn latest(&self, bearer: Bearer) -> Option<&BurstCopy> {
        self.iter().rfind(|copy| copy.bearer == bearer)
    }

    /// The other bearer's copy of the same burst.
    pub(super) fn twin(&self, of: &BurstCopy) -> Option<&BurstCopy> {
        self.iter().rfind(|copy| copy.burst == of.burst && copy.bearer != of.bearer)
    }

    /// How much later than cellular's this bearer's voice comes.
    pub(super) fn lag(&self, bearer: Bearer) -> Micros {
        if bearer == Bearer::Radio { self.radio_lag } else { 0 }
    }

    /// The floor is taken, or its talker is named.
    pub(super) fn handle_taken(&mut self, now: Micros, bearer: Bearer, talker: Option<Number>) {
        let is_open = |copy: &&mut BurstCopy| copy.end.is_none() && copy.may_be_by(talker);
        let copy = match self.latest_mut(bearer).filter(is_open) {
            Some(copy) => copy,
            None => {
                self.end(bearer, End::Released(now));
                self.begin(bearer, talker)
            }
        };
        copy.talker = talker.or(copy.talker);
        copy.taken.get_or_insert(now);
    }

    pub(super) fn end(&mut self, bearer: Bearer, end: End) {
        if let Some(copy) = self.latest_mut(bearer).filter(|copy| copy.end.is_none()) {
            copy.end = Some(end);
            self.radio_lag = self.measure_lag(bearer).unwrap_or(self.radio_lag);
        }
    }

    /// Holds the packet, and returns the id of its copy.
    pub(super) fn handle_packet(
        &mut self,
        now: Micros,
        (bearer, leg): (Bearer, &Leg),
        is_mixed: bool,
        packet: Packet,
    ) -> Option<u32> {
        self.markers[bearer].has_seen_one |= packet.marker;
        let id = match self.find(now, (bearer, leg), is_mixed, &packet) {
            Some(id) => id,
            None => self.begin_voice(now, (bearer, leg), is_mixed, &packet)?,
        };
        let ours = self.list.iter_mut().filter(|copy| copy.bearer == bearer);
        let mut room = MAX_HELD - 1;
        for held in ours.rev().filter_map(|copy| Some(&mut copy.voice.as_mut()?.held)) {
            held.drain(..held.len().saturating_sub(room));
            room -= held.len();
        }
        self.get_mut(id)?.voice.as_mut()?.push(now, packet);
        Some(id)
    }

    /// No copy of the bursts so far comes on `bearer` after `until`.
    pub(super) fn stop_awaiting(&mut self, bearer: Bearer, until: Micros) {
        for copy in self.iter_mut().filter(|copy| copy.bearer != bearer) {
            copy.stop_awaiting(until);
        }
    }

    /// No copy of the bursts that were over by `time` comes on `bearer` any more.
    pub(super) fn stop_awaiting_earlier(&mut self, bearer: Bearer, time: Micros) {
        let is_earlier = |it: &&mut BurstCopy| it.last_activity() < time && !it.is_current_at(time);
        for copy in self.iter_mut().filter(|copy| copy.bearer != bearer).filter(is_earlier) {
            copy.stop_awaiting(time);
        }
    }

    /// Pairs the copies whose time has come, or with `is_final` all, and forgets what is too old.
    pub(super) fn update(&mut self, now: Micros, is_final: bool) {
        for at in 0..self.list.len() {
            if matches!(self.list[at].pairing, Pairing::Undecided(until) if is_final || until <= now)
            {
                self.pair(now, at);
            }
            let BurstCopy { voice: Some(voice), end, .. } = &mut self.list[at] else { continue };
            while voice.held.pop_front_if(|held| held.arrival + HOLD_TIME < now).is_some() {}
            if end.is_some() && voice.held.is_empty() {
                voice.held.shrink_to_fit();
            }
        }
        self.list.retain(|copy| {
            copy.end.is_none_or(|end| now <= end.at().max(copy.last_activity()) + LONGEST_BACKLOG)
        });
    }

    fn latest_mut(&mut self, bearer: Bearer) -> Option<&mut BurstCopy> {
        self.list.iter_mut().rfind(|copy| copy.bearer == bearer)
    }

    fn begin(&mut self, bearer: Bearer, talker: Option<Number>) -> &mut BurstCopy {
        if self.list.len() == MAX_COPIES {
            let ended = self.iter().position(|copy| copy.end.is_some());
            self.list.remove(ended.unwrap_or(0));
        }
        self.count = self.count.wrapping_add(1);
        let at = self.list.len();
        self.list.push_back(BurstCopy::new(self.count, bearer, talker));
        &mut self.list[at]
    }

    /// The copy that this packet continues.
    fn find(
        &self,
        now: Micros,
        (bearer, leg): (Bearer, &Leg),
        is_mixed: bool,
        packet: &Packet,
    ) -> Option<u32> {
        let ours = self.iter().rev().filter(|copy| copy.bearer == bearer);
        ours.enumerate().find_map(|(newer, copy)| {
            let voice = copy.voice.as_ref()?;
            let is_same_leg = voice.key == leg.info.key()
                && Some(&voice.coding.format) == leg.format.as_ref()
                && voice.coding.protection.is_some() == leg.info.encrypted;
            let continues = match (copy.end, voice.steps_to(packet)) {
                (None, steps) => voice.is_mixed == is_mixed && (is_mixed || steps.is_some()),
                (Some(End::Released(at)), Some(steps)) => {
                    let is_late = now < at + LATE_PACKETS;
                    match packet.marker {
                        true => is_late && steps < 0 && !voice.is_marked(),
                        false => is_late || newer == 0 && !is_mixed,
                    }
                }
                (Some(_), _) => false,
            };
            (is_same_leg && continues).then_some(copy.id)
        })
    }

    fn begin_voice(
        &mut self,
        now: Micros,
        (bearer, leg): (Bearer, &Leg),
        is_mixed: bool,
        packet: &Packet,
    ) -> Option<u32> {
        let voice = PacketStream::new(now, leg.info.key(), leg.coding()?, is_mixed, packet);
        let previous = self.iter().rev().filter(|copy| copy.bearer == bearer).find_map(|copy| {
            let voice = copy.voice.as_ref().filter(|it| it.ssrc == packet.ssrc)?;
            let room = (now - voice.last_arrival) / voice.packet_time + 1;
            Some((voice.steps_to(packet).filter(|&it| it > 0 && it <= 2 * room), copy.end))
        });
        let markers = &mut self.markers[bearer];
        markers.bursts = markers.bursts.saturating_add(1);
        let start = match previous {
            Some((Some(steps), _)) => Start::After(steps - 1),
            Some((None, None)) => Start::Unknown,
            _ if markers.has_seen_one || markers.bursts <= UNMARKED_BURSTS => Start::ByMarker,
            _ => Start::Unknown,
        };
        let open = self.latest(bearer).filter(|copy| copy.end.is_none());
        if open.is_none_or(|copy| copy.voice.is_some()) {
            // The stream has changed, and the floor has not.
            let (talker, taken) = open.map_or((None, None), |it| (it.talker, it.taken));
            self.end(bearer, End::Cut(now));
            self.begin(bearer, talker).taken = taken.and(Some(now));
        }
        let at = self.list.iter().rposition(|copy| copy.bearer == bearer)?;
        (self.list[at].voice, self.list[at].start) = (Some(voice), start);
        let is_earlier = |other: &BurstCopy| !other.matches(&self.list[at], now);
        if self.awaited(&self.list[at]).any(is_earlier) {
            self.list[at].pairing = Pairing::Undecided(now + STALL);
        } else {
            self.pair(now, at);
        }
        Some(self.list[at].id)
    }

    /// The other bearer's copies that `copy` could be paired with, oldest first.
    fn candidates<'a>(&'a self, copy: &'a BurstCopy) -> impl Iterator<Item = &'a BurstCopy> {
        let key = |copy: &BurstCopy| copy.voice.as_ref().map(|voice| voice.key);
        self.iter().filter(move |other| {
            other.bearer != copy.bearer && key(other) == key(copy) && other.may_be_by(copy.talker)
        })
    }

    /// Those that were played, and that have not come on this bearer yet.
    fn awaited<'a>(&'a self, copy: &'a BurstCopy) -> impl Iterator<Item = &'a BurstCopy> {
        let began = copy.voice.as_ref().map_or(0, |voice| voice.first_arrival);
        self.candidates(copy).filter(move |other| {
            matches!(other.pairing, Pairing::Single(until) if began < until)
                && other.played_from.is_some()
                && other.voice.as_ref().is_some_and(|voice| voice.first_arrival <= began)
        })
    }

    fn pair(&mut self, now: Micros, at: usize) {
        let copy = &self.list[at];
        let Some(voice) = &copy.voice else { return };
        let began = voice.first_arrival;
        let current = || {
            self.candidates(copy)
                .filter(|other| other.matches(copy, began) && !self.has_silent_twin(other, copy))
        };
        let is_free = |other: &&BurstCopy| {
            matches!(other.pairing, Pairing::Single(until) if began < until)
                || matches!(other.pairing, Pairing::Undecided(_))
        };
        // A long gap, or a new leg, splits a burst into several copies on one bearer.
        let is_resumed = |other: &&BurstCopy| {
            let was_cut = |part: &BurstCopy| matches!(part.end, Some(End::Cut(_)));
            other.end.is_none()
                && (!voice.is_marked() || self.twin(other).is_some_and(was_cut))
                && self.twin(other).is_none_or(|part| !part.has_whole_tail())
        };
        // A burst that is still being spoken may begin with a backlog too, but it does not stop there.
        let has_stopped = copy.end.is_some() || voice.last_arrival + MIN_GAP <= now;
        let late = self.awaited(copy).next().filter(|_| voice.is_backlog() && has_stopped);
        let twin = late.or_else(|| current().find(is_free)).or_else(|| current().find(is_resumed));
        let is_late = late.is_some_and(|other| !other.matches(copy, began));
        let twin = twin.map(|other| (other.id, other.burst, other.passed));
        let bearer = copy.bearer;
        if !is_late {
            // Bursts come in order, so the earlier ones will not come any more.
            self.stop_awaiting_earlier(bearer, began);
        }
        let copy = &mut self.list[at];
        let Some((id, burst, passed)) = twin else {
            return copy.pairing = Pairing::Single(Micros::MAX);
        };
        copy.pairing = if is_late { Pairing::PairedLate } else { Pairing::Paired };
        (copy.burst, copy.passed) = (burst, if is_late { passed.and(Some(began)) } else { passed });
        if let Some(other) = self.get_mut(id) {
            other.pairing = Pairing::Paired;
        }
    }

    /// Whether `other` belongs to an earlier floor on the bearer of `copy`, under which no voice came.
    pub(super) fn has_silent_twin(&self, other: &BurstCopy, copy: &BurstCopy) -> bool {
        let distance = |it: &BurstCopy| Some((it.taken? - other.taken?).abs());
        let mut silent = self.iter().filter(|it| it.bearer == copy.bearer && it.voice.is_none());
        silent.any(|it| distance(it).is_some_and(|gap| Some(gap) < distance(copy)))
    }

    fn measure_lag(&self, bearer: Bearer) -> Option<Micros> {
        fn whole(copy: &BurstCopy) -> Option<&PacketStream> {
            let is_released = matches!(copy.end, Some(End::Released(_)));
            let voice = copy.voice.as_ref().filter(|it| it.is_marked() && !it.is_mixed)?;
            (is_released && voice.last_arrival - voice.first_arrival > MAX_LAG).then_some(voice)
        }
        let copy = self.latest(bearer)?;
        let (ours, theirs) = (whole(copy)?, whole(self.twin(copy)?)?);
        let lag = (ours.start() - theirs.start()).clamp(-MAX_LAG, MAX_LAG);
        let is_as_long = (ours.length() - theirs.length()).abs() <= 2 * OVERLAP;
        is_as_long.then_some(if bearer == Bearer::Radio { lag } else { -lag })
    }
}
