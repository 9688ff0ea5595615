//! The terminal's clock. It counts time spent in suspend, so that a registration is seen to have expired.

use std::{
    sync::LazyLock,
    time::{Duration, Instant},
};

/// The time. Every `Instant` that reaches the engine or the media pipeline comes from here.
pub(crate) fn now() -> Instant {
    static ORIGIN: LazyLock<(Instant, Duration)> = LazyLock::new(|| (Instant::now(), since_boot()));
    let (instant, booted) = *ORIGIN;
    instant + since_boot().saturating_sub(booted)
}

fn since_boot() -> Duration {
    #[cfg(any(target_os = "linux", target_os = "android"))]
    let clock = rustix::time::ClockId::Boottime;
    // On Apple's systems this clock keeps running during sleep.
    #[cfg(not(any(target_os = "linux", target_os = "android")))]
    let clock = rustix::time::ClockId::Monotonic;
    Duration::try_from(rustix::time::clock_gettime(clock)).unwrap_or_default()
}
