//! Asking whether the server still has a call that shows no sign of life, by OPTIONS in its dialog.

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use epoc_wire::{
    Cause,
    sip::{Method, Request, Response},
};

use super::{
    CellularLeg, LegOutcome,
    state::{InviteExchange, Liveness},
};
use crate::{
    cellular::agent::{Agent, Label},
    context::Context,
    evidence::is_server_fault,
};

/// With the 32 s that a request may go unanswered, this ends a dead call within a minute.
const QUIET_LIMIT: Duration = Duration::from_secs(20);
/// One 5xx may concern that request only, so the check is made once more, this much later.
const RETRY: Duration = Duration::from_secs(5);

impl CellularLeg {
    /// Notes a datagram on one of the leg's media ports.
    pub(in crate::cellular) fn note_media(
        &mut self,
        now: Instant,
        agent: &Agent,
        from: SocketAddr,
    ) {
        let Some(media) = self.state.media() else { return };
        let senders = [agent.server(), Some(media.session.rtp), Some(media.session.floor)];
        // A relay's reports may outlive the call, and must not keep the microphone open.
        if self.has_floor_control() && senders.iter().flatten().any(|it| it.ip() == from.ip()) {
            self.liveness = Liveness::Alive { at: now };
        }
    }

    /// Takes the final response to a check. It is `None` after a timeout.
    pub(in crate::cellular) fn handle_check_result(
        &mut self,
        cx: &mut Context,
        request: &Request,
        response: Option<&Response>,
    ) -> LegOutcome {
        if let (Some(dialog), Some(response)) = (self.state.dialog_mut(), response) {
            dialog.handle_response(request, response);
        }
        self.liveness = match (response.map(|response| response.status), self.liveness) {
            (Some(481), _) => {
                self.fail(cx, None, Cause::NetworkFailure);
                return LegOutcome::Drop;
            }
            // There has been a sign of life since the check was sent.
            (_, alive @ Liveness::Alive { .. }) => alive,
            (None | Some(408), _) => return self.fail(cx, None, Cause::TimerExpired),
            (Some(status), _) if !is_server_fault(status) => Liveness::Alive { at: cx.now },
            (_, Liveness::Checking { is_retry: false }) => Liveness::Faulted { at: cx.now },
            _ => return self.fail(cx, None, Cause::NetworkFailure),
        };
        LegOutcome::Keep
    }

    /// An open INVITE shows the same, and a later request could make the server refuse its retransmission.
    pub(super) fn next_check(&self) -> Option<Instant> {
        match self.liveness {
            _ if self.state.exchange() != Some(InviteExchange::None) => None,
            Liveness::Alive { at } => Some(at + QUIET_LIMIT),
            Liveness::Checking { .. } => None,
            Liveness::Faulted { at } => Some(at + RETRY),
        }
    }

    pub(super) fn send_check(&mut self, cx: &mut Context, agent: &mut Agent) {
        let is_retry = matches!(self.liveness, Liveness::Faulted { .. });
        self.liveness = Liveness::Checking { is_retry };
        let label = Label::CallCheck(self.serial);
        agent.abandon(cx, |earlier| *earlier == label);
        if let Some(dialog) = self.state.dialog_mut() {
            agent.send(cx, dialog.request(Method::Options), label);
        }
    }
}
