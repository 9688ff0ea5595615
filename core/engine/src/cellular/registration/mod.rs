//! Registering, refreshing the registration, and de-registering (9.2.1, 13.2).

mod exchange;
mod failback;
mod search;

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use epoc_wire::{
    Cause, Challenge, Number,
    sip::{Request, Response},
};

use self::failback::Failback;
use super::{
    agent::Agent,
    servers::{Cursor, Servers},
};
use crate::{
    context::Context,
    event::{Auth, Bearer, Event, Network, RegistrationFailure as Failure},
    io::Ticket,
    notice::Notice,
    stored::Change,
    time::{backoff, rejection_backoff},
    timer::{Timer, TimerTable},
};

/// After this much silence the app is told. The request is still retransmitted.
const SILENCE: Duration = Duration::from_secs(6);
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(30);
/// The wait after a refusal. It is also the longest `Retry-After` that is obeyed.
const SLOW_RETRY: Duration = Duration::from_secs(300);
/// The wait after a standby server has rejected credentials that have never worked.
const NEVER: Duration = Duration::from_secs(365 * 24 * 3600);
/// The wait while the host reports no network, in case it never reports that the network is back.
const OFFLINE_RETRY: Duration = Duration::from_secs(60);
/// How long before its expiry a long registration is refreshed: time for two whole transactions.
const REFRESH_MARGIN: Duration = Duration::from_secs(70);
/// A request that has waited this long has been retransmitted (T1).
const FIRST_RETRANSMIT: Duration = Duration::from_millis(500);
/// The most requests in one exchange, in case a server challenges without end.
const MAX_ROUNDS: u8 = 5;

pub(super) struct Registration {
    state: State,
    exchange: Exchange,
    binding: Option<Binding>,
    /// The last REGISTER, whose Call-ID and CSeq the next one continues.
    last: Option<Request>,
    expires: Duration,
    failures: u32,
    /// When a binding last had to be replaced early, and how often in a row that had happened before.
    rebind_backoff: Option<(Instant, u32)>,
    servers: Servers,
    /// The server that last accepted us; at first, the best.
    home: Cursor,
    round: Round,
    failback: Failback,
    /// Our module refused the last challenge for its `SEQL`.
    out_of_sequence: bool,
    /// A server has accepted this account, perhaps before a restart. No rejection is final then.
    has_registered: bool,
    /// How often we have been rejected since the last registration.
    rejections: u32,
    /// How many of our proofs have been refused since the last registration.
    refusals: u8,
    /// We have just registered, and not as a routine refresh.
    is_new_binding: bool,
    /// The working group that the server was last told.
    pub(super) attached_group: Option<Number>,
    pub(super) user_name: Option<String>,
}

enum State {
    /// Nothing more is tried.
    Off,
    Waiting(Instant),
    /// The time is when to go on without the result, if there is anything else to try.
    LookingUp(Option<Instant>),
    Routing(Ticket, SocketAddr),
    /// A REGISTER is in flight. The time is when to report that it has no response, unless that is done.
    Registering(Option<Instant>),
    Proving(Ticket, Challenge),
    Confirming(Ticket, Box<Response>),
}

/// One attempt, from its first REGISTER to its result.
#[derive(Default)]
struct Exchange {
    is_refresh: bool,
    is_deregistration: bool,
    /// A request was retransmitted, or we were challenged twice. Our proof may then answer the wrong challenge.
    is_ambiguous: bool,
    /// When the last request is first retransmitted, at the latest.
    retransmit_at: Option<Instant>,
    rounds: u8,
    answered: Option<Challenge>,
    proof: Option<Vec<u8>>,
}

/// One pass through the servers.
#[derive(Default)]
struct Round {
    kind: RoundKind,
    /// Why each address could not be reached.
    failures: Vec<String>,
    has_silence: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum RoundKind {
    #[default]
    Whole,
    /// It began after the server that failed, and a whole round follows at once.
    Wrapping,
    /// We are in service on a standby, and try the servers before it. The app hears of no failure.
    Failback,
}

struct Binding {
    auth: Auth,
    renewed_at: Instant,
    refresh_at: Instant,
    expires_at: Instant,
    /// Its server has failed, so it must be replaced and not just refreshed.
    is_suspect: bool,
}

impl Round {
    fn new(kind: RoundKind) -> Self {
        Self { kind, ..Self::default() }
    }
}

impl Registration {
    pub(super) fn new(cx: &Context, has_registered: bool) -> Self {
        Self {
            state: State::Off,
            exchange: Exchange::default(),
            binding: None,
            last: None,
            expires: cx.settings.interop.register_expires,
            failures: 0,
            rebind_backoff: None,
            servers: Servers::new(cx),
            home: Cursor::default(),
            round: Round::default(),
            failback: Failback::default(),
            out_of_sequence: false,
            has_registered,
            rejections: 0,
            refusals: 0,
            is_new_binding: false,
            attached_group: None,
            user_name: None,
        }
    }

