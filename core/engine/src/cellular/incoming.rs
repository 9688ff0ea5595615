//! The server's requests: what each one is, and how it is answered.

use epoc_crypto::CryptoError;
use epoc_sip::ServerId;
use epoc_wire::{
    Cause,
    directory::{REGROUP_CONTENT_TYPE, RegroupPage, RegroupResult, decode_server_url},
    location::Rule,
    media::sdp::SdpError,
    sip::{CallParameters, Extension, Method, Request as SipRequest, Service},
};

use super::{Cellular, CryptoWait, Offer, agent::ALLOW, leg::CellularLeg};
use crate::{
    context::Context,
    crypto::{CryptoTask, Reply},
    event::{Bearer, Part},
    notice::{Answer, CallNotice, Notice, Refusal, Request, RequestId, Token},
    session::{CallInfo, SessionKind},
    stored::ControlState,
};

impl Cellular {
    pub(super) fn handle_request(&mut self, cx: &mut Context, id: ServerId, request: &SipRequest) {
        let required = request.headers.items("Require").collect::<Vec<_>>().join(", ");
        let is_in_call = matches!(request.method, Method::Invite | Method::Bye);
        match (request.method, &mut self.leg) {
            _ if request.is_truncated() => self.agent.answer_status(cx, id, 400),
            _ if !required.is_empty() => {
                self.agent.answer(cx, id, 420, |response| response.with("Unsupported", required));
            }
            (_, Some(leg)) if is_in_call && leg.owns(request) => {
                let outcome = leg.handle_request(cx, &mut self.agent, id, request);
                self.apply_outcome(cx, outcome);
            }
            (Method::Bye, _) => self.agent.answer_status(cx, id, 481),
            (Method::Invite, _) if request.headers.to_tag().is_some() => {
                self.agent.answer_status(cx, id, 481);
            }
            (Method::Invite | Method::Message, _) if self.registration.auth().is_none() => {
                let is_stunned = cx.control != ControlState::Active;
                self.agent.answer_status(cx, id, if is_stunned { 403 } else { 480 });
            }
            (Method::Invite, _) => self.handle_invite(cx, id, request, false),
            (Method::Message, _) => self.handle_service(cx, id, request),
            (Method::Publish, _) => self.handle_publish(cx, id, request),
            (Method::Notify, _) => self.handle_notify(cx, id, request),
            (method, _) => {
                let status = if method == Method::Options { 200 } else { 405 };
                self.agent.answer(cx, id, status, |response| response.with("Allow", ALLOW));
            }
        }
    }

    /// Answers a request that the services have dealt with.
    pub(super) fn answer_service(
        &mut self,
        cx: &mut Context,
        id: ServerId,
        reply: Result<Answer, Refusal>,
    ) {
        let Some(request) = self.agent.transactions.unanswered(id) else { return };
        let mut response =
            request.response(reply.as_ref().map_or_else(|refusal| status(*refusal), |_| 200));
        let service = request.headers.extension().service();
        if let Some(service @ (Service::Message | Service::Regroup | Service::InfoUpdate)) = service
        {
            response =
                response.with_extension(&Extension::in_dialect(service, cx.settings.dialect));
        }
        if let Ok(Answer::Regrouped(results)) = reply {
            response =
                response.with_body(REGROUP_CONTENT_TYPE, RegroupResult::encode_list(&results));
        }
        self.agent.respond(cx, id, response);
    }

    pub(super) fn handle_key_check(&mut self, cx: &mut Context, id: ServerId, reply: &Reply) {
        let Some(invite) = self.agent.transactions.unanswered(id).cloned() else { return };
        match reply {
            Ok(_) if self.registration.auth().is_some() => {
                self.handle_invite(cx, id, &invite, true)
            }
            Ok(_) => self.agent.answer_status(cx, id, 480),
            Err(error) => {
                let group = invite.headers.from().and_then(|from| from.number());
                let group = group.map_or(String::new(), |group| format!(" of {group}"));
                cx.report(Part::Security, format!("an encrypted call{group} was refused: {error}"));
                self.agent.answer_status(cx, id, 488);
            }
        }
    }

    /// 9.2.9.
    pub(super) fn handle_proof(&mut self, cx: &mut Context, id: ServerId, reply: &Reply) {
        let extension = Extension::new(Service::SystemAuth);
        let (status, extension) = match reply {
            Ok(proof) => (200, extension.with_hex("MSAuthCode", proof)),
            Err(error) => {
                cx.report(
                    Part::Security,
                    format!("the network's challenge was not accepted: {error}"),
                );
                let status = match error {
                    CryptoError::OutOfSequence => 432,
                    CryptoError::NotAuthentic | CryptoError::NoKey => 403,
                    _ => 500,
                };
                (status, extension.with_cause(Cause::AuthenticationRejected))
            }
        };
        let contact = self.agent.contact(cx);
        self.agent.answer(cx, id, status, |response| {
            response.with_extension(&extension).with_contact(&contact)
        });
    }

