//! A simulated microphone, with the watchdog that the SDK's driver keeps on a real one.

use std::time::{Duration, Instant};

use crate::{secs, speech::FRAME_TIME};

const START_TIMEOUT: Duration = secs(3);
const STALL_TIMEOUT: Duration = secs(1);
const SAMPLE_TIME: Duration = Duration::from_micros(125);

#[derive(Debug, Clone, Copy, Default)]
pub(crate) enum Microphone {
    #[default]
    Closed,
    /// It has delivered its samples up to `until`.
    Open { until: Instant, has_started: bool },
    /// It delivers nothing more until it is opened again. The watchdog reports that at `deadline`.
    Stuck { deadline: Instant, reason: &'static str },
}

impl Microphone {
    pub(crate) fn set_open(&mut self, now: Instant, is_open: bool) {
        *self = match *self {
            _ if !is_open => Self::Closed,
            Self::Closed => Self::Open { until: now, has_started: false },
            other => other,
        };
    }

    /// Skips the samples up to now.
    pub(crate) fn skip(&mut self, now: Instant) {
        if let Self::Open { until, .. } = self {
            *until = now;
        }
    }

    pub(crate) fn stall(&mut self) {
        if let Self::Open { until, has_started } = *self {
            let (timeout, reason) = match has_started {
                true => (STALL_TIMEOUT, "the microphone has stopped"),
                false => (START_TIMEOUT, "the microphone did not start"),
            };
            *self = Self::Stuck { deadline: until + timeout, reason };
        }
    }

    /// How many samples it delivers now, in whole multiples of `chunk`; or the watchdog's report.
    pub(crate) fn read(&mut self, now: Instant, chunk: usize) -> Result<usize, &'static str> {
        match self {
            Self::Open { until, has_started } => {
                let elapsed = now.duration_since(*until).as_micros() / SAMPLE_TIME.as_micros();
                let count = elapsed as usize / chunk * chunk;
                *until += SAMPLE_TIME * count as u32;
                *has_started |= count > 0;
                Ok(count)
            }
            Self::Stuck { deadline, reason } if *deadline <= now => Err(reason),
            Self::Stuck { .. } | Self::Closed => Ok(0),
        }
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        match *self {
            Self::Closed => None,
            Self::Open { until, .. } => Some(until + FRAME_TIME),
            Self::Stuck { deadline, .. } => Some(deadline),
        }
    }
}