    /// Registers now, looking the server up again.
    pub(super) fn start(&mut self, cx: &mut Context, agent: &mut Agent) {
        self.go_home(cx, agent);
        self.servers.unblock_all();
        self.try_server(cx, agent);
    }

    /// The network has changed, so the back-off starts again.
    pub(super) fn handle_network(&mut self, cx: &mut Context, agent: &mut Agent) {
        if !self.is_wanted() {
            return;
        }
        self.failures = 0;
        if agent.network == Some(Network::None) {
            self.stop(cx, agent, None);
            self.state = State::Waiting(cx.after(OFFLINE_RETRY));
        } else {
            self.start(cx, agent);
        }
    }

    /// The server no longer knows us.
    pub(super) fn handle_forgotten(&mut self, cx: &mut Context, agent: &mut Agent) {
        self.end_failback(cx, agent);
        if !self.is_under_way() {
            self.stop(cx, agent, None);
            self.state = State::Waiting(self.next_rebind(cx));
        }
    }

    /// A heartbeat has been answered, which shows if a NAT has moved us.
    pub(super) fn check_address(&mut self, cx: &mut Context, agent: &Agent) {
        if let State::Waiting(at) = self.state
            && self.has_moved(agent)
        {
            self.state = State::Waiting(at.min(self.next_rebind(cx)));
        }
    }

    /// A request from the server shows that the path works, so the back-off is cut short.
    pub(super) fn retry_soon(&mut self, cx: &mut Context, agent: &mut Agent) {
        match &mut self.state {
            State::Waiting(at) => *at = (*at).min(cx.after(FIRST_RETRY)),
            State::Registering(silence @ None) => {
                *silence = Some(cx.after(agent.response_timeout(SILENCE)));
                agent.transactions.resend_pending(cx.now);
            }
            _ => {}
        }
    }

    /// Forgets the registration, and sends nothing to the server.
    pub(super) fn stop(&mut self, cx: &mut Context, agent: &mut Agent, cause: Option<Cause>) {
        self.go_home(cx, agent);
        self.unbind(cx, cause);
        self.state = State::Off;
    }

    /// 9.2.1.2.1.
    pub(super) fn deregister(&mut self, cx: &mut Context, agent: &mut Agent) {
        let may_be_bound = self.binding.is_some() || self.exchange.rounds > 1;
        self.stop(cx, agent, None);
        if may_be_bound {
            (self.exchange, self.last) =
                (Exchange { is_deregistration: true, ..Exchange::default() }, None);
            self.send_register(cx, agent, None);
        }
    }

    /// The REGISTER has timed out. The app was told after [`SILENCE`].
    pub(super) fn handle_no_response(&mut self, cx: &mut Context) {
        self.state = match self.exchange.is_deregistration {
            true => State::Off,
            false => State::Waiting(cx.now + cx.jittered(2 * FIRST_RETRY)),
        };
    }

    pub(super) fn timers(&self, table: &mut TimerTable) {
        match self.state {
            State::Waiting(at) => table.set(Timer::Register, at),
            State::LookingUp(until) => table.set(Timer::ServerLookup, until),
            State::Registering(silence) => table.set(Timer::RegisterSilence, silence),
            _ => {}
        }
        table.set(Timer::Register, self.refresh_during_failback());
        table.set(Timer::RegistrationExpiry, self.binding.as_ref().map(|it| it.expires_at));
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut Context, agent: &mut Agent) {
        if cx.is_due(self.refresh_during_failback()) {
            self.end_failback(cx, agent);
        }
        if self.binding.as_ref().is_some_and(|binding| binding.expires_at <= cx.now) {
            self.unbind(cx, None);
        }
        match self.state {
            State::Waiting(at) if at <= cx.now && self.can_refresh(agent) => {
                self.exchange = Exchange { is_refresh: true, ..Exchange::default() };
                self.send_register(cx, agent, None);
            }
            State::Waiting(at) if at <= cx.now => self.try_server(cx, agent),
            State::LookingUp(until) if cx.is_due(until) => self.try_address(cx, agent),
            State::Registering(silence) if cx.is_due(silence) => self.handle_silence(cx, agent),
            _ => {}
        }
    }

    pub(super) fn auth(&self) -> Option<Auth> {
        self.binding.as_ref().map(|binding| binding.auth)
    }

    pub(super) fn renewed_at(&self) -> Option<Instant> {
        self.binding.as_ref().map(|binding| binding.renewed_at)
    }

    /// Whether we are registered, or are trying to be.
    pub(super) fn is_wanted(&self) -> bool {
        !matches!(self.state, State::Off) && !self.exchange.is_deregistration
    }

