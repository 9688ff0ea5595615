//! Going through the servers until one accepts us, and going back to a better one.
//!
//! Calls and messages stay with the server that we are registered on until another has accepted us.
//! So an attempt on a dead server disturbs nothing.

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use super::{
    Exchange, FIRST_RETRY, LONGEST_RETRY, OFFLINE_RETRY, Registration, Round, RoundKind, SILENCE,
    State, report,
};
use crate::{
    cellular::{
        agent::{Agent, Label},
        servers::{Cursor, Next},
    },
    context::Context,
    event::{Network, RegistrationFailure as Failure},
    evidence::Responses,
    io::{Route, Task, Ticket},
    time::backoff,
};

/// How long a server may be silent before the next is tried. It doubles once all have failed, in case
/// the path is only slow.
const STANDBY_SILENCE: Duration = Duration::from_secs(4);
/// How long a lookup may take, if there is another server or an earlier result to try.
const LOOKUP_WAIT: Duration = Duration::from_secs(3);

impl Registration {
    pub(in crate::cellular) fn handle_found(
        &mut self,
        cx: &mut Context,
        agent: &mut Agent,
        ticket: Ticket,
        found: Result<Vec<SocketAddr>, String>,
    ) {
        if self.servers.handle_found(ticket, found) && matches!(self.state, State::LookingUp(_)) {
            self.try_address(cx, agent);
        }
    }

    pub(in crate::cellular) fn handle_route(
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
        match (&self.state, route) {
            (&State::Routing(routing, address), Ok(_)) if routing == ticket => {
                self.register_at(cx, agent, address);
            }
            (&State::Routing(routing, address), Err(why)) if routing == ticket => {
                if self.servers.has_standby() || agent.server() != Some(address) {
                    return self.fail(cx, agent, Failure::Unreachable, why);
                }
                // The old sockets work again as soon as the network is back.
                report(cx, Failure::Unreachable, why);
                self.register_at(cx, agent, address);
            }
            _ => {}
        }
    }

    /// The server that we are registered on has failed in this way. The next is tried, or the same again.
    pub(in crate::cellular) fn handle_server_failure(
        &mut self,
        cx: &mut Context,
        agent: &mut Agent,
        how: Responses,
    ) {
        self.end_failback(cx, agent);
        let is_silent = how == Responses::TimedOut;
        if !self.is_wanted() {
            return;
        }
        if let Some(binding) = &mut self.binding {
            binding.is_suspect = true;
        }
        if self.servers.has_standby() {
            if is_silent {
                self.expire_soon(cx, agent);
            }
            if self.is_under_way() && self.servers.cursor() != self.home {
                return;
            }
            self.servers.go_to(self.home);
            let is_mid_list = self.servers.advance() != Next::End;
            self.round =
                Round::new(if is_mid_list { RoundKind::Wrapping } else { RoundKind::Whole });
            self.failures = 0;
        }
        agent.abandon(cx, |label| *label == Label::Register);
        // A server may accept each REGISTER and fail all else, so faults get a back-off.
        let at = if is_silent { cx.now } else { self.next_rebind(cx) };
        let at = self.servers.unblocked_at(at);
        self.state = State::Waiting(at);
        if at <= cx.now {
            self.try_server(cx, agent);
        }
    }

    pub(in crate::cellular) fn has_standby(&self) -> bool {
        self.servers.has_standby()
    }

    /// Whether our server has failed, and the others have not all been tried yet.
    pub(in crate::cellular) fn is_changing_server(&self) -> bool {
        let is_suspect = self.binding.as_ref().is_some_and(|binding| binding.is_suspect);
        is_suspect && self.failures == 0 && self.servers.has_standby()
    }

    /// Tries the servers that are better than ours, if it is time. It is called when a heartbeat is
    /// answered between calls, so it needs no timer.
    pub(in crate::cellular) fn try_failback(&mut self, cx: &mut Context, agent: &mut Agent) {
        let is_idle = matches!(self.state, State::Waiting(_)) && self.can_refresh(agent);
        if is_idle && self.failback.is_due(cx.now) {
            self.round = Round::new(RoundKind::Failback);
            self.servers.go_to(Cursor::default());
            self.try_server(cx, agent);
        }
    }

    /// A call has begun. Once a better server has answered it may have registered us, so that goes on.
    pub(in crate::cellular) fn postpone_failback(&mut self, cx: &Context, agent: &mut Agent) {
        if matches!(self.state, State::LookingUp(_) | State::Registering(_))
            && self.exchange.rounds <= 1
        {
            self.end_failback(cx, agent);
        }
    }

    /// Stays on the present server. It does nothing unless a failback is being tried.
    pub(super) fn end_failback(&mut self, cx: &Context, agent: &mut Agent) {
        if self.round.kind == RoundKind::Failback {
            self.go_home(cx, agent);
            self.failback.handle_failure(cx.now);
            self.state = State::Waiting(self.binding.as_ref().map_or(cx.now, |it| it.refresh_at));
        }
    }

