//! What the server's answer to our MESSAGE means (9.2.6.1.2).
//!
//! The standard gives no status for a sender that the server has forgotten, and a recipient's own
//! refusal is relayed unchanged. So a 403 or a 404 can mean either, and the next heartbeat decides.

use std::time::Instant;

use epoc_wire::{
    Cause,
    sip::{Request, Response},
};

use super::{Cellular, agent::may_be_forgotten, message_history::Attempt};
use crate::{
    context::Context,
    event::Bearer,
    evidence::is_server_fault,
    notice::{MessageFailure, Notice},
};

impl Cellular {
    /// Asks the server now whether it is there, and still knows us.
    pub(crate) fn probe_server(&mut self, cx: &mut Context) {
        self.heartbeat.probe(cx, &mut self.agent);
    }

    /// Takes a message's final response. It is `None` after a timeout.
    pub(super) fn handle_message_result(
        &mut self,
        cx: &mut Context,
        id: u64,
        request: &Request,
        response: Option<&Response>,
    ) {
        if response.is_some() {
            self.messages.unfinished(id).cseq = request.cseq().saturating_add(1);
        }
        let failure = match response {
            None => MessageFailure::Unanswered,
            Some(response) if response.is_success() => return self.finish_attempt(cx, id, Ok(())),
            Some(response) if asks_to_register(response) => {
                if !self.registration.is_under_way() {
                    self.register(cx);
                }
                MessageFailure::Temporary(response.status)
            }
            Some(&Response { status, .. }) if is_server_fault(status) => {
                MessageFailure::Temporary(status)
            }
            Some(&Response { status, .. }) if may_be_forgotten(status) => {
                if let Some(attempt) = self.messages.attempt.as_mut().filter(|it| it.id == id) {
                    attempt.refusal = Some((status, cx.now));
                }
                return;
            }
            Some(response) => MessageFailure::Refused(Some(response.status)),
        };
        self.finish_attempt(cx, id, Err(failure));
    }

    /// Takes the status of a heartbeat that was sent at `sent`. It is `None` after a timeout.
    pub(super) fn judge_messages(&mut self, cx: &mut Context, sent: Instant, status: Option<u16>) {
        let knows_us =
            status.is_some_and(|status| !may_be_forgotten(status) && !is_server_fault(status));
        if knows_us {
            cx.notify(Bearer::Cellular, Notice::ServerReached { sent });
        }
        let Some(attempt @ Attempt { refusal: Some((refusal, refused_at)), .. }) =
            self.messages.attempt
        else {
            return;
        };
        // An earlier heartbeat counts only if the server says in it that it has forgotten us.
        if sent < refused_at && !status.is_some_and(may_be_forgotten) {
            return;
        }
        // If so, the server may know us now although it did not when it refused.
        let has_registered_since =
            self.registration.is_under_way() || self.registration.renewed_at() > Some(attempt.sent);
        let failure = match knows_us && !has_registered_since {
            true => MessageFailure::Refused(Some(refusal)),
            false => MessageFailure::Temporary(refusal),
        };
        self.finish_attempt(cx, attempt.id, Err(failure));
    }

    pub(super) fn finish_attempt(
        &mut self,
        cx: &mut Context,
        id: u64,
        result: Result<(), MessageFailure>,
    ) {
        self.messages.attempt.take_if(|attempt| attempt.id == id);
        if matches!(result, Ok(()) | Err(MessageFailure::Refused(_))) {
            self.messages.forget(id);
        }
        cx.notify(Bearer::Cellular, Notice::MessageResult { id, result });
    }
}

/// Neither answer can be about the recipient: a MESSAGE has no dialog that could be missing.
fn asks_to_register(response: &Response) -> bool {
    response.status == 481 || response.headers.extension().cause() == Some(Cause::RegisterAgain)
}
