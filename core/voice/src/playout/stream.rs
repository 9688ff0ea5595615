//! A run of packets whose sequence numbers and timestamps agree with one another and with the clock.
//!
//! Whatever breaks that agreement (a new talker, a relay's leap) starts a new stream, anchored to
//! its own arrival. So a leap becomes neither silence nor delay.

use epoc_audio::pcm::SAMPLE_RATE;

use super::{
    jitter::{Jitter, MAX_LATENESS},
    time::{Samples, ms},
};

/// A stream that has been silent this long claims no more packets.
const MEMORY: Samples = ms(5000);
/// The most packets that may be missing between two that arrive together.
const MAX_DROPOUT: i64 = 50;
/// How far beyond the usual jitter a packet may stray before it needs another explanation.
const TOLERANCE: Samples = ms(60);
/// The fastest transit is that of the last one to two of these, which follows a drifting clock.
const EPOCH: Samples = ms(2000);
/// A rise in the fastest transit that is more than drift.
const PATH_CHANGE: Samples = ms(10);

/// What playout needs of a packet, apart from its speech.
#[derive(Debug, Clone, Copy)]
pub(super) struct Header {
    pub(super) ssrc: u32,
    pub(super) sequence: u16,
    pub(super) timestamp: u32,
    pub(super) marker: bool,
    pub(super) arrival: Samples,
    pub(super) length: Samples,
}

/// Where a packet lies in its stream, counted from the first to arrive, and free of wrapping.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Place {
    pub(super) index: i64,
    pub(super) start: Samples,
    ticks: i64,
}

pub(super) struct Stream {
    pub(super) id: u64,
    pub(super) burst: u64,
    clock_rate: i64,
    pub(super) newest: Header,
    newest_place: Place,
    /// Lower indexes belong to the stream that this one took over from.
    pub(super) first_index: Option<i64>,
    /// The least arrival minus start, in this epoch and the one before.
    fastest: [Samples; 2],
    epoch_end: Samples,
    played: Option<i64>,
    /// Bit `n` is set if the packet `n` before the last one played was passed over.
    passed_over: u128,
    pub(super) is_sealed: bool,
}

impl Stream {
    pub(super) fn new(id: u64, burst: u64, clock_rate: u32, first: Header) -> Self {
        Self {
            id,
            burst,
            clock_rate: clock_rate.into(),
            newest: first,
            newest_place: Place::default(),
            first_index: None,
            fastest: [first.arrival; 2],
            epoch_end: first.arrival + EPOCH,
            played: None,
            passed_over: u128::MAX,
            is_sealed: false,
        }
    }

    /// How many packets after our newest this one is, if it is from the same source.
    pub(super) fn steps_to(&self, packet: &Header) -> Option<i64> {
        let is_ours = packet.ssrc == self.newest.ssrc
            && !self.is_sealed
            && packet.arrival - self.newest.arrival < MEMORY;
        is_ours.then(|| (packet.sequence.wrapping_sub(self.newest.sequence) as i16).into())
    }

    /// Where the packet would lie, if it can be ours, and how far that is from an even run.
    pub(super) fn fit(&self, packet: &Header, jitter: &Jitter) -> Option<(Place, Samples)> {
        let (steps, newest) = (self.steps_to(packet)?, &self.newest);
        let ticks = self.newest_place.ticks + ticks_between(newest, packet);
        let start = self.samples(ticks);
        let place = Place { index: self.newest_place.index + steps, start, ticks };
        let advance = start - self.newest_place.start;
        let unevenness = (advance - steps * newest.length).abs();
        let fits = match steps {
            ..0 => (-MEMORY..0).contains(&advance) && Some(place.index) >= self.first_index,
            0 => advance == 0,
            1.. => {
                let is_in_time =
                    advance <= packet.arrival - newest.arrival + jitter.target() + TOLERANCE;
                let is_even = steps <= MAX_DROPOUT && unevenness <= newest.length / 2;
                advance >= newest.length / 2 && (is_in_time || is_even)
            }
        };
        fits.then_some((place, unevenness))
    }

    /// How far apart the timestamps of two packets are.
    pub(super) fn samples_between(&self, earlier: &Header, later: &Header) -> Samples {
        self.samples(ticks_between(earlier, later))
    }

    pub(super) fn is_ahead(&self, place: Place) -> bool {
        place.index > self.newest_place.index
    }

    pub(super) fn is_played_past(&self, place: Place) -> bool {
        Some(place.index) <= self.played
    }

    /// How long ago the packet at `place` would have arrived by the fastest transit.
    pub(super) fn age(&self, now: Samples, place: Place) -> Samples {
        now - place.start - self.fastest[0].min(self.fastest[1])
    }

    /// Learns from a packet that is not a duplicate, and returns how late it is.
    pub(super) fn observe(
        &mut self,
        packet: &Header,
        place: Place,
        jitter: &mut Jitter,
    ) -> Samples {
        let transit = packet.arrival - place.start;
        if self.is_ahead(place) {
            (self.newest, self.newest_place) = (*packet, place);
            // After a pause that the timestamps leave out, or a stall, start afresh from here.
            // If it was a stall, the rush that follows brings the fastest transit down again.
            let limit = if packet.marker { jitter.target() + TOLERANCE } else { MAX_LATENESS };
            if self.age(packet.arrival, place) > limit {
                (self.fastest, self.epoch_end) = ([transit; 2], packet.arrival + EPOCH);
            }
        }
        if packet.arrival >= self.epoch_end {
            let rise = self.fastest[0].min(transit) - self.fastest[1];
            if rise > PATH_CHANGE {
                jitter.forgive(rise);
            }
            (self.fastest, self.epoch_end) = ([transit, self.fastest[0]], packet.arrival + EPOCH);
        }
        self.fastest[0] = self.fastest[0].min(transit);
        let lateness = self.age(packet.arrival, place);
        jitter.observe(lateness);
        lateness
    }

    pub(super) fn mark_played(&mut self, place: Place) {
        let steps = self.played.map_or(1, |played| place.index - played);
        // Between the two that were played, all were passed over.
        let behind = u32::try_from(steps).ok().and_then(|n| (!self.passed_over).checked_shl(n));
        self.passed_over = !(behind.unwrap_or(0) | 1);
        self.played = Some(place.index);
    }

    /// Whether this is the first sight of a packet that was passed over.
    pub(super) fn take_passed_over(&mut self, place: Place) -> bool {
        let back = self.played.and_then(|played| u32::try_from(played - place.index).ok());
        let bit = back.and_then(|back| 1u128.checked_shl(back)).unwrap_or(0);
        let was_passed_over = self.passed_over & bit != 0;
        self.passed_over &= !bit;
        was_passed_over
    }

    fn samples(&self, ticks: i64) -> Samples {
        ticks.saturating_mul(SAMPLE_RATE.into()) / self.clock_rate
    }
}

fn ticks_between(earlier: &Header, later: &Header) -> i64 {
    (later.timestamp.wrapping_sub(earlier.timestamp) as i32).into()
}