    /// 9.2.4.1.1 and 9.2.7: offers the call to the services, if its keys and media allow it.
    fn handle_invite(
        &mut self,
        cx: &mut Context,
        id: ServerId,
        invite: &SipRequest,
        has_key: bool,
    ) {
        let parameters = CallParameters::from_extension(&invite.headers.extension());
        let from = invite.headers.from().and_then(|from| from.number());
        let (Some(group), Some(route)) = (from.or(parameters.caller), self.agent.route) else {
            return self.agent.answer_status(cx, id, 400);
        };
        let info = CallInfo {
            listen_only: parameters.broadcast
                && SessionKind::of(parameters.kind).has_floor_control(),
            priority: parameters.priority,
            caller: parameters.caller.or(from),
            name: parameters.name.clone(),
            ..CallInfo::new(group, parameters.kind, parameters.encrypted)
        };
        // The services refuse such a call whatever its media, so the SDP is not read.
        let is_barred =
            cx.control != ControlState::Active || !info.session_kind().is_allowed(&cx.settings);
        if is_barred {
            self.offer = Some(Offer { id, leg: None });
            return cx.notify(Bearer::Cellular, CallNotice::Offered(info));
        }
        if parameters.unknown_type.is_some() {
            return self.agent.answer_status(cx, id, 488);
        }
        if self.leg.as_ref().is_some_and(|leg| leg.is_glare(cx.now, &info, &parameters)) {
            return self.agent.answer_status(cx, id, 486);
        }
        if info.encrypted && !has_key {
            let ticket = cx.ask_module(CryptoTask::HasKey(info.scope()));
            self.crypto_waits.push((ticket, CryptoWait::KeyCheck(id)));
            return self.agent.answer_status(cx, id, 100);
        }
        let parameters = CallParameters { requests_floor: false, ..parameters };
        let leg =
            CellularLeg::new(cx, self.legs + 1, self.port_pair.next(), info.clone(), parameters);
        match leg.negotiate(cx, &self.agent, route, invite) {
            Ok(sdp) => {
                self.offer = Some(Offer { id, leg: Some(Box::new((leg, sdp))) });
                cx.notify(Bearer::Cellular, CallNotice::Offered(info));
            }
            Err(error) => {
                cx.report(Part::Call, format!("a call of {group} was refused: {error}"));
                let status = if matches!(error, SdpError::Malformed(_)) { 400 } else { 488 };
                self.agent.answer_status(cx, id, status);
            }
        }
    }

    /// Every MESSAGE: 9.2.3, 9.2.6 and 9.2.8.
    fn handle_service(&mut self, cx: &mut Context, id: ServerId, request: &SipRequest) {
        let extension = request.headers.extension();
        let (part, service) = match extension.service() {
            Some(Service::InfoUpdate) => {
                // The update is fetched even if this URL cannot be read.
                let url = decode_server_url(&request.body).ok().flatten();
                (Part::Directory, Ok(Request::UpdateDirectory(url)))
            }
            Some(Service::Regroup) => {
                let replace = extension.integer("UpdType") == Some(0_u8);
                let page = RegroupPage::decode(&request.body);
                (Part::Directory, page.map(|page| Request::Regroup { replace, page }))
            }
            Some(Service::LocationPull) => (Part::Location, Ok(Request::Position)),
            Some(Service::LocationRule) => {
                (Part::Location, Rule::decode(&request.body).map(Request::LocationRule))
            }
            Some(Service::Message) => return self.handle_message(cx, id, request),
            None if extension.is_empty() => return self.handle_message(cx, id, request),
            _ => return self.agent.answer_status(cx, id, 488),
        };
        match service {
            Ok(service) => {
                cx.notify(Bearer::Cellular, Notice::Request(RequestId::Sip(id), service))
            }
            Err(error) => {
                cx.report(part, format!("an update from the server was refused: {error}"));
                self.agent.answer_status(cx, id, 400);
            }
        }
    }

    /// 9.2.1.2.3 and 9.2.10.
    fn handle_publish(&mut self, cx: &mut Context, id: ServerId, request: &SipRequest) {
        let extension = request.headers.extension();
        if let Some(order) = request.headers.control_order() {
            let token = Token(request.headers.control_token().unwrap_or_default());
            cx.notify(
                Bearer::Cellular,
                Notice::Request(RequestId::Sip(id), Request::Control(order, token)),
            );
        } else if matches!(extension.service(), Some(Service::KickOff | Service::Register)) {
            self.agent.answer_status(cx, id, 200);
            let was_wanted = self.registration.is_wanted();
            self.registration.stop(cx, &mut self.agent, extension.cause());
            if was_wanted && extension.cause() == Some(Cause::RegisterAgain) {
                self.registration.start(cx, &mut self.agent);
            }
        } else {
            self.agent.answer_status(cx, id, 489);
        }
    }

    fn handle_notify(&mut self, cx: &mut Context, id: ServerId, request: &SipRequest) {
        let extension = request.headers.extension();
        if extension.service() != Some(Service::SystemAuth) {
            return self.agent.answer_status(cx, id, 481);
        }
        match extension.challenge(cx.settings.interop.decimal_seql) {
            Some(challenge) => {
                let ticket = cx.ask_module(CryptoTask::AnswerChallenge(challenge));
                self.crypto_waits.push((ticket, CryptoWait::Proof(id)));
            }
            None => self.handle_proof(cx, id, &Err(CryptoError::NotAuthentic)),
        }
    }
}

pub(super) fn status(refusal: Refusal) -> u16 {
    match refusal {
        Refusal::Forbidden => 403,
        Refusal::Unavailable => 480,
        Refusal::Busy => 486,
        Refusal::Fault => 500,
    }
}
