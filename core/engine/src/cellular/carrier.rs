//! The services' orders, as the PU interface carries them out.

use std::time::Instant;

use epoc_wire::{Cause, location::Report, sip::CallParameters};

use super::{Cellular, incoming::status, leg::CellularLeg};
use crate::{
    bearer::{Answer, CallInfo, Carrier, Health, Leg, Refusal, RequestId},
    context::Context,
    event::{Network, SwitchReason},
    stored::{ControlState, Outgoing},
    voice::Frame,
};

impl Carrier for Cellular {
    fn health(&self) -> Health {
        match (self.registration.auth(), self.heartbeat.is_doubtful()) {
            (Some(_), false) => Health::Up,
            (Some(_), true) => Health::Doubtful,
            _ if !self.enabled => Health::Down(SwitchReason::Disabled),
            _ if self.agent.network == Some(Network::None) => Health::Down(SwitchReason::NoNetwork),
            (None, true) => Health::Down(SwitchReason::NoAnswer),
            (None, false) => Health::Down(SwitchReason::NotRegistered),
        }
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

    /// [`Cellular::settle`] tells the server, now or once we are registered.
    fn working_group_changed(&mut self, _: &mut Context) {}

    fn leg(&self) -> Option<&Leg> {
        self.leg.as_ref().map(|leg| &leg.leg)
    }

    fn can_carry(&self, _: &CallInfo) -> bool {
        true
    }

    fn dial(&mut self, cx: &mut Context, call: CallInfo, talk: bool) {
        self.leave(cx, Cause::NormalRelease);
        let Some(route) = self.agent.route else { return };
        let parameters = CallParameters {
            kind: call.kind,
            encrypted: call.encrypted,
            caller: Some(cx.settings.number),
            requests_floor: talk,
            ..CallParameters::default()
        };
        (self.legs, self.port_pair) = (self.legs + 1, self.port_pair.next());
        let leg =
            self.leg.insert(CellularLeg::new(cx, self.legs, self.port_pair, call, parameters));
        leg.invite(cx, &mut self.agent, route);
    }

    fn answer(&mut self, cx: &mut Context, verdict: Result<(), Refusal>) {
        let Some((id, offer)) = self.offer.take() else { return };
        // A refresh can hide a server's restart, and the call that keeps us busy may then be no more.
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
            _ => self.agent.answer_plainly(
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

    fn has_delivered(&self, now: Instant, sent: Instant) -> bool {
        self.heartbeat.has_delivered(now, sent)
    }

    fn can_send(&self, _: &Outgoing) -> bool {
        true
    }

    fn send_message(&mut self, cx: &mut Context, message: &Outgoing) {
        self.begin_message(cx, message);
    }

    fn report_position(&mut self, cx: &mut Context, report: Report) -> bool {
        self.registration.auth().is_some() && self.uplink.send(cx, report)
    }

    fn reply(&mut self, cx: &mut Context, to: RequestId, reply: Result<Answer, Refusal>) {
        if let RequestId::Sip(id) = to {
            self.answer_service(cx, id, reply);
        }
    }
}
