//! Time arithmetic that cannot overflow.

use std::time::{Duration, Instant};

/// `wait` after `start`. The wait may come from a peer, so it is limited to a year.
pub(crate) fn later(start: Instant, wait: Duration) -> Instant {
    start + wait.min(Duration::from_secs(365 * 24 * 3600))
}

/// Exponential back-off: `first`, doubled for each of `failures`, up to `longest`.
pub(crate) fn backoff(first: Duration, failures: u32, longest: Duration) -> Duration {
    first.saturating_mul(1 << failures.min(20)).min(longest)
}

/// The wait before credentials that have worked are tried again, after so many earlier rejections.
pub(crate) fn rejection_backoff(rejections: u32) -> Duration {
    backoff(Duration::from_secs(10), rejections, Duration::from_secs(300))
}
