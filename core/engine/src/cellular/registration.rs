//! Getting on the network, staying on, and leaving it (9.2.1, 13.2).

use std::time::{Duration, Instant};

use epoc_crypto::CryptoError;
use epoc_sip::AuthError;
use epoc_wire::{
    Cause, Challenge, Number,
    directory::group_checksum,
    sip::{Credentials, DigestChallenge, Extension, Method, Request, Response, Service},
};

use super::agent::{ALLOW, Agent, Label, uri};
use crate::{
    CryptoTask,
    bearer::Notice,
    context::{Context, doubled, earliest},
    crypto::Reply,
    event::{Auth, Bearer, Event, Network, RegistrationFailure as Failure},
    io::{Route, Task, Ticket},
};

/// The app is told of this much silence, while the request goes on being repeated.
const SILENCE: Duration = Duration::from_secs(6);
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(30);
/// After a refusal, and as the longest `Retry-After` that is obeyed.
const SLOW_RETRY: Duration = Duration::from_secs(300);
/// In case the host, having reported the network gone, never reports it back.
const OFFLINE_RETRY: Duration = Duration::from_secs(60);
/// How long before its expiry a long registration is refreshed: time for two whole transactions.
const REFRESH_MARGIN: Duration = Duration::from_secs(70);
/// The most requests in one exchange, against a server that challenges for ever.
const MAX_ROUNDS: u8 = 5;

pub(super) struct Registration {
    step: Step,
    exchange: Exchange,
    binding: Option<Binding>,
    /// The last REGISTER, whose Call-ID and CSeq the next one continues.
    last: Option<Request>,
    expires: Duration,
    failures: u32,
    /// When the server last forgot us, and how often it had just done so.
    forgotten: Option<(Instant, u32)>,
    /// Which of the server's addresses to try.
    choice: usize,
    /// Our module refused the last challenge for its `SEQL`.
    out_of_sequence: bool,
    /// We have just registered, and not as a routine refresh.
    fresh: bool,
    /// The working group that the server was last told.
    pub(super) attached_group: Option<Number>,
    pub(super) user_name: Option<String>,
}

enum Step {
    /// Nothing more is tried.
    Off,
    Waiting(Instant),
    Routing(Ticket),
    /// With the time at which to report its silence.
    Asking(Option<Instant>),
    Proving(Ticket, Challenge),
    Confirming(Ticket, Box<Response>),
}

/// One attempt, from its first REGISTER to its result.
#[derive(Default)]
struct Exchange {
    is_routine: bool,
    is_leaving: bool,
    rounds: u8,
    answered: Option<Challenge>,
    proof: Option<Vec<u8>>,
}

struct Binding {
    auth: Auth,
    expires_at: Instant,
}

impl Registration {
    pub(super) fn new(cx: &Context) -> Self {
        Self {
            step: Step::Off,
            exchange: Exchange::default(),
            binding: None,
            last: None,
            expires: cx.settings.interop.register_expires,
            failures: 0,
            forgotten: None,
            choice: 0,
            out_of_sequence: false,
            fresh: false,
            attached_group: None,
            user_name: None,
        }
    }

    /// Registers now, looking the server up again.
    pub(super) fn start(&mut self, cx: &mut Context, agent: &mut Agent) {
        agent.abandon(cx, |label| *label == Label::Register);
        self.exchange = Exchange::default();
        self.step = Step::Routing(cx.start(Task::Route { choice: self.choice }));
    }

    /// The network has changed, so what failed before says nothing now.
    pub(super) fn handle_network(&mut self, cx: &mut Context, agent: &mut Agent) {
        if !self.is_wanted() {
            return;
        }
        self.failures = 0;
        if agent.network == Some(Network::None) {
            self.stop(cx, agent, None);
            self.step = Step::Waiting(cx.after(OFFLINE_RETRY));
        } else {
            self.start(cx, agent);
        }
    }

