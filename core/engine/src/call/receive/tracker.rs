//! How far a burst has come on one bearer, and how many of its packets were lost.
//!
//! The bearers share no timestamps, so their copies of a burst are compared by arrival time and position.

use std::time::{Duration, Instant};

use crate::{evidence::LOSS_WINDOW, voice::Packet};

/// The most that one bearer's voice lags behind the other's.
pub(super) const MAX_LAG: Duration = Duration::from_millis(700);
/// The most voice that a network buffers for a leg that is being set up.
pub(super) const LONGEST_BACKLOG: Duration = Duration::from_secs(8);
/// A gap in the voice up to this length is jitter, not loss.
pub(super) const JITTER: Duration = Duration::from_millis(150);
/// After a switch this much is played twice, which is better than losing a syllable.
const OVERLAP: Duration = Duration::from_millis(60);
/// After a gap of this length, packets with the same SSRC are a new burst.
const BURST_GAP: Duration = Duration::from_secs(3);

#[derive(Default)]
pub(super) struct VoiceTracker {
    burst: Option<BurstProgress>,
    /// When the leg's first packet arrived.
    first_arrival: Option<Instant>,
    /// The distance in speech time between the burst's first packet and its latest, in either direction.
    span: Duration,
    /// The first sequence number of the loss window, and the packets received in it.
    window: Option<(u16, u16)>,
    /// The packets lost from the last complete window.
    lost: Option<u16>,
}

/// One burst on one bearer, as of its latest packet.
#[derive(Clone, Copy)]
pub(super) struct BurstProgress {
    ssrc: u32,
    began: Instant,
    first_timestamp: u32,
    /// When its latest packet arrived.
    pub(super) latest: Instant,
    /// That packet's position in the speech.
    position: Duration,
    /// The network has said that the burst is over.
    finished: bool,
}

impl VoiceTracker {
    pub(super) fn track(
        &mut self,
        clock_rate: u32,
        packet: &Packet,
        is_shared: bool,
    ) -> BurstProgress {
        // When several talk at once, one of them is enough to judge the bearer by.
        if let Some(tracked) = self.burst.filter(|it| is_shared && it.ssrc != packet.ssrc)
            && packet.arrival < tracked.latest + JITTER
        {
            return tracked;
        }
        let continues = |burst: &BurstProgress| {
            burst.ssrc == packet.ssrc
                && !(burst.finished && packet.marker)
                && packet.arrival < burst.latest + BURST_GAP
        };
        let mut burst = self.burst.filter(continues).unwrap_or_else(|| {
            self.window = None;
            BurstProgress {
                ssrc: packet.ssrc,
                began: packet.arrival,
                first_timestamp: packet.timestamp,
                latest: packet.arrival,
                position: Duration::ZERO,
                finished: false,
            }
        });
        let ticks = packet.timestamp.wrapping_sub(burst.first_timestamp).cast_signed();
        self.span = Duration::from_secs(ticks.unsigned_abs().into()) / clock_rate.max(1);
        // The first packet to arrive need not be the first that was spoken.
        if ticks < 0 && self.span < LONGEST_BACKLOG {
            burst.first_timestamp = packet.timestamp;
        }
        let position = if ticks > 0 { self.span } else { Duration::ZERO };
        (burst.latest, burst.position) = (packet.arrival, position);
        self.burst = Some(burst);
        self.first_arrival.get_or_insert(packet.arrival);
        self.count_loss(packet.sequence);
        burst
    }

    pub(super) fn burst(&self) -> Option<BurstProgress> {
        self.burst
    }

    /// Late packets of the burst may still come.
    pub(super) fn finish_burst(&mut self) {
        if let Some(burst) = &mut self.burst {
            burst.finished = true;
        }
    }

    pub(super) fn forget_burst(&mut self) {
        self.burst = None;
    }

    /// Whether the leg's first voice is arriving faster than real time. Such a backlog is sent all
    /// at once, so it may arrive in any order.
    pub(super) fn is_catching_up(&self, now: Instant) -> bool {
        self.first_arrival.is_some_and(|first| now < first + MAX_LAG)
            && self.burst.is_some_and(|burst| now + OVERLAP < burst.began + self.span)
    }

    pub(super) fn take_loss(&mut self) -> Option<u16> {
        self.lost.take()
    }

    fn count_loss(&mut self, sequence: u16) {
        let (first, received) = self.window.get_or_insert((sequence, 0));
        *received = received.saturating_add(1);
        let expected = sequence.wrapping_sub(*first).cast_signed().saturating_add(1);
        if expected.unsigned_abs() >= LOSS_WINDOW {
            // A step backwards, or of more than two windows, is a jump in the numbers and not a loss.
            let is_continuous = (0..2 * LOSS_WINDOW.cast_signed()).contains(&expected);
            self.lost = is_continuous.then(|| expected.unsigned_abs().saturating_sub(*received));
            self.window = None;
        }
    }
}

impl BurstProgress {
    /// Whether this copy, which was played, certainly held the speech of the latest packet of `other`.
    pub(super) fn covers(&self, other: &Self) -> bool {
        if self.is_same_burst(other) {
            self.finished || other.position + OVERLAP <= self.position
        } else {
            other.latest + OVERLAP <= self.latest
        }
    }

    /// Whether `other`, on the other bearer, has certainly come further than this copy.
    pub(super) fn is_behind(&self, other: &Self) -> bool {
        if self.is_same_burst(other) {
            !self.finished && self.position < other.position
        } else {
            self.latest + MAX_LAG < other.latest
        }
    }

    pub(super) fn is_same_burst(&self, other: &Self) -> bool {
        self.began.max(other.began) - self.began.min(other.began) <= MAX_LAG
            && other.latest <= self.latest + MAX_LAG
    }
}
