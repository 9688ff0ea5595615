//! When a message that has met a temporary failure is sent again, and when it is given up.

use std::time::{Duration, Instant};

use crate::{event::Bearer, time::backoff};

const FIRST_WAIT: Duration = Duration::from_secs(1);
/// The time that failed attempts and the waits between them may take. Time with no bearer does not
/// count. It allows six attempts if each fails at once.
const LIMIT: Duration = Duration::from_secs(30);

#[derive(Clone, Copy)]
pub(super) struct Retry {
    failures: u32,
    spent: Duration,
    /// The bearer of the last attempt, which must not be used again before `not_before`.
    pub(super) failed_on: Bearer,
    pub(super) not_before: Instant,
}

impl Retry {
    /// Counts an attempt that began at `sent` and has failed `now`. Returns `None` if it was the last.
    /// The first never is, however long it took.
    pub(super) fn after_failure(
        earlier: Option<Self>,
        failed_on: Bearer,
        sent: Instant,
        now: Instant,
    ) -> Option<Self> {
        let (failures, spent) = earlier.map_or((0, Duration::ZERO), |it| (it.failures, it.spent));
        let spent = spent + now.saturating_duration_since(sent);
        let wait = backoff(FIRST_WAIT, failures, LIMIT);
        let next =
            Self { failures: failures + 1, spent: spent + wait, failed_on, not_before: now + wait };
        (failures == 0 || spent < LIMIT).then_some(next)
    }
}
