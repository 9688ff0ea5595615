//! When a terminal on a standby server tries the better ones again.

use std::time::{Duration, Instant};

use crate::time::backoff;

const SHORTEST_STAY: Duration = Duration::from_secs(10);
const LONGEST_STAY: Duration = Duration::from_secs(320);
/// Leaving a server this soon after going back to it is flapping, and doubles the next stay.
const FLAP_WINDOW: Duration = Duration::from_secs(120);
/// The least time between attempts. It is shorter than the usual period of the heartbeat that starts them.
const RETRY: Duration = Duration::from_secs(20);

#[derive(Default)]
pub(super) struct Failback {
    /// `None` on the best server.
    due_at: Option<Instant>,
    /// When we went back, if that was the last change of server.
    returned_at: Option<Instant>,
    flaps: u32,
}

impl Failback {
    pub(super) fn is_due(&self, now: Instant) -> bool {
        self.due_at.is_some_and(|at| at <= now)
    }

    /// We have registered on another server.
    pub(super) fn handle_change(&mut self, now: Instant, is_failback: bool, is_best: bool) {
        if !is_failback {
            let is_flapping = self.returned_at.is_some_and(|at| now < at + FLAP_WINDOW);
            self.flaps = if is_flapping { self.flaps.saturating_add(1) } else { 0 };
        }
        self.returned_at = is_failback.then_some(now);
        self.due_at = (!is_best).then(|| now + backoff(SHORTEST_STAY, self.flaps, LONGEST_STAY));
    }

    pub(super) fn handle_failure(&mut self, now: Instant) {
        self.due_at = Some(now + RETRY);
    }
}
