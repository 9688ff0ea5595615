//! What the bearers and the calls report to the failover module: observations, never decisions.

use std::time::{Duration, Instant};

use crate::{event::SwitchReason, per_bearer::PerBearer};

/// All that a choice of bearer is based on, classified by the path that it is about.
pub(crate) struct Evidence {
    pub(crate) signalling: PerBearer<Signalling>,
    /// Set while the user has a burst on the live bearer, and the standby could carry it.
    pub(crate) voice_up: Option<VoiceUp>,
    pub(crate) voice_down: VoiceDown,
    /// Set while the preferred bearer has passed its probation.
    pub(crate) handover: Option<Handover>,
}

/// One bearer's signalling path.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Signalling {
    /// Why the bearer is not registered; `None` while it is.
    pub(crate) outage: Option<SwitchReason>,
    pub(crate) responses: Responses,
    /// From a request to its response. It is zero on the radio, which does not measure it.
    pub(crate) round_trip: Duration,
}

/// Whether the network answers our requests.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Responses {
    /// No request has been sent since the last response.
    UpToDate,
    /// We sent a request at `since`, and no response that shows a live server has come after it.
    Awaited { since: Instant },
    /// The heartbeat has timed out, and the bearer is registering again.
    TimedOut,
    /// The server, or a proxy in front of it, answers with faults. The bearer is registering again.
    Faults,
}

/// Whether a SIP status is evidence of a failed server. Only a live one says that it does not
/// support a method, a version or a size.
pub(crate) fn is_server_fault(status: u16) -> bool {
    matches!(status, 408 | 500..600) && !matches!(status, 501 | 505 | 513)
}

/// What a bearer has observed of its floor control, and of the voice that we send.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct MediaPaths {
    /// Since when our Requests or Releases have had no answer.
    pub(crate) floor_awaited: Option<Instant>,
    /// From when a report of our voice has been due. It may lie in the future.
    pub(crate) report_awaited: Option<Instant>,
    pub(crate) reporting: Reporting,
    pub(crate) round_trip: Duration,
}

/// How the receiver of our voice is known to report on it. The least useful is first.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Reporting {
    /// No report on our voice has come.
    #[default]
    Unknown,
    /// At its own pace.
    Periodic,
    /// Whenever we ask.
    Prompt,
}

/// The paths that our burst takes on the live bearer.
#[derive(Debug, Clone, Copy)]
pub(crate) struct VoiceUp {
    /// From when an answer to our floor message, or a report of our voice, has been due.
    pub(crate) awaited: Option<Instant>,
    pub(crate) round_trip: Duration,
    /// Speech was lost and sent again several times in a row.
    pub(crate) has_repeated_holes: bool,
}

/// The path of the voice that we receive on the live bearer.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct VoiceDown {
    /// How many packets were lost from the last [`LOSS_WINDOW`]. Each window is reported once.
    pub(crate) lost: Option<u16>,
    pub(crate) missing: Option<MissingVoice>,
    /// The call that the live bearer lacks is heard on the standby, so a switch is not urgent.
    pub(crate) hears_missing_call: bool,
    /// The calls in a row that began and ended on the standby only.
    pub(crate) missed_calls: u8,
}

/// Packet loss is counted over this many sequence numbers.
pub(crate) const LOSS_WINDOW: u16 = 100;

/// Voice that has come on the standby bearer, and not on the live one.
#[derive(Debug, Clone, Copy)]
pub(crate) struct MissingVoice {
    /// From when the gap on the live bearer is longer than jitter.
    pub(crate) since: Instant,
    /// How much has been played from the standby since the live bearer last brought any.
    pub(crate) speech: Duration,
}

impl MissingVoice {
    /// Whether more is missing than a lost tail explains.
    pub(crate) fn is_significant(&self) -> bool {
        self.speech >= Duration::from_millis(1500)
    }
}

/// What the calls are doing, which says how soon a failure of the live bearer must be noticed.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct CallActivity {
    /// We are sending speech, or setting up a call.
    pub(crate) is_sending: bool,
    /// The user is talking on cellular, and the server does not report on that promptly.
    pub(crate) lacks_prompt_reports: bool,
    /// The standby bearer has a call that we would be in, had it come on the live one.
    pub(crate) has_missing_call: bool,
    pub(crate) missing_voice: Option<MissingVoice>,
}

/// Whether the call can move to the preferred bearer without cutting anyone off.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Handover {
    Ready,
    Pending,
    /// That bearer has refused the call.
    Refused,
}

/// How often the cellular bearer is to send heartbeats, and so collect evidence.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct KeepAlive {
    /// The interval while heartbeats are answered, if it is shorter than the configured period.
    pub(crate) interval: Option<Duration>,
    /// The interval once a response is overdue.
    pub(crate) retry_interval: Duration,
    /// A response is overdue after two round trips or after this time, whichever is shorter.
    pub(crate) max_wait: Duration,
    /// Whether a lost heartbeat is retransmitted. If not, only new heartbeats follow it.
    pub(crate) retransmits: bool,
    /// Whether heartbeats are frequent enough for their responses to confirm the speech sent before them.
    pub(crate) confirms_speech: bool,
    /// Whether an unanswered floor message is repeated at `retry_interval`, so that loss is soon ruled out.
    pub(crate) hurries_floor: bool,
}
