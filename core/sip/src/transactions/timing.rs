use std::time::{Duration, Instant};

/// The longest wait before the first retransmission.
pub const T1: Duration = Duration::from_millis(500);
/// The longest wait between retransmissions.
pub const T2: Duration = Duration::from_secs(4);
/// 64 × T1: how long a transaction is tried, and how long it is remembered afterwards.
pub const TIMEOUT: Duration = Duration::from_secs(32);
/// The shortest wait before the first retransmission.
const MIN_INTERVAL: Duration = Duration::from_millis(100);

/// The timeout of a request, and whether it is retransmitted.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RetryPolicy {
    /// How long to wait for the final response: at most [`TIMEOUT`].
    pub timeout: Duration,
    /// Whether to retransmit the request until then.
    pub retransmit: bool,
}

impl Default for RetryPolicy {
    fn default() -> Self {
        Self { timeout: TIMEOUT, retransmit: true }
    }
}

/// The round-trip time (RTT), measured by Karn's rule where it can be: on requests that were sent once.
pub(super) struct RoundTrip {
    pub(super) smoothed: Option<Duration>,
    pub(super) first_interval: Duration,
    /// How long the last answered request took, if it was retransmitted and took longer than [`T1`].
    last_slow: Option<Duration>,
}

impl RoundTrip {
    pub(super) const UNKNOWN: Self = Self { smoothed: None, first_interval: T1, last_slow: None };

    pub(super) fn sample(&mut self, time: Duration) {
        // Smoothing would take many minutes to follow a path that becomes slow, or fast again.
        let is_comparable = |old: &Duration| time.max(*old) <= T1.max(time.min(*old) * 2);
        let smoothed = self.smoothed.filter(is_comparable).map_or(time, |old| (old * 7 + time) / 8);
        (self.smoothed, self.last_slow) = (Some(smoothed), None);
        self.first_interval = (smoothed * 2).clamp(MIN_INTERVAL, T1);
    }

    /// Takes the time from a request's first transmission to its response, which is an upper bound.
    ///
    /// With an RTT over [`T1`] every request is retransmitted, so there is no better sample. One slow
    /// response may be due to loss, so it counts only if the one before was slow too, or there was none.
    pub(super) fn sample_retransmitted(&mut self, time: Duration) {
        self.back_off();
        if time > T1
            && let Some(before) = self.last_slow.or(self.smoothed.is_none().then_some(time))
        {
            self.sample(time.min(before));
        }
        self.last_slow = (time > T1).then_some(time);
    }

    /// Doubles the first interval. Otherwise, once the RTT exceeded it, every request would be
    /// retransmitted and the RTT would never be measured again.
    pub(super) fn back_off(&mut self) {
        self.first_interval = (self.first_interval * 2).min(T1);
    }
}

/// The retransmission timer, with exponential back-off, and the transaction's deadline.
#[derive(Clone, Copy)]
pub(super) struct Schedule {
    /// `None` once there is only the deadline to wait for.
    pub(super) interval: Option<Duration>,
    pub(super) deadline: Instant,
}

impl Schedule {
    /// When the timer next fires. It counts from `now`, so retransmissions missed in a suspend are skipped.
    pub(super) fn next(&mut self, now: Instant) -> Instant {
        let Some(interval) = self.interval else { return self.deadline };
        self.interval = Some((interval * 2).min(T2));
        (now + interval).min(self.deadline)
    }
}