    pub(super) fn is_under_way(&self) -> bool {
        !matches!(self.state, State::Off | State::Waiting(_))
    }

    pub(super) fn take_new_binding(&mut self) -> bool {
        std::mem::take(&mut self.is_new_binding)
    }

    /// When to replace a binding that no longer works: at once, with a back-off if that keeps happening.
    fn next_rebind(&mut self, cx: &mut Context) -> Instant {
        let is_repeat = self.rebind_backoff.is_some_and(|(at, _)| cx.now < at + 2 * LONGEST_RETRY);
        let repeats =
            self.rebind_backoff.filter(|_| is_repeat).map_or(0, |(_, repeats)| repeats + 1);
        self.rebind_backoff = Some((cx.now, repeats.min(MAX_ROUNDS.into())));
        let wait = repeats.checked_sub(1).map(|slowed| backoff(FIRST_RETRY, slowed, LONGEST_RETRY));
        cx.now + cx.jittered(wait.unwrap_or_default())
    }

    /// Whether a plain refresh is enough, with no new lookup of the server.
    fn can_refresh(&self, agent: &Agent) -> bool {
        let is_sound = self.binding.as_ref().is_some_and(|binding| !binding.is_suspect);
        is_sound && self.failures == 0 && !self.has_moved(agent)
    }

    /// A failback that takes until this time gives way to the refresh.
    fn refresh_during_failback(&self) -> Option<Instant> {
        let binding = self.binding.as_ref().filter(|_| self.round.kind == RoundKind::Failback)?;
        Some(binding.refresh_at)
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
        let refresh_at = cx.after(granted.saturating_sub(REFRESH_MARGIN).max(granted / 2));
        let expires_at = cx.after(granted);
        let binding =
            Binding { auth, renewed_at: cx.now, refresh_at, expires_at, is_suspect: false };
        let before = self.binding.replace(binding);
        self.state = State::Waiting(refresh_at);
        (self.failures, self.refusals, self.rejections) = (0, 0, 0);
        if !std::mem::replace(&mut self.has_registered, true) {
            cx.store(Change::Registered);
        }
        let is_failback = std::mem::take(&mut self.round).kind == RoundKind::Failback;
        if std::mem::replace(&mut self.home, self.servers.cursor()) != self.home {
            self.failback.handle_change(cx.now, is_failback, self.servers.is_at_best());
            let told = self.last.as_ref().map(|last| last.headers.extension());
            self.attached_group = told.and_then(|told| told.number("AttachGrp"));
        }

        let extension = response.headers.extension();
        let name = extension.text("NAME").map(str::to_owned);
        self.user_name = name.clone().or(self.user_name.take());
        self.is_new_binding = before.is_none() || !self.exchange.is_refresh;
        if self.is_new_binding || before.is_some_and(|before| before.auth != auth) {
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

    fn fail(&mut self, cx: &mut Context, agent: &mut Agent, failure: Failure, detail: String) {
        if self.exchange.is_deregistration {
            return self.state = State::Off;
        }
        if let Some(wait) = self.count_rejection(failure) {
            let wait = cx.jittered(wait);
            self.servers.block(cx.after(wait));
        }
        if self.round.kind == RoundKind::Failback {
            tracing::debug!(server = ?self.servers.current(), %detail, "staying on the standby server");
            return self.try_next(cx, agent);
        }
        // The binding still holds after a temporary failure of the server or of the crypto module.
        let is_temporary = matches!(failure, Failure::Unreachable | Failure::CryptoModule);
        if !is_temporary && !agent.is_registering_elsewhere() {
            self.unbind(cx, None);
        }
        if failure == Failure::Unreachable {
            tracing::info!(server = ?self.servers.current(), %detail, "the server has failed");
            self.round.failures.push(detail);
        } else {
            report(cx, failure, detail);
        }
        // A standby that rejects us must not end the attempts on the main server.
        if failure.is_rejection() && !self.has_registered && self.servers.is_at_main_server() {
            self.state = State::Off;
        } else if failure == Failure::CryptoModule || is_temporary && self.exchange.is_refresh {
            // That is no reason to change the server, unless it happens again.
            self.end_round(cx, agent);
        } else {
            self.try_next(cx, agent);
        }
    }

    /// How long the server is to be left alone, if it has rejected or refused us.
    fn count_rejection(&mut self, failure: Failure) -> Option<Duration> {
        match failure {
            _ if failure != Failure::Refused && !failure.is_rejection() => None,
            _ if self.has_registered => {
                self.rejections = self.rejections.saturating_add(1);
                Some(rejection_backoff(self.rejections - 1))
            }
            Failure::Refused => Some(SLOW_RETRY),
            _ => Some(NEVER),
        }
    }
}

fn report(cx: &mut Context, reason: Failure, detail: String) {
    cx.emit(Event::RegistrationFailed { bearer: Bearer::Cellular, reason, detail });
}
