//! How far playing has come, and where the packets of another copy lie in relation to that.

use super::{
    copies::Copies,
    copy::{BurstCopy, End, Pairing},
    stream::{PacketStream, Point},
    time::{MAX_LAG, Micros, OVERLAP},
};

/// The last packet that was played, with its copy.
#[derive(Clone, Copy)]
pub(super) struct Cursor<'a> {
    pub(super) copies: &'a Copies,
    pub(super) copy: &'a BurstCopy,
    pub(super) voice: &'a PacketStream,
    pub(super) point: Point,
}

/// How far a packet of another copy is after the cursor. There are two ways to tell.
#[derive(Clone, Copy)]
pub(super) struct Distance {
    /// By time of arrival. This is wrong by as much as the bearers' delays are unknown.
    by_time: Micros,
    /// By the speech since each copy's start. This is wrong if a copy lacks its start.
    by_position: Option<Micros>,
}

impl Distance {
    /// The estimate that decides whether speech is missing.
    pub(super) fn likely(self) -> Micros {
        self.by_position.map_or(self.by_time, |it| it.min(self.by_time + MAX_LAG))
    }

    /// The estimate that decides where to go on, so that an error repeats speech and loses none.
    pub(super) fn most(self) -> Micros {
        self.by_position.map_or(self.by_time, |it| self.by_time.clamp(it, it + MAX_LAG))
    }

    pub(super) fn least(self) -> Micros {
        self.by_position.map_or(self.by_time, |it| it.min(self.by_time))
    }
}

impl<'a> Cursor<'a> {
    pub(super) fn new(copies: &'a Copies, id: u32, point: Point) -> Option<Self> {
        let copy = copies.get(id)?;
        Some(Self { copies, copy, voice: copy.voice.as_ref()?, point })
    }

    /// Whether `other` holds speech of the burst that is being played, and not a later burst.
    pub(super) fn overlaps(&self, other: &BurstCopy) -> bool {
        let Some(voice) = other.voice.as_ref() else { return false };
        if other.bearer == self.copy.bearer || voice.key != self.voice.key {
            return false;
        }
        let is_released = matches!(self.copy.end, Some(End::Released(_)));
        let is_next = !other.may_be_by(self.copy.talker)
            || self.copies.twin(other).is_some()
            || self.copies.has_silent_twin(self.copy, other)
            || voice.is_marked() && (is_released || self.copies.twin(self.copy).is_some());
        let margin = if is_next && !self.voice.is_mixed { MAX_LAG } else { 0 };
        let began = Point { index: 0, due: voice.start() };
        other.burst == self.copy.burst
            || !matches!(other.pairing, Pairing::Undecided(_))
                && self.distance(other, began).by_time + margin < 0
    }

    pub(super) fn distance(&self, other: &BurstCopy, point: Point) -> Distance {
        let lag = self.copies.lag(other.bearer) - self.copies.lag(self.copy.bearer);
        let starts_together = |voice: &&PacketStream| {
            let is_late = [other.pairing, self.copy.pairing].contains(&Pairing::PairedLate);
            let is_near = (voice.start() - lag - self.voice.start()).abs() <= MAX_LAG;
            other.burst == self.copy.burst
                && !(voice.is_mixed || self.voice.is_mixed)
                && (is_late || is_near && !(voice.has_pause || self.voice.has_pause))
        };
        let position = other.voice.as_ref().filter(starts_together);
        Distance {
            by_time: point.due - lag - self.point.due,
            by_position: position
                .map(|voice| voice.position(point.index) - self.voice.position(self.point.index)),
        }
    }

    /// How many of the packets that `other` holds have been played from this copy.
    pub(super) fn covered(&self, other: &BurstCopy) -> usize {
        let Some(voice) = other.voice.as_ref().filter(|_| self.overlaps(other)) else { return 0 };
        let is_over = other.burst == self.copy.burst
            && self.copy.has_whole_tail()
            && !self.copy.has_held_voice();
        let is_covered = |distance: Distance| match is_over {
            true => distance.least() <= 2 * MAX_LAG,
            false => distance.most() <= -OVERLAP,
        };
        voice.held.iter().take_while(|held| is_covered(self.distance(other, held.point))).count()
    }

    /// How much speech `other` holds between the cursor and `limit` after it.
    pub(super) fn speech_ahead(&self, other: &BurstCopy, limit: Micros) -> Micros {
        let Some(voice) = &other.voice else { return 0 };
        let distances = voice.held.iter().map(|held| self.distance(other, held.point).likely());
        distances.filter(|it| (1..=limit).contains(it)).count() as Micros * voice.packet_time
    }
}