    /// The server no longer knows us. If it forgets us each time that we register, we slow down.
    pub(super) fn handle_forgotten(&mut self, cx: &mut Context, agent: &mut Agent) {
        self.stop(cx, agent, None);
        let is_repeat = self.forgotten.is_some_and(|(at, _)| cx.now < at + 2 * LONGEST_RETRY);
        let repeats = self.forgotten.filter(|_| is_repeat).map_or(0, |(_, repeats)| repeats + 1);
        self.forgotten = Some((cx.now, repeats.min(MAX_ROUNDS.into())));
        let wait = repeats.checked_sub(1).map(|slowed| doubled(FIRST_RETRY, slowed, LONGEST_RETRY));
        self.step = Step::Waiting(cx.now + cx.jittered(wait.unwrap_or_default()));
    }

    /// The server can reach us, so a wait that was meant for a dead path is over.
    pub(super) fn hurry(&mut self, cx: &mut Context, agent: &mut Agent) {
        match &mut self.step {
            Step::Waiting(at) => *at = (*at).min(cx.after(FIRST_RETRY)),
            Step::Asking(silence @ None) => {
                *silence = Some(cx.after(SILENCE));
                agent.transactions.resend_pending(cx.now);
            }
            _ => {}
        }
    }

    /// Forgets the registration without a word to the server.
    pub(super) fn stop(&mut self, cx: &mut Context, agent: &mut Agent, cause: Option<Cause>) {
        agent.abandon(cx, |label| *label == Label::Register);
        self.unbind(cx, cause);
        self.step = Step::Off;
    }

    /// 9.2.1.2.1.
    pub(super) fn deregister(&mut self, cx: &mut Context, agent: &mut Agent) {
        let may_be_bound = self.binding.is_some() || self.exchange.rounds > 1;
        self.stop(cx, agent, None);
        if may_be_bound {
            (self.exchange, self.last) =
                (Exchange { is_leaving: true, ..Exchange::default() }, None);
            self.ask(cx, agent, None);
        }
    }

    pub(super) fn handle_route(
        &mut self,
        cx: &mut Context,
        agent: &mut Agent,
        ticket: Ticket,
        route: Result<Route, String>,
    ) {
        // The driver has moved its sockets even if we no longer wait for this route.
        if let Ok(route) = route {
            agent.set_route(route);
        }
        match route {
            _ if !matches!(self.step, Step::Routing(routing) if routing == ticket) => {}
            // A name server that is down must not keep us from a server that we know.
            Err(why) if agent.route.is_none() => self.fail(cx, agent, Failure::Unreachable, why),
            _ => self.ask(cx, agent, None),
        }
    }

    pub(super) fn handle_response(
        &mut self,
        cx: &mut Context,
        agent: &mut Agent,
        request: &Request,
        response: Response,
    ) {
        if let Some(seen_from) = response.headers.via().and_then(|via| via.seen_from()) {
            agent.seen_from = Some(seen_from);
        }
        let is_signed = !Credentials::all_in(request).is_empty();
        let has_credentials = is_signed || self.exchange.proof.is_some();
        let detail = format!("the server answered {} {}", response.status, response.phrase());
        match response.status {
            ..200 => {}
            200..300 if self.exchange.is_leaving => self.step = Step::Off,
            200..300 => self.handle_accepted(cx, agent, is_signed, response),
            401 | 407 => self.handle_challenge(cx, agent, request, &response),
            403 if has_credentials => self.fail(cx, agent, Failure::Credentials, detail),
            404 => self.fail(cx, agent, Failure::UnknownUser, detail),
            423 if response.headers.min_expires() > Some(self.expires) => {
                self.expires = response.headers.min_expires().unwrap_or(self.expires);
                self.ask(cx, agent, None);
            }
            408 | 429 | 432 | 480 | 486 | 500..600 => {
                self.fail(cx, agent, Failure::Unreachable, detail);
                if let (Step::Waiting(at), Some(wait)) =
                    (&mut self.step, response.headers.retry_after())
                {
                    *at += wait.min(SLOW_RETRY);
                }
            }
            _ => self.fail(cx, agent, Failure::Refused, detail),
        }
    }

    /// The REGISTER was repeated in vain; the app was told long ago.
    pub(super) fn handle_silence(&mut self, cx: &mut Context) {
        self.choice = self.choice.wrapping_add(1);
        self.step = match self.exchange.is_leaving {
            true => Step::Off,
            false => Step::Waiting(cx.now + cx.jittered(2 * FIRST_RETRY)),
        };
    }

