//! Getting on the network, staying on, and leaving it (9.2.1, 13.2).

mod exchange;

use std::time::{Duration, Instant};

use epoc_wire::{
    Cause, Challenge, Number,
    sip::{Request, Response},
};

use super::agent::{Agent, Label};
use crate::{
    bearer::Notice,
    context::{Context, doubled, earliest},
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
/// A request that has waited this long has been repeated (T1).
const REPEATED: Duration = Duration::from_millis(500);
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
    /// When the registration last proved useless, and how often it had just done so.
    spoilt: Option<(Instant, u32)>,
    /// Which of the server's addresses to try.
    choice: usize,
    /// Our module refused the last challenge for its `SEQL`.
    out_of_sequence: bool,
    has_registered: bool,
    /// The proofs that have been refused since we last did.
    refusals: u8,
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
    /// A request was repeated, or we were challenged twice.
    is_muddled: bool,
    rounds: u8,
    answered: Option<Challenge>,
    proof: Option<Vec<u8>>,
}

struct Binding {
    auth: Auth,
    renewed_at: Instant,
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
            spoilt: None,
            choice: 0,
            out_of_sequence: false,
            has_registered: false,
            refusals: 0,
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

    /// The server no longer knows us.
    pub(super) fn handle_forgotten(&mut self, cx: &mut Context, agent: &mut Agent) {
        self.stop(cx, agent, None);
        self.step = Step::Waiting(self.pace(cx));
    }

    /// A heartbeat has been answered, which shows if a NAT has moved us.
    pub(super) fn check_address(&mut self, cx: &mut Context, agent: &Agent) {
        if let Step::Waiting(at) = self.step
            && self.has_moved(agent)
        {
            self.step = Step::Waiting(at.min(self.pace(cx)));
        }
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

    /// The REGISTER was repeated in vain; the app was told long ago.
    pub(super) fn handle_silence(&mut self, cx: &mut Context) {
        self.choice = self.choice.wrapping_add(1);
        self.step = match self.exchange.is_leaving {
            true => Step::Off,
            false => Step::Waiting(cx.now + cx.jittered(2 * FIRST_RETRY)),
        };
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
            Step::Waiting(at) if at <= cx.now && self.is_sound(agent) => {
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

    pub(super) fn renewed_at(&self) -> Option<Instant> {
        self.binding.as_ref().map(|binding| binding.renewed_at)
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

    /// When to replace a registration that has proved useless: at once, unless that keeps happening.
    fn pace(&mut self, cx: &mut Context) -> Instant {
        let is_repeat = self.spoilt.is_some_and(|(at, _)| cx.now < at + 2 * LONGEST_RETRY);
        let repeats = self.spoilt.filter(|_| is_repeat).map_or(0, |(_, repeats)| repeats + 1);
        self.spoilt = Some((cx.now, repeats.min(MAX_ROUNDS.into())));
        let wait = repeats.checked_sub(1).map(|slowed| doubled(FIRST_RETRY, slowed, LONGEST_RETRY));
        cx.now + cx.jittered(wait.unwrap_or_default())
    }

    /// Whether a plain refresh will do.
    fn is_sound(&self, agent: &Agent) -> bool {
        self.binding.is_some() && self.failures == 0 && !self.has_moved(agent)
    }

    /// Whether the server sees us at an address other than the one that we registered.
    fn has_moved(&self, agent: &Agent) -> bool {
        let contact = self.last.as_ref().and_then(|last| last.headers.contact());
        agent.seen_from.is_some() && agent.seen_from != contact.and_then(|it| it.uri.socket_addr())
    }

    fn bind(&mut self, cx: &mut Context, agent: &mut Agent, auth: Auth, response: &Response) {
        let contact = self.last.as_ref().and_then(|last| last.headers.contact());
        let granted = contact.and_then(|contact| response.headers.expires_of(&contact.uri));
        let granted = granted.unwrap_or(self.expires);
        if granted.is_zero() {
            return self.fail(cx, agent, Failure::Unreachable, "the server granted no time".into());
        }
        let binding = Binding { auth, renewed_at: cx.now, expires_at: cx.after(granted) };
        let before = self.binding.replace(binding);
        let refresh = granted.saturating_sub(REFRESH_MARGIN).max(granted / 2);
        (self.step, self.failures) = (Step::Waiting(cx.after(refresh)), 0);
        (self.has_registered, self.refusals) = (true, 0);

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
}

fn report(cx: &mut Context, reason: Failure, detail: String) {
    cx.emit(Event::RegistrationFailed { bearer: Bearer::Cellular, reason, detail });
}
