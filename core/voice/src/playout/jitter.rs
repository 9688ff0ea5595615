//! How late packets come on this link, and so how long they must be held.

use super::time::{Samples, ms};

/// A packet later than this met a stall or a pause, which no buffer should be sized for.
pub(super) const MAX_LATENESS: Samples = ms(300);
/// Five seconds of speech. It counts packets, not time, so it lasts from burst to burst.
const WINDOW: usize = 250;
/// With fewer packets seen than this, the link may be worse than it looks.
const SETTLED: usize = 25;
/// Rides out our own scheduling, and lets the next packet arrive in time to repair a lost one.
const LEAST_TARGET: Samples = ms(20);
const MARGIN: Samples = ms(5);

#[derive(Clone)]
pub(super) struct Jitter {
    lateness: [u16; WINDOW],
    seen: usize,
    spread: Samples,
}

impl Default for Jitter {
    fn default() -> Self {
        Self { lateness: [0; WINDOW], seen: 0, spread: 0 }
    }
}

impl Jitter {
    /// Takes note of a packet that came so much later than the fastest ones.
    pub(super) fn observe(&mut self, lateness: Samples) {
        if !(0..=MAX_LATENESS).contains(&lateness) {
            return;
        }
        let oldest = std::mem::replace(&mut self.lateness[self.seen % WINDOW], lateness as u16);
        self.seen = self.seen.wrapping_add(1);
        // Most packets leave the worst few as they are.
        let oldest = Samples::from(oldest);
        if self.seen > WINDOW && (oldest == lateness || oldest.max(lateness) < self.spread) {
            return;
        }
        let mut worst = [0; WINDOW / 100 + 1];
        for &lateness in &self.lateness {
            if lateness > worst[0] {
                worst[0] = lateness;
                worst.sort_unstable();
            }
        }
        self.spread = worst[worst.len() - 1 - self.seen.min(WINDOW) / 100].into();
    }

    /// The path has become slower by `step` for good: what looked like jitter was not.
    pub(super) fn forgive(&mut self, step: Samples) {
        let step = u16::try_from(step).unwrap_or(u16::MAX);
        self.lateness.iter_mut().for_each(|lateness| *lateness = lateness.saturating_sub(step));
        self.spread = (self.spread - Samples::from(step)).max(0);
    }

    /// How long after the fastest possible arrival a packet should be played.
    pub(super) fn target(&self) -> Samples {
        (self.spread + MARGIN).max(LEAST_TARGET)
    }

    /// With less delay than this, over one packet in a hundred would miss its turn.
    pub(super) fn least(&self) -> Samples {
        self.spread.max(LEAST_TARGET / 2)
    }

    pub(super) fn is_settled(&self) -> bool {
        self.seen >= SETTLED
    }
}
