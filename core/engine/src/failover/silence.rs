//! Deciding that the server is silent, and how frequent the heartbeats must be to find that out.
//!
//! Heartbeats cost power, so they are frequent only while there is a radio to switch to, or a talker
//! to warn.

use std::time::{Duration, Instant};

use crate::evidence::{KeepAlive, Responses, Signalling};

/// A longer round trip does not extend the silence limit any further.
const MAX_ROUND_TRIP: Duration = Duration::from_millis(1500);

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum KeepAliveMode {
    /// There is no radio to switch to, or the user prefers the radio and we are on it.
    #[default]
    Normal,
    /// There is no radio to switch to, and only heartbeats can show that the talker is not heard.
    SendingAlone,
    /// The radio is ready, and we are sending nothing.
    RadioReady,
    /// The radio is ready, and we are sending speech or setting up a call.
    Sending,
    /// The radio has a call or voice that has not come on cellular.
    MissingTraffic,
    /// We are on the radio, and switch back once cellular has answered without a break.
    Probation,
}

#[derive(Default)]
pub(super) struct SilenceDetector {
    mode: KeepAliveMode,
    /// When `MissingTraffic` began. Its limit is short, so it counts only the silence after this time:
    /// earlier heartbeats were too few.
    missing_traffic_since: Option<Instant>,
    /// The start of the last silence that exceeded its limit.
    exceeded: Option<Instant>,
}

impl KeepAliveMode {
    /// How long the server may be silent, beyond one round trip. Each limit holds at least five
    /// heartbeats, so that 5% loss is not taken for silence.
    fn silence_limit(self) -> Option<Duration> {
        match self {
            Self::Normal | Self::SendingAlone => None,
            Self::RadioReady => Some(ms(2000)),
            Self::Sending => Some(ms(500)),
            Self::MissingTraffic => Some(ms(300)),
            Self::Probation => Some(ms(600)),
        }
    }

    pub(super) fn keep_alive(self) -> KeepAlive {
        let (interval, retry_interval) = match self {
            Self::Normal => (None, ms(2000)),
            Self::SendingAlone => (Some(ms(500)), ms(100)),
            Self::RadioReady => (None, ms(200)),
            Self::Sending | Self::MissingTraffic => (Some(ms(250)), ms(50)),
            Self::Probation => (Some(ms(1000)), ms(100)),
        };
        KeepAlive {
            interval,
            retry_interval,
            max_wait: self.silence_limit().map_or(ms(300), |limit| limit / 3),
            retransmits: matches!(self, Self::Normal),
            confirms_speech: matches!(
                self,
                Self::SendingAlone | Self::Sending | Self::MissingTraffic
            ),
            hurries_floor: matches!(self, Self::Sending | Self::MissingTraffic),
        }
    }
}

impl SilenceDetector {
    pub(super) fn set_mode(&mut self, now: Instant, mode: KeepAliveMode) {
        let is_missing = mode == KeepAliveMode::MissingTraffic;
        self.missing_traffic_since = is_missing.then(|| self.missing_traffic_since.unwrap_or(now));
        self.mode = mode;
    }

    /// The verdict holds until the next response, even if the mode changes.
    pub(super) fn is_silent(&self, signalling: Signalling) -> bool {
        match signalling.responses {
            Responses::UpToDate => false,
            Responses::Awaited { since, .. } => self.exceeded == Some(since),
            Responses::TimedOut | Responses::Faults => true,
        }
    }

    /// Once the server is known to be silent, frequent heartbeats would show nothing new.
    pub(super) fn keep_alive(&self, signalling: Signalling) -> KeepAlive {
        let wanted @ KeepAlive { retransmits, confirms_speech, .. } = self.mode.keep_alive();
        match self.is_silent(signalling) {
            true => {
                KeepAlive { retransmits, confirms_speech, ..KeepAliveMode::Normal.keep_alive() }
            }
            false => wanted,
        }
    }

    /// When the present silence exceeds its limit.
    pub(super) fn deadline(&self, signalling: Signalling) -> Option<Instant> {
        let Signalling { outage: None, responses: Responses::Awaited { since }, round_trip } =
            signalling
        else {
            return None;
        };
        let limit = self.mode.silence_limit().filter(|_| !self.is_silent(signalling))?;
        let start = self.missing_traffic_since.map_or(since, |at| at.max(since));
        Some(start + limit + round_trip.min(MAX_ROUND_TRIP))
    }

    pub(super) fn handle_timeout(&mut self, now: Instant, signalling: Signalling) {
        if let Responses::Awaited { since, .. } = signalling.responses
            && self.deadline(signalling).is_some_and(|deadline| deadline <= now)
        {
            self.exceeded = Some(since);
        }
    }
}

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}
