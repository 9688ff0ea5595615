//! What the cellular bearer does when its server falls silent or answers with faults.

use std::time::Duration;

use super::{Cellular, agent::Label, faults::Finding, leg::LegOutcome};
use crate::{context::Context, evidence::Responses};

/// A call that the next server fails too must end, so calls change the server only this often.
const CALL_RETRY_GAP: Duration = Duration::from_secs(30);

impl Cellular {
    /// Takes the evidence in a response from our server.
    pub(super) fn note_response(&mut self, cx: &mut Context, label: Label, status: u16) {
        // A proxy sends 100 whether or not the server behind it is alive.
        if status < 200 {
            return;
        }
        match self.faults.record(cx.now, label, status) {
            Finding::Alive => self.agent.silent_since = None,
            _ if !self.heartbeat.is_running() => {}
            Finding::Suspect => self.heartbeat.probe(cx, &mut self.agent),
            Finding::Failed => self.handle_server_failure(cx, Responses::Faults),
        }
    }

    pub(super) fn handle_server_failure(&mut self, cx: &mut Context, how: Responses) {
        self.heartbeat.fail(cx, &mut self.agent, how);
        // The server may have restarted, so the leg is refreshed even if our address is unchanged.
        self.registered_at = None;
        self.registration.handle_server_failure(cx, &mut self.agent, how);
    }

    /// A request of the leg with this serial number has met a fault. If that was its first INVITE and
    /// there is a standby server, this drops the leg with no notice, so that the call dials again.
    pub(super) fn retry_call_on_standby(&mut self, cx: &mut Context, serial: u32) -> bool {
        let is_calling =
            self.leg.as_ref().is_some_and(|leg| leg.serial == serial && leg.is_calling());
        if !is_calling || !self.registration.has_standby() {
            return false;
        }
        let may_leave = self.left_for_call_at.is_none_or(|at| at + CALL_RETRY_GAP <= cx.now);
        if may_leave && self.heartbeat.is_running() {
            self.left_for_call_at = Some(cx.now);
            self.handle_server_failure(cx, Responses::Faults);
        }
        let is_retried = self.registration.is_changing_server();
        if is_retried {
            self.apply_outcome(cx, LegOutcome::Drop);
        }
        is_retried
    }
}
