//! Deciding that our floor requests or our voice do not get through, although signalling may work.

use std::time::{Duration, Instant};

use crate::{
    event::{Bearer, SwitchReason},
    evidence::{Responses, Signalling, VoiceUp},
    per_bearer::PerBearer,
};

/// The shortest wait for an answer. It holds eight tries, so that 5% loss is not taken for a fault.
const SHORTEST_WAIT: Duration = Duration::from_millis(600);
/// A bearer that was left for this reason is not tried again for it so soon.
const HOLD_OFF: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(super) struct VoiceUpDetector {
    /// When the answer that we wait for is too late.
    deadline: Option<Instant>,
    failed_at: PerBearer<Option<Instant>>,
}

impl VoiceUpDetector {
    /// Why `live` should be left, if it should. `signalling` is its own.
    pub(super) fn judge(
        &mut self,
        now: Instant,
        live: Bearer,
        signalling: Signalling,
        evidence: Option<VoiceUp>,
    ) -> Option<SwitchReason> {
        let is_other_as_bad = self.failed_at[live.other()].is_some_and(|at| now < at + HOLD_OFF);
        let evidence = evidence.filter(|_| !is_other_as_bad);
        self.deadline = evidence.and_then(|it| Some(it.awaited? + longest_wait(it.round_trip)));
        let VoiceUp { round_trip, has_repeated_holes, .. } = evidence?;
        let reason = match (live, signalling.responses) {
            _ if has_repeated_holes => SwitchReason::PoorVoice,
            _ if self.deadline.is_none_or(|deadline| now < deadline) => return None,
            (Bearer::Radio, _) => SwitchReason::RadioFault,
            (_, Responses::Awaited { since, .. }) if since + 2 * round_trip < now => {
                SwitchReason::NoAnswer
            }
            _ => SwitchReason::MediaFault,
        };
        Some(reason)
    }

    pub(super) fn handle_switch(&mut self, now: Instant, from: Bearer) {
        (self.failed_at[from], self.deadline) = (Some(now), None);
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.deadline
    }
}

fn longest_wait(round_trip: Duration) -> Duration {
    let for_retries = (2 * round_trip + Duration::from_millis(300)).min(Duration::from_secs(1));
    (round_trip + for_retries).max(SHORTEST_WAIT)
}
