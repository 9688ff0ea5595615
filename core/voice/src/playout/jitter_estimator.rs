//! Estimates the link's jitter, and from it the target delay of the jitter buffer.

use super::time::{Samples, ms};

/// A packet later than this was delayed by a stall or a pause, and does not count as jitter.
pub(super) const MAX_LATENESS: Samples = ms(300);
/// Five seconds of speech. The window counts packets, not time, so the estimate lasts from burst to
/// burst.
const WINDOW: usize = 250;
/// With fewer packets than this, the estimate may be too low.
const MIN_PACKETS: usize = 25;
/// This absorbs our own scheduling delay, and lets the next packet arrive in time to repair a lost
/// one (FEC).
const MIN_TARGET: Samples = ms(20);
const MARGIN: Samples = ms(5);

#[derive(Clone)]
pub(super) struct JitterEstimator {
    lateness: [u16; WINDOW],
    seen: usize,
    /// The 99th percentile of `lateness`.
    percentile: Samples,
}

impl Default for JitterEstimator {
    fn default() -> Self {
        Self { lateness: [0; WINDOW], seen: 0, percentile: 0 }
    }
}

impl JitterEstimator {
    /// Records how much later a packet arrived than the fastest ones.
    pub(super) fn observe(&mut self, lateness: Samples) {
        if !(0..=MAX_LATENESS).contains(&lateness) {
            return;
        }
        let oldest = std::mem::replace(&mut self.lateness[self.seen % WINDOW], lateness as u16);
        self.seen = self.seen.wrapping_add(1);
        // Most packets do not change the percentile, so it need not be computed again.
        let oldest = Samples::from(oldest);
        if self.seen > WINDOW && (oldest == lateness || oldest.max(lateness) < self.percentile) {
            return;
        }
        let mut worst = [0; WINDOW / 100 + 1];
        for &lateness in &self.lateness {
            if lateness > worst[0] {
                worst[0] = lateness;
                worst.sort_unstable();
            }
        }
        self.percentile = worst[worst.len() - 1 - self.seen.min(WINDOW) / 100].into();
    }

    /// The path's delay has grown permanently by `step`, so that part of the lateness was not
    /// jitter.
    pub(super) fn subtract_lateness(&mut self, step: Samples) {
        let step = u16::try_from(step).unwrap_or(u16::MAX);
        self.lateness.iter_mut().for_each(|lateness| *lateness = lateness.saturating_sub(step));
        self.percentile = (self.percentile - Samples::from(step)).max(0);
    }

    /// How long after the fastest possible arrival a packet should be played.
    pub(super) fn target_delay(&self) -> Samples {
        (self.percentile + MARGIN).max(MIN_TARGET)
    }

    /// With less delay than this, over 1% of the packets would be too late to play.
    pub(super) fn min_delay(&self) -> Samples {
        self.percentile.max(MIN_TARGET / 2)
    }

    pub(super) fn has_converged(&self) -> bool {
        self.seen >= MIN_PACKETS
    }
}
