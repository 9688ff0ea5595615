//! Playout measures all time in signed samples, so that times and lengths can be added and
//! subtracted.

use std::time::Instant;

use epoc_audio::pcm;

/// A length of time, or a time since the [`Clock`]'s origin.
pub(super) type Samples = i64;

pub(super) const fn ms(count: usize) -> Samples {
    pcm::millis(count) as Samples
}

pub(super) fn to_ms(length: Samples) -> u32 {
    u32::try_from(length.max(0) / ms(1)).unwrap_or(u32::MAX)
}

/// Converts instants to samples. Its origin is the first instant that it reads.
#[derive(Default)]
pub(super) struct Clock(Option<Instant>);

impl Clock {
    pub(super) fn read(&mut self, at: Instant) -> Samples {
        let origin = *self.0.get_or_insert(at);
        let since = |later: Instant, earlier| {
            let micros = later.saturating_duration_since(earlier).as_micros();
            (micros / pcm::duration(1).as_micros()) as Samples
        };
        since(at, origin) - since(origin, at)
    }

    pub(super) fn instant(&self, time: Samples) -> Option<Instant> {
        let micros = time.max(0).unsigned_abs().checked_mul(pcm::duration(1).as_micros() as u64)?;
        self.0?.checked_add(std::time::Duration::from_micros(micros))
    }
}
