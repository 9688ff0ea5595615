//! Hysteresis: how long the preferred bearer must work without a break before we switch back to it.

use std::time::{Duration, Instant};

const SHORTEST: Duration = Duration::from_secs(10);
const LONGEST: Duration = Duration::from_secs(320);
/// A failure this soon after switching back is flapping, and doubles the probation.
const FLAP_WINDOW: Duration = Duration::from_secs(120);

/// Its length is zero until the preferred bearer has failed once.
#[derive(Default)]
pub(super) struct Probation {
    length: Duration,
    /// Since when the preferred bearer has been up in standby.
    since: Option<Instant>,
    /// When we switched back to it, if that was the last switch.
    returned_at: Option<Instant>,
}

impl Probation {
    /// Returns true once the probation has been passed.
    pub(super) fn update(&mut self, now: Instant, is_running: bool) -> bool {
        self.since = is_running.then(|| self.since.unwrap_or(now));
        self.end().is_some_and(|end| end <= now)
    }

    pub(super) fn end(&self) -> Option<Instant> {
        self.since.map(|since| since + self.length)
    }

    /// Doubles it, and starts it again.
    pub(super) fn extend(&mut self, now: Instant) {
        self.length = self.doubled();
        self.since = self.since.and(Some(now));
    }

    pub(super) fn handle_switch(&mut self, now: Instant, leaves_preferred: bool, is_return: bool) {
        if leaves_preferred {
            let is_flapping = self.returned_at.is_some_and(|at| now < at + FLAP_WINDOW);
            self.length = if is_flapping { self.doubled() } else { SHORTEST };
        }
        (self.returned_at, self.since) = (is_return.then_some(now), None);
    }

    fn doubled(&self) -> Duration {
        (2 * self.length).clamp(SHORTEST, LONGEST)
    }
}