    pub(super) fn handle_reply(
        &mut self,
        cx: &mut Context,
        agent: &mut Agent,
        ticket: Ticket,
        reply: &Reply,
    ) {
        match (&self.step, reply) {
            (Step::Proving(proving, challenge), Ok(proof)) if *proving == ticket => {
                (self.exchange.answered, self.exchange.proof) =
                    (Some(challenge.clone()), Some(proof.clone()));
                self.out_of_sequence = false;
                self.ask(cx, agent, None);
            }
            (Step::Confirming(confirming, response), Ok(_)) if *confirming == ticket => {
                let response = response.clone();
                self.bind(cx, agent, Auth::Mutual, &response);
            }
            (Step::Proving(waiting, _) | Step::Confirming(waiting, _), Err(error))
                if *waiting == ticket =>
            {
                let is_out_of_sequence = *error == CryptoError::OutOfSequence;
                let is_first = !std::mem::replace(&mut self.out_of_sequence, is_out_of_sequence);
                if is_out_of_sequence && is_first && cx.settings.has_radio {
                    // The radio's challenge may simply have overtaken this one.
                    return self.ask(cx, agent, None);
                }
                let detail = format!("the server's challenge was not accepted: {error}");
                self.fail(cx, agent, Failure::of(error), detail);
            }
            _ => {}
        }
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        let step = match self.step {
            Step::Waiting(at) => Some(at),
            Step::Asking(silence) => silence,
            _ => None,
        };
        earliest([step, self.binding.as_ref().map(|binding| binding.expires_at)])
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut Context, agent: &mut Agent) {
        if self.binding.as_ref().is_some_and(|binding| binding.expires_at <= cx.now) {
            self.unbind(cx, None);
        }
        match self.step {
            Step::Waiting(at) if at <= cx.now && self.binding.is_some() && self.failures == 0 => {
                self.exchange = Exchange { is_routine: true, ..Exchange::default() };
                self.ask(cx, agent, None);
            }
            Step::Waiting(at) if at <= cx.now => self.start(cx, agent),
            Step::Asking(silence) if cx.is_due(silence) => {
                self.step = Step::Asking(None);
                if !self.exchange.is_leaving {
                    self.unbind(cx, None);
                    let server = format!("{}:{}", cx.settings.host, cx.settings.port);
                    report(cx, Failure::Unreachable, format!("no answer from {server}"));
                }
            }
            _ => {}
        }
    }

    pub(super) fn auth(&self) -> Option<Auth> {
        self.binding.as_ref().map(|binding| binding.auth)
    }

    /// Whether we are registered or mean to be.
    pub(super) fn is_wanted(&self) -> bool {
        !matches!(self.step, Step::Off) && !self.exchange.is_leaving
    }

    pub(super) fn is_under_way(&self) -> bool {
        !matches!(self.step, Step::Off | Step::Waiting(_))
    }

