//! Times on the receive path are signed, so that those of two bearers can be subtracted in either order.

use std::time::{Duration, Instant};

/// A length of time, or a time since the [`Clock`]'s origin.
pub(super) type Micros = i64;

/// The most that one bearer's voice lags behind the other's.
pub(super) const MAX_LAG: Micros = ms(700);
/// The most voice that a network buffers for a leg that is being set up, or that a stalled link delays.
pub(super) const LONGEST_BACKLOG: Micros = ms(8000);
/// A gap between packets up to this length is no evidence against a bearer.
pub(super) const JITTER: Micros = ms(150);
/// A copy that brings nothing for this long has stalled. A transcoder that waits for a lost packet takes less.
pub(super) const STALL: Micros = ms(250);
/// A shorter gap is left to packet loss concealment.
pub(super) const MIN_GAP: Micros = ms(120);
/// At a change of copy this much is played twice, which is better than losing a syllable.
pub(super) const OVERLAP: Micros = ms(40);

pub(super) const fn ms(count: i64) -> Micros {
    count * 1000
}

pub(super) fn micros(length: Duration) -> Micros {
    length.as_micros().try_into().unwrap_or(Micros::MAX)
}

pub(super) fn duration(length: Micros) -> Duration {
    Duration::from_micros(length.max(0).unsigned_abs())
}

/// Its origin is the first instant that it reads.
#[derive(Default)]
pub(super) struct Clock(Option<Instant>);

impl Clock {
    pub(super) fn read(&mut self, now: Instant) -> Micros {
        micros(now.saturating_duration_since(*self.0.get_or_insert(now)))
    }

    pub(super) fn instant(&self, time: Micros) -> Option<Instant> {
        self.0?.checked_add(duration(time))
    }
}
