//! An RTP stream: a run of packets whose sequence numbers, timestamps and arrival times are
//! consistent.
//!
//! A discontinuity, such as a new talker or a jump in a relay's numbering, starts a new stream that
//! is timed from its own arrival. So a jump causes neither silence nor delay.

use epoc_audio::pcm::SAMPLE_RATE;

use super::{
    jitter_estimator::{JitterEstimator, MAX_LATENESS},
    time::{Samples, ms},
};

/// A stream that has been silent this long accepts no more packets.
const IDLE_TIMEOUT: Samples = ms(5000);
/// The most packets that may be missing between two that arrive together.
const MAX_DROPOUT: i64 = 50;
/// How far beyond the measured jitter a packet's timing may deviate before it counts as a
/// discontinuity.
const TOLERANCE: Samples = ms(60);
/// The minimum transit time is taken over the current window and the previous one, so that it
/// follows clock drift.
const TRANSIT_WINDOW: Samples = ms(2000);
/// A larger rise in the minimum transit time is a change of path, not clock drift.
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

/// A packet's position in its stream, relative to the first to arrive. Unlike RTP's fields, it does
/// not wrap.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Position {
    pub(super) index: i64,
    pub(super) start: Samples,
    ticks: i64,
}

pub(super) struct RtpStream {
    pub(super) id: u64,
    pub(super) burst: u64,
    clock_rate: i64,
    pub(super) newest: Header,
    newest_position: Position,
    /// Lower indexes belong to the stream that this one continues.
    pub(super) first_index: Option<i64>,
    /// The minimum transit time (arrival minus start), in this window and the previous one.
    min_transit: [Samples; 2],
    window_end: Samples,
    played: Option<i64>,
    /// Bit `n` is set if the packet `n` before the last one played was skipped.
    skipped: u128,
    pub(super) is_closed: bool,
}

impl RtpStream {
    pub(super) fn new(id: u64, burst: u64, clock_rate: u32, first: Header) -> Self {
        Self {
            id,
            burst,
            clock_rate: clock_rate.into(),
            newest: first,
            newest_position: Position::default(),
            first_index: None,
            min_transit: [first.arrival; 2],
            window_end: first.arrival + TRANSIT_WINDOW,
            played: None,
            skipped: u128::MAX,
            is_closed: false,
        }
    }

    /// How many packets after our newest this one is, if it is from the same source.
    pub(super) fn steps_to(&self, packet: &Header) -> Option<i64> {
        let is_same_source = packet.ssrc == self.newest.ssrc
            && !self.is_closed
            && packet.arrival - self.newest.arrival < IDLE_TIMEOUT;
        is_same_source.then(|| (packet.sequence.wrapping_sub(self.newest.sequence) as i16).into())
    }

    /// If the packet can belong to this stream: its position, and how far its timestamp is from the
    /// one that its sequence number predicts.
    pub(super) fn match_packet(
        &self,
        packet: &Header,
        jitter: &JitterEstimator,
    ) -> Option<(Position, Samples)> {
        let (steps, newest) = (self.steps_to(packet)?, &self.newest);
        let ticks = self.newest_position.ticks + ticks_between(newest, packet);
        let start = self.samples(ticks);
        let position = Position { index: self.newest_position.index + steps, start, ticks };
        let advance = start - self.newest_position.start;
        let deviation = (advance - steps * newest.length).abs();
        let fits = match steps {
            ..0 => {
                (-IDLE_TIMEOUT..0).contains(&advance) && Some(position.index) >= self.first_index
            }
            0 => advance == 0,
            1.. => {
                let is_in_time =
                    advance <= packet.arrival - newest.arrival + jitter.target_delay() + TOLERANCE;
                let is_even = steps <= MAX_DROPOUT && deviation <= newest.length / 2;
                advance >= newest.length / 2 && (is_in_time || is_even)
            }
        };
        fits.then_some((position, deviation))
    }

    /// How far apart the timestamps of two packets are.
    pub(super) fn samples_between(&self, earlier: &Header, later: &Header) -> Samples {
        self.samples(ticks_between(earlier, later))
    }

    pub(super) fn is_ahead(&self, position: Position) -> bool {
        position.index > self.newest_position.index
    }

    pub(super) fn is_played_past(&self, position: Position) -> bool {
        Some(position.index) <= self.played
    }

    /// How long ago the packet at `position` would have arrived with the minimum transit time.
    pub(super) fn age(&self, now: Samples, position: Position) -> Samples {
        now - position.start - self.min_transit[0].min(self.min_transit[1])
    }

    /// Updates the timing from a packet that is not a duplicate, and returns how late it is.
    pub(super) fn observe(
        &mut self,
        packet: &Header,
        position: Position,
        jitter: &mut JitterEstimator,
    ) -> Samples {
        let transit = packet.arrival - position.start;
        if self.is_ahead(position) {
            (self.newest, self.newest_position) = (*packet, position);
            // After a stall, or a pause that the timestamps omit, measure the transit time again
            // from here. After a stall, the delayed packets that follow bring the minimum down
            // again.
            let limit =
                if packet.marker { jitter.target_delay() + TOLERANCE } else { MAX_LATENESS };
            if self.age(packet.arrival, position) > limit {
                (self.min_transit, self.window_end) =
                    ([transit; 2], packet.arrival + TRANSIT_WINDOW);
            }
        }
        if packet.arrival >= self.window_end {
            let rise = self.min_transit[0].min(transit) - self.min_transit[1];
            if rise > PATH_CHANGE {
                jitter.subtract_lateness(rise);
            }
            (self.min_transit, self.window_end) =
                ([transit, self.min_transit[0]], packet.arrival + TRANSIT_WINDOW);
        }
        self.min_transit[0] = self.min_transit[0].min(transit);
        let lateness = self.age(packet.arrival, position);
        jitter.observe(lateness);
        lateness
    }

    pub(super) fn mark_played(&mut self, position: Position) {
        let steps = self.played.map_or(1, |played| position.index - played);
        // Every packet between the two that were played has been skipped.
        let behind = u32::try_from(steps).ok().and_then(|n| (!self.skipped).checked_shl(n));
        self.skipped = !(behind.unwrap_or(0) | 1);
        self.played = Some(position.index);
    }

    /// Whether this packet was skipped and has now arrived for the first time.
    pub(super) fn take_skipped(&mut self, position: Position) -> bool {
        let back = self.played.and_then(|played| u32::try_from(played - position.index).ok());
        let bit = back.and_then(|back| 1u128.checked_shl(back)).unwrap_or(0);
        let was_skipped = self.skipped & bit != 0;
        self.skipped &= !bit;
        was_skipped
    }

    fn samples(&self, ticks: i64) -> Samples {
        ticks.saturating_mul(SAMPLE_RATE.into()) / self.clock_rate
    }
}

fn ticks_between(earlier: &Header, later: &Header) -> i64 {
    (later.timestamp.wrapping_sub(earlier.timestamp) as i32).into()
}
