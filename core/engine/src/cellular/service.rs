//! How the cellular bearer carries out what the services ask of it.

use std::time::Instant;

use epoc_wire::{Cause, location::Report, sip::CallParameters};

use super::{Cellular, Offer, incoming::status, leg::CellularLeg};
use crate::{
    bearer::BearerService,
    context::Context,
    event::{Network, SwitchReason},
    evidence::{MediaPaths, Reporting, Signalling},
    notice::{Answer, Refusal, RequestId},
    session::{CallInfo, Leg},
    stored::{ControlState, Outgoing},
    voice::Frame,
};

impl Cellular {
    pub(crate) fn reopen_media_ports(&mut self, cx: &mut Context) {
        self.leg.iter_mut().for_each(|leg| leg.open_ports(cx));
    }

    pub(crate) fn refresh_leg(&mut self, cx: &mut Context) {
        self.leg.iter_mut().for_each(|leg| leg.refresh(cx));
    }
}

impl BearerService for Cellular {
    fn signalling(&self) -> Signalling {
        let outage = match self.registration.auth() {
            Some(_) => None,
            None if !self.enabled => Some(SwitchReason::Disabled),
            None if self.agent.network == Some(Network::None) => Some(SwitchReason::NoNetwork),
            None => Some(SwitchReason::NotRegistered),
        };
        let responses = self.heartbeat.responses(&self.agent);
        Signalling { outage, responses, round_trip: self.agent.round_trip() }
    }

    fn set_enabled(&mut self, cx: &mut Context, enabled: bool) {
        match (std::mem::replace(&mut self.enabled, enabled), enabled) {
            (false, true) => self.registration.start(cx, &mut self.agent),
            (true, false) if cx.control == ControlState::Killed => {
                self.registration.stop(cx, &mut self.agent, None);
                self.agent.abandon(cx, |_| true);
            }
            (true, false) => {
                self.leave(cx, Cause::NormalRelease);
                self.registration.deregister(cx, &mut self.agent);
            }
            _ => {}
        }
    }

    /// [`Cellular::reconcile`] tells the server, now or once we are registered.
    fn working_group_changed(&mut self, _: &mut Context) {}

    fn leg(&self) -> Option<&Leg> {
        self.leg.as_ref().map(|leg| &leg.leg)
    }

    fn can_carry(&self, _: &CallInfo) -> bool {
        true
    }

    fn dial(&mut self, cx: &mut Context, call: CallInfo, requests_floor: bool) {
        self.leave(cx, Cause::NormalRelease);
        let Some(route) = self.agent.route else { return };
        let parameters = CallParameters {
            kind: call.kind,
            encrypted: call.encrypted,
            caller: Some(cx.settings.number),
            requests_floor,
            ..CallParameters::default()
        };
        (self.legs, self.port_pair) = (self.legs + 1, self.port_pair.next());
        let leg =
            self.leg.insert(CellularLeg::new(cx, self.legs, self.port_pair, call, parameters));
        // Otherwise the leg is dropped once the server is settled, and the call dials again.
        if !self.registration.is_changing_server() {
            leg.invite(cx, &mut self.agent, route);
        }
    }

    fn answer(&mut self, cx: &mut Context, verdict: Result<(), Refusal>) {
        let Some(Offer { id, leg: offer }) = self.offer.take() else { return };
        // A registration refresh can hide a server's restart, so check that the call which makes us busy still exists.
        if matches!(verdict, Err(Refusal::Busy))
            && let Some(renewed_at) = self.registration.renewed_at()
            && let Some(leg) = self.leg.as_mut().filter(|leg| leg.has_been_idle_since(renewed_at))
        {
            leg.refresh(cx);
        }
        match (verdict, offer, self.agent.transactions.unanswered(id).cloned()) {
            (Ok(()), Some(offer), Some(invite)) => {
                let (mut leg, sdp) = *offer;
                leg.accept(cx, &mut self.agent, (id, &invite), sdp);
                self.leave(cx, Cause::NormalRelease);
                (self.legs, self.port_pair) = (leg.serial, leg.port_pair);
                self.leg = Some(leg);
            }
            _ => self.agent.answer_status(
                cx,
                id,
                status(verdict.err().unwrap_or(Refusal::Forbidden)),
            ),
        }
    }

    fn hang_up(&mut self, cx: &mut Context) {
        if let Some(leg) = &mut self.leg {
            leg.hang_up(cx, &mut self.agent);
        }
    }

    fn leave(&mut self, cx: &mut Context, cause: Cause) {
        if let Some(leg) = self.leg.take() {
            leg.close(cx, &mut self.agent, Some(cause));
        }
    }

    fn request_floor(&mut self, cx: &mut Context) {
        if let Some(leg) = &mut self.leg {
            leg.want_floor(cx, true);
        }
    }

    fn release_floor(&mut self, cx: &mut Context) {
        if let Some(leg) = &mut self.leg {
            leg.want_floor(cx, false);
        }
    }

    fn send_voice(&mut self, cx: &mut Context, frame: &Frame) {
        if let Some(leg) = &mut self.leg {
            leg.send_voice(cx, frame);
        }
    }

    fn media_paths(&self) -> MediaPaths {
        let paths = self.leg.as_ref().and_then(CellularLeg::media_paths);
        paths.unwrap_or(MediaPaths { round_trip: self.agent.round_trip(), ..MediaPaths::default() })
    }

    fn has_delivered(&self, now: Instant, sent: Instant) -> bool {
        self.media_paths().reporting == Reporting::Prompt || self.heartbeat.has_delivered(now, sent)
    }

    fn can_send(&self, _: &Outgoing) -> bool {
        true
    }

    fn send_message(&mut self, cx: &mut Context, message: &Outgoing) {
        self.begin_message(cx, message);
    }

    fn report_position(&mut self, cx: &mut Context, report: Report) -> bool {
        self.registration.auth().is_some() && self.location.send(cx, report)
    }

    fn reply(&mut self, cx: &mut Context, to: RequestId, reply: Result<Answer, Refusal>) {
        if let RequestId::Sip(id) = to {
            self.answer_service(cx, id, reply);
        }
    }
}
