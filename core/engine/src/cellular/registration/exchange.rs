//! One attempt to register: its requests, and the challenges and responses to them (9.2.1.1).

use std::time::Duration;

use epoc_crypto::CryptoError;
use epoc_sip::AuthError;
use epoc_wire::{
    directory::group_checksum,
    sip::{Credentials, DigestChallenge, Extension, Request, Response, Service},
};

use super::{FIRST_RETRANSMIT, FIRST_RETRY, MAX_ROUNDS, Registration, SLOW_RETRY, State};
use crate::{
    cellular::agent::{ALLOW, Agent, Label},
    context::Context,
    crypto::{CryptoTask, Reply},
    event::{Auth, RegistrationFailure as Failure},
    io::Ticket,
};

/// How often a 403 is retried when our REGISTER had been retransmitted, or challenged twice.
const MAX_REFUSAL_RETRIES: u8 = 3;
/// The wait after an exchange that has used up its requests.
const ENDLESS_CHALLENGE_WAIT: Duration = Duration::from_secs(4);

impl Registration {
    pub(in crate::cellular) fn handle_response(
        &mut self,
        cx: &mut Context,
        agent: &mut Agent,
        request: &Request,
        response: Response,
    ) {
        // A NAT may show us to another server at another port.
        if let Some(seen_from) = response.headers.via().and_then(|via| via.seen_from())
            && !agent.is_registering_elsewhere()
        {
            agent.seen_from = Some(seen_from);
        }
        let is_signed = !Credentials::all_in(request).is_empty();
        let has_credentials = is_signed || self.exchange.proof.is_some();
        let detail = format!("the server answered {} {}", response.status, response.phrase());
        self.exchange.is_ambiguous |=
            cx.is_due(self.exchange.retransmit_at) || self.exchange.rounds > 2;
        match response.status {
            ..200 => {}
            200..300 if self.exchange.is_deregistration => self.state = State::Off,
            200..300 => self.handle_accepted(cx, agent, is_signed, response),
            401 | 407 => self.handle_challenge(cx, agent, request, &response),
            403 if self.exchange.proof.is_some() && self.should_retry_refusal() => {
                self.refusals += 1;
                self.fail(cx, agent, Failure::Unreachable, detail);
            }
            403 if has_credentials => self.fail(cx, agent, Failure::Credentials, detail),
            404 => self.fail(cx, agent, Failure::UnknownUser, detail),
            423 if response.headers.min_expires() > Some(self.expires) => {
                self.expires = response.headers.min_expires().unwrap_or(self.expires);
                self.send_register(cx, agent, None);
            }
            408 | 429 | 432 | 480 | 486 | 500..600 => {
                if let Some(wait) = response.headers.retry_after() {
                    self.servers.block(cx.now + wait.min(SLOW_RETRY) + cx.jittered(FIRST_RETRY));
                }
                self.fail(cx, agent, Failure::Unreachable, detail);
            }
            _ => self.fail(cx, agent, Failure::Refused, detail),
        }
    }

    pub(in crate::cellular) fn handle_reply(
        &mut self,
        cx: &mut Context,
        agent: &mut Agent,
        ticket: Ticket,
        reply: &Reply,
    ) {
        match (&self.state, reply) {
            (State::Proving(proving, challenge), Ok(proof)) if *proving == ticket => {
                (self.exchange.answered, self.exchange.proof) =
                    (Some(challenge.clone()), Some(proof.clone()));
                self.out_of_sequence = false;
                self.send_register(cx, agent, None);
            }
            (State::Confirming(confirming, response), Ok(_)) if *confirming == ticket => {
                let response = response.clone();
                self.bind(cx, agent, Auth::Mutual, &response);
            }
            (State::Proving(waiting, _) | State::Confirming(waiting, _), Err(error))
                if *waiting == ticket =>
            {
                let is_out_of_sequence = *error == CryptoError::OutOfSequence;
                let is_first = !std::mem::replace(&mut self.out_of_sequence, is_out_of_sequence);
                if is_out_of_sequence && is_first && cx.settings.has_radio {
                    // The radio's challenge may simply have overtaken this one.
                    return self.send_register(cx, agent, None);
                }
                let detail = format!("the server's challenge was not accepted: {error}");
                self.fail(cx, agent, Failure::of(error), detail);
            }
            _ => {}
        }
    }

