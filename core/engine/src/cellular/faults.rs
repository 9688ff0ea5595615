//! Telling a failed server from one failed request, when responses are 408 or 5xx.

use std::time::{Duration, Instant};

use super::agent::Label;
use crate::evidence::is_server_fault;

/// Two requests that get 503 within this time count as being in a row.
const REPEAT_WINDOW: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Faults {
    is_last_a_fault: bool,
    /// When the last request for a call or a message was answered, if that was with 503.
    unavailable_at: Option<Instant>,
}

/// What a response says about the server.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Finding {
    Alive,
    /// The fault may concern this request only. A heartbeat will show.
    Suspect,
    Failed,
}

impl Faults {
    /// Takes the status of a final response.
    pub(super) fn record(&mut self, now: Instant, label: Label, status: u16) -> Finding {
        let is_fault = is_server_fault(status);
        let follows_fault = std::mem::replace(&mut self.is_last_a_fault, is_fault);
        let is_confirmed = match label {
            Label::Heartbeat(_) => follows_fault,
            Label::Register | Label::Exit => false,
            // A proxy may answer heartbeats itself. 503 is never about the recipient (RFC 3261, 16.7).
            _ => {
                let before = self.unavailable_at.take();
                self.unavailable_at = (status == 503).then_some(now);
                status == 503 && before.is_some_and(|at| now < at + REPEAT_WINDOW)
            }
        };
        match (is_fault, is_confirmed) {
            (false, _) => Finding::Alive,
            (true, false) => Finding::Suspect,
            (true, true) => Finding::Failed,
        }
    }
}