    /// Gives up the attempt, and turns to the server that last accepted us.
    pub(super) fn go_home(&mut self, cx: &Context, agent: &mut Agent) {
        agent.abandon(cx, |label| *label == Label::Register);
        agent.forget_registrar();
        self.servers.go_to(self.home);
        self.round = Round::default();
    }

    /// Begins an attempt on the current server, by looking it up.
    pub(super) fn try_server(&mut self, cx: &mut Context, agent: &mut Agent) {
        self.exchange = Exchange::default();
        if self.servers.look_up(cx) {
            let give_up_at = self.servers.can_skip_lookup().then(|| cx.after(LOOKUP_WAIT));
            self.state = State::LookingUp(give_up_at);
        } else {
            self.try_address(cx, agent);
        }
    }

    pub(super) fn try_address(&mut self, cx: &mut Context, agent: &mut Agent) {
        self.exchange = Exchange::default();
        let picked = self.servers.pick(cx.now);
        match (picked, self.round.kind) {
            (_, RoundKind::Failback) if !self.servers.is_before(self.home) => {
                self.end_failback(cx, agent);
            }
            // A new route could move the sockets that are in service, so it is tried with those.
            (Some(address), RoundKind::Failback) => {
                match agent.server().is_some_and(|ours| ours.is_ipv4() == address.is_ipv4()) {
                    true => self.register_at(cx, agent, address),
                    false => self.try_next(cx, agent),
                }
            }
            (Some(server), _) => {
                self.state = State::Routing(cx.start(Task::Route { server }), server);
            }
            (None, _) => {
                self.round.failures.extend(self.servers.lookup_failure());
                self.try_next(cx, agent);
            }
        }
    }

    pub(super) fn try_next(&mut self, cx: &mut Context, agent: &mut Agent) {
        agent.abandon(cx, |label| *label == Label::Register);
        match (self.servers.advance(), self.round.kind) {
            (Next::Address, _) => self.try_address(cx, agent),
            (Next::Server, _) => self.try_server(cx, agent),
            (Next::End, RoundKind::Wrapping) => {
                self.round = Round::default();
                self.try_server(cx, agent);
            }
            (Next::End, RoundKind::Failback) => self.end_failback(cx, agent),
            (Next::End, RoundKind::Whole) => self.end_round(cx, agent),
        }
    }

    /// Tells the app that no server could be reached, and waits before the next round.
    pub(super) fn end_round(&mut self, cx: &mut Context, agent: &Agent) {
        let Round { failures, has_silence, .. } = std::mem::take(&mut self.round);
        if !failures.is_empty() {
            report(cx, Failure::Unreachable, failures.join("; "));
        }
        let wait = match agent.network {
            Some(Network::None) => OFFLINE_RETRY,
            // Waiting for a response has taken time already.
            _ if has_silence => 2 * FIRST_RETRY,
            _ => backoff(FIRST_RETRY, self.failures, LONGEST_RETRY),
        };
        self.failures = self.failures.saturating_add(1);
        self.state = State::Waiting(self.servers.unblocked_at(cx.now + cx.jittered(wait)));
    }

    /// When the REGISTER that leaves now has been unanswered for too long.
    pub(super) fn silence_deadline(&self, cx: &Context, agent: &Agent) -> Instant {
        cx.after(agent.response_timeout(match self.failures {
            _ if !self.servers.has_standby() => SILENCE,
            0 => STANDBY_SILENCE,
            _ => 2 * STANDBY_SILENCE,
        }))
    }

    pub(super) fn handle_silence(&mut self, cx: &mut Context, agent: &mut Agent) {
        self.state = State::Registering(None);
        if self.exchange.is_deregistration {
            return;
        }
        let server = self.servers.current();
        let detail = format!("no answer from {}:{}", server.host, server.port_or_default());
        if !self.servers.has_standby() {
            self.unbind(cx, None);
            return report(cx, Failure::Unreachable, detail);
        }
        if !agent.is_registering_elsewhere() {
            self.expire_soon(cx, agent);
        }
        (self.round.has_silence, self.exchange.is_refresh) = (true, false);
        self.fail(cx, agent, Failure::Unreachable, detail);
    }

    fn register_at(&mut self, cx: &mut Context, agent: &mut Agent, address: SocketAddr) {
        agent.set_registrar(cx, self.servers.current(), address);
        if self.binding.is_none() {
            agent.move_to_registrar(cx);
        }
        self.send_register(cx, agent, None);
    }

    /// Our server is silent. The binding is kept just long enough to move a call to the next.
    fn expire_soon(&mut self, cx: &Context, agent: &Agent) {
        if let Some(binding) = &mut self.binding {
            binding.expires_at = binding.expires_at.min(cx.after(agent.response_timeout(SILENCE)));
        }
    }
}