    /// Sends the exchange's next REGISTER; `digest` is the last request and its digest challenge, if it got one.
    pub(super) fn send_register(
        &mut self,
        cx: &mut Context,
        agent: &mut Agent,
        digest: Option<(&Request, &Response)>,
    ) {
        self.exchange.rounds += 1;
        // Its challenge may be the first sign that a NAT has moved us, and that we missed a call's end.
        self.exchange.is_refresh &= !self.has_moved(agent);
        if self.exchange.rounds > MAX_ROUNDS {
            self.servers.block(cx.after(ENDLESS_CHALLENGE_WAIT));
            return self.fail(
                cx,
                agent,
                Failure::Unreachable,
                "the server's challenges do not end".into(),
            );
        }
        let request = match (digest, self.last.clone()) {
            (Some((request, challenge)), _) => match agent.sign(request, challenge) {
                Ok(signed) => signed,
                Err(error) => {
                    let failure = match error {
                        AuthError::Rejected | AuthError::NoPassword => Failure::Credentials,
                        AuthError::UnknownScheme | AuthError::TooManyChallenges => {
                            Failure::Unreachable
                        }
                    };
                    return self.fail(cx, agent, failure, error.to_string());
                }
            },
            (None, Some(last)) => {
                let first = agent.register_request(cx);
                let (call_id, cseq) = (last.headers.call_id().to_owned(), last.cseq());
                let mut next =
                    if last.uri == first.uri { last } else { first.with("Call-ID", call_id) };
                next.set_cseq(cseq.saturating_add(1));
                Credentials::HEADERS.iter().for_each(|name| next.headers.remove(name));
                next
            }
            (None, None) => agent.register_request(cx),
        };
        let expires = if self.exchange.is_deregistration { 0 } else { self.expires.as_secs() };
        let request = request
            .with_contact(&agent.contact(cx))
            .with("Expires", expires)
            .with_extension(&self.extension(cx))
            .with("Allow", ALLOW);
        self.last = Some(request.clone());
        if !agent.is_registering_elsewhere() {
            self.attached_group = cx.working_group;
        }
        self.exchange.retransmit_at = Some(cx.after(FIRST_RETRANSMIT));
        self.state = State::Registering(Some(self.silence_deadline(cx, agent)));
        agent.send(cx, request, Label::Register);
    }

    /// Whether a refused proof is tried again. A server that restarts in the middle of an exchange may
    /// issue a second challenge for a retransmission of our request, and then refuse our answer to the first.
    fn should_retry_refusal(&self) -> bool {
        match self.exchange.is_ambiguous {
            true => self.refusals < MAX_REFUSAL_RETRIES,
            false => self.refusals == 0 && self.has_registered,
        }
    }

    fn handle_challenge(
        &mut self,
        cx: &mut Context,
        agent: &mut Agent,
        request: &Request,
        response: &Response,
    ) {
        let extension = response.headers.extension();
        let challenge = extension.challenge(cx.settings.interop.decimal_seql);
        let has_digest = !DigestChallenge::strongest_in(response).is_empty();
        let is_mutual =
            extension.integer("AuthType").map_or(challenge.is_some(), |kind: u8| kind == 2)
                && (cx.settings.has_crypto_module || !has_digest);
        let (failure, detail) = match challenge {
            // The server has rejected our proof, and has sent no new challenge.
            _ if self.exchange.proof.is_some()
                && !has_digest
                && (challenge.is_none() || challenge == self.exchange.answered) =>
            {
                (Failure::Credentials, "the server did not accept the crypto module's proof")
            }
            Some(challenge) if is_mutual => {
                let ticket = cx.ask_module(CryptoTask::AnswerChallenge(challenge.clone()));
                return self.state = State::Proving(ticket, challenge);
            }
            None if is_mutual => {
                (Failure::ServerNotAuthentic, "the server's challenge is incomplete")
            }
            _ if cx.settings.require_mutual => (
                Failure::ServerNotAuthentic,
                "the server asks for a password, and require_mutual is set",
            ),
            _ if !has_digest && extension.integer("AuthType") == Some(0_u8) => {
                return self.send_register(cx, agent, None);
            }
            _ => {
                if response.status == 401 {
                    (self.exchange.answered, self.exchange.proof) = (None, None);
                }
                return self.send_register(cx, agent, Some((request, response)));
            }
        };
        self.fail(cx, agent, failure, detail.into());
    }

    fn handle_accepted(
        &mut self,
        cx: &mut Context,
        agent: &mut Agent,
        is_signed: bool,
        response: Response,
    ) {
        let code = response.headers.extension().hex("TSConfCode");
        let detail = match (self.exchange.answered.take(), code) {
            (Some(challenge), Some(code)) => {
                let ticket = cx.ask_module(CryptoTask::ConfirmSystem(challenge, code));
                return self.state = State::Confirming(ticket, Box::new(response));
            }
            (Some(_), None) => "the server sent no TSConfCode",
            (None, _) => {
                // A refresh that is not challenged extends what the same server proved before.
                let before = self.auth().filter(|_| !agent.is_registering_elsewhere());
                let auth = if is_signed { Auth::Digest } else { before.unwrap_or(Auth::None) };
                if auth == Auth::Mutual || !cx.settings.require_mutual {
                    return self.bind(cx, agent, auth, &response);
                }
                "the server did not prove itself, and require_mutual is set"
            }
        };
        self.fail(cx, agent, Failure::ServerNotAuthentic, detail.into());
    }

    /// Tables 2, 5, 6 and 8.
    fn extension(&self, cx: &Context) -> Extension {
        let settings = &cx.settings;
        let extension = if self.exchange.is_deregistration {
            Extension::new(Service::deregistration(settings.dialect)).with("IMSI", &settings.imsi)
        } else {
            let checksum =
                cx.configuration().map(|known| group_checksum(&known.groups, cx.working_group));
            Extension::new(Service::Register)
                .with("UEID", &settings.imei)
                .with("Version", env!("CARGO_PKG_VERSION"))
                .with_some("AttachGrp", cx.working_group)
                .with_some("GrpUpCkm", checksum)
                .with_some("IMSI", (self.exchange.rounds > 1).then_some(&settings.imsi))
        };
        let extension = match &self.exchange.proof {
            Some(proof) => extension.with("AuthResult", 0).with_hex("MSAuthCode", proof),
            None => extension.with_some("AuthResult", self.out_of_sequence.then_some(1)),
        };
        extension.with("SecDev", u8::from(settings.has_crypto_module))
    }
}