    pub(super) fn take_fresh(&mut self) -> bool {
        std::mem::take(&mut self.fresh)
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
            // The server will not take our proof, and has nothing new to ask.
            _ if self.exchange.proof.is_some()
                && !has_digest
                && (challenge.is_none() || challenge == self.exchange.answered) =>
            {
                (Failure::Credentials, "the server did not accept the crypto module's proof")
            }
            Some(challenge) if is_mutual => {
                let ticket = cx.ask_module(CryptoTask::AnswerChallenge(challenge.clone()));
                return self.step = Step::Proving(ticket, challenge);
            }
            None if is_mutual => {
                (Failure::ServerNotAuthentic, "the server's challenge is incomplete")
            }
            _ if cx.settings.require_mutual => (
                Failure::ServerNotAuthentic,
                "the server asks for a password, and require_mutual is set",
            ),
            _ => {
                if response.status == 401 {
                    (self.exchange.answered, self.exchange.proof) = (None, None);
                }
                return self.ask(cx, agent, Some((request, response)));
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
                return self.step = Step::Confirming(ticket, Box::new(response));
            }
            (Some(_), None) => "the server sent no TSConfCode",
            (None, _) => {
                // A refresh that is not challenged extends what was proved before.
                let auth = if is_signed { Auth::Digest } else { self.auth().unwrap_or(Auth::None) };
                if auth == Auth::Mutual || !cx.settings.require_mutual {
                    return self.bind(cx, agent, auth, &response);
                }
                "the server did not prove itself, and require_mutual is set"
            }
        };
        self.fail(cx, agent, Failure::ServerNotAuthentic, detail.into());
    }

    fn bind(&mut self, cx: &mut Context, agent: &mut Agent, auth: Auth, response: &Response) {
        let contact = self.last.as_ref().and_then(|last| last.headers.contact());
        let granted = contact.and_then(|contact| response.headers.expires_of(&contact.uri));
        let granted = granted.unwrap_or(self.expires);
        if granted.is_zero() {
            return self.fail(cx, agent, Failure::Unreachable, "the server granted no time".into());
        }
        let before = self.binding.replace(Binding { auth, expires_at: cx.after(granted) });
        let refresh = granted.saturating_sub(REFRESH_MARGIN).max(granted / 2);
        (self.step, self.failures) = (Step::Waiting(cx.after(refresh)), 0);

        let extension = response.headers.extension();
        let name = extension.text("NAME").map(str::to_owned);
        self.user_name = name.clone().or(self.user_name.take());
        self.fresh = before.is_none() || !self.exchange.is_routine;
        if self.fresh || before.is_some_and(|before| before.auth != auth) {
            cx.emit(Event::Registered { bearer: Bearer::Cellular, auth, name });
        }
        let directory_is_stale = extension.integer("GrpUpdate") == Some(1_u8);
        cx.notify(Bearer::Cellular, Notice::Registered { directory_is_stale });
    }

    fn unbind(&mut self, cx: &mut Context, cause: Option<Cause>) {
        if self.binding.take().is_some() || cause.is_some() {
            cx.emit(Event::Unregistered { bearer: Bearer::Cellular, cause });
        }
    }

    fn fail(&mut self, cx: &mut Context, agent: &Agent, failure: Failure, detail: String) {
        if self.exchange.is_leaving {
            return self.step = Step::Off;
        }
        // A server in trouble has not taken back what it granted, and a slow card changes nothing there.
        if !matches!(failure, Failure::Unreachable | Failure::CryptoModule) {
            self.unbind(cx, None);
        }
        report(cx, failure, detail);
        let wait = match failure {
            _ if failure.is_final() => return self.step = Step::Off,
            _ if agent.network == Some(Network::None) => OFFLINE_RETRY,
            Failure::Refused => SLOW_RETRY,
            _ => doubled(FIRST_RETRY, self.failures, LONGEST_RETRY),
        };
        self.failures = self.failures.saturating_add(1);
        self.step = Step::Waiting(cx.now + cx.jittered(wait));
    }

    /// Sends the exchange's next REGISTER; `digest` is the request that drew a digest challenge, and that.
    fn ask(&mut self, cx: &mut Context, agent: &mut Agent, digest: Option<(&Request, &Response)>) {
        self.exchange.rounds += 1;
        if self.exchange.rounds > MAX_ROUNDS {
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
                        AuthError::UnknownScheme | AuthError::Endless => Failure::Unreachable,
                    };
                    return self.fail(cx, agent, failure, error.to_string());
                }
            },
            (None, Some(mut next)) => {
                next.set_cseq(next.cseq().saturating_add(1));
                Credentials::HEADERS.iter().for_each(|name| next.headers.remove(name));
                next
            }
            (None, None) => {
                let mut first = agent.request(cx, Method::Register, Some(cx.settings.number));
                first.uri = uri(cx, None);
                first
            }
        };
        let expires = if self.exchange.is_leaving { 0 } else { self.expires.as_secs() };
        let request = request
            .with_contact(&agent.contact(cx))
            .with("Expires", expires)
            .with_extension(&self.extension(cx))
            .with("Allow", ALLOW);
        (self.last, self.attached_group) = (Some(request.clone()), cx.working_group);
        self.step = Step::Asking(Some(cx.after(SILENCE)));
        agent.send(cx, request, Label::Register);
    }

    /// Tables 2, 5, 6 and 8.
    fn extension(&self, cx: &Context) -> Extension {
        let settings = &cx.settings;
        let extension = if self.exchange.is_leaving {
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

fn report(cx: &mut Context, reason: Failure, detail: String) {
    cx.emit(Event::RegistrationFailed { bearer: Bearer::Cellular, reason, detail });
}
