//! The cellular bearer: the PU interface of clause 9.

mod agent;
mod faults;
mod floor;
mod heartbeat;
mod incoming;
mod leg;
mod location;
mod media;
mod message;
mod message_history;
mod message_result;
mod registration;
mod reports;
mod server_failure;
mod servers;
mod service;
mod sources;
mod talkers;

use std::{net::SocketAddr, time::Instant};

use epoc_sip::{Dialog, Event as SipEvent, ServerId};
use epoc_wire::{
    Cause,
    sip::{Extension, Message, Method, Request, Response, Service, Uri},
};

use self::{
    agent::{Agent, Label},
    faults::Faults,
    floor::Unanswered,
    heartbeat::Heartbeat,
    leg::{CellularLeg, LegOutcome, Negotiated},
    location::LocationClient,
    message_history::MessageHistory,
    registration::Registration,
};
use crate::{
    bearer::BearerService,
    context::Context,
    crypto::Reply,
    event::{Auth, Network, Part},
    evidence::{KeepAlive, Responses, is_server_fault},
    io::{PortPair, Route, Socket, SocketEvent, Ticket},
    stored::{ControlState, Outgoing},
    timer::{Timer, TimerTable},
};

pub(crate) struct Cellular {
    enabled: bool,
    agent: Agent,
    registration: Registration,
    heartbeat: Heartbeat,
    faults: Faults,
    /// When we last left a server because it failed a call.
    left_for_call_at: Option<Instant>,
    location: LocationClient,
    leg: Option<CellularLeg>,
    /// How many legs there have been, and the port pair of the last.
    legs: u32,
    port_pair: PortPair,
    offer: Option<Offer>,
    /// The `Contact` and media ports that the server had from us when we last registered.
    registered_at: Option<(Uri, Route)>,
    /// Bounded by the crypto module's queue.
    crypto_waits: Vec<(Ticket, CryptoWait)>,
    messages: MessageHistory,
}

/// An INVITE that the services are deciding on.
struct Offer {
    id: ServerId,
    /// The leg that accepting it would make. It is `None` for a call that they are sure to refuse.
    leg: Option<Box<(CellularLeg, Negotiated)>>,
}

/// What waits for the crypto module.
enum CryptoWait {
    KeyCheck(ServerId),
    Proof(ServerId),
    Decryption(ServerId),
    /// With its `Content-Type`.
    Encryption(Outgoing, &'static str),
}

impl Cellular {
    pub(crate) fn new(cx: &mut Context, keep_alive: KeepAlive, has_registered: bool) -> Self {
        Self {
            enabled: false,
            agent: Agent::new(cx),
            registration: Registration::new(cx, has_registered),
            heartbeat: Heartbeat::new(keep_alive),
            faults: Faults::default(),
            left_for_call_at: None,
            location: LocationClient::default(),
            leg: None,
            legs: 0,
            port_pair: PortPair::B,
            offer: None,
            registered_at: None,
            crypto_waits: Vec::new(),
            messages: MessageHistory::default(),
        }
    }

    pub(crate) fn handle_datagram(
        &mut self,
        cx: &mut Context,
        socket: Socket,
        from: SocketAddr,
        bytes: &[u8],
    ) {
        let is_server = self.agent.server().is_some_and(|server| server.ip() == from.ip());
        match (socket, &mut self.leg) {
            (Socket::Sip, _) if is_server => self.handle_signalling(cx, from, bytes),
            (Socket::Sip, _) if self.agent.is_other_server(from.ip()) => {
                match Message::parse(bytes) {
                    Ok(response @ Message::Response(_)) => {
                        self.agent.transactions.handle_message(cx.now, from, response)
                    }
                    _ => cx.drop_datagram("not from the server that we are registered on"),
                }
            }
            (Socket::Rtp(port_pair) | Socket::Floor(port_pair), Some(leg))
                if port_pair == leg.port_pair =>
            {
                leg.note_media(cx.now, &self.agent, from);
                leg.handle_datagram(cx, socket, from, bytes);
            }
            // Late media of a call that has ended.
            (Socket::Rtp(_) | Socket::Floor(_), _) if is_server => {}
            _ => cx.drop_datagram("not from the server"),
        }
    }

    pub(crate) fn handle_found(
        &mut self,
        cx: &mut Context,
        ticket: Ticket,
        found: Result<Vec<SocketAddr>, String>,
    ) {
        self.registration.handle_found(cx, &mut self.agent, ticket, found);
    }

    pub(crate) fn handle_route(
        &mut self,
        cx: &mut Context,
        ticket: Ticket,
        route: Result<Route, String>,
    ) {
        self.registration.handle_route(cx, &mut self.agent, ticket, route);
    }

    /// Registering again looks for a new route, and refreshes the leg if our address has changed.
    /// If the server is still out of reach, its silence is timed from now.
    pub(crate) fn handle_socket(&mut self, cx: &mut Context, event: SocketEvent) {
        let Some(route) = self.agent.route else { return };
        let must_register = match event {
            SocketEvent::Moved { local, rtp_ports } => {
                self.agent.set_route(Route { local, rtp_ports, ..route });
                self.registration.is_wanted()
            }
            SocketEvent::Unreachable(to) => {
                to.ip() == route.server.ip()
                    && self.registration.auth().is_some()
                    && !self.registration.is_under_way()
            }
        };
        if must_register {
            self.register(cx);
        }
    }

    pub(crate) fn handle_resolved(
        &mut self,
        cx: &mut Context,
        ticket: Ticket,
        address: Result<SocketAddr, String>,
    ) {
        if self.registration.auth().is_some() {
            self.location.handle_resolved(cx, ticket, address);
        } else {
            self.location = LocationClient::default();
        }
    }

    pub(crate) fn handle_reply(&mut self, cx: &mut Context, ticket: Ticket, reply: &Reply) {
        self.registration.handle_reply(cx, &mut self.agent, ticket, reply);
        let Some(index) = self.crypto_waits.iter().position(|(ours, _)| *ours == ticket) else {
            return;
        };
        match self.crypto_waits.remove(index).1 {
            _ if cx.control == ControlState::Killed => {}
            CryptoWait::KeyCheck(id) => self.handle_key_check(cx, id, reply),
            CryptoWait::Proof(id) => self.handle_proof(cx, id, reply),
            CryptoWait::Decryption(id) => self.handle_decrypted(cx, id, reply),
            CryptoWait::Encryption(message, kind) => {
                self.handle_encrypted(cx, &message, kind, reply)
            }
        }
    }

    pub(crate) fn set_network(&mut self, cx: &mut Context, network: Network) {
        self.agent.network = Some(network);
        self.location.forget_address();
        self.registration.handle_network(cx, &mut self.agent);
    }

    pub(crate) fn set_keep_alive(&mut self, keep_alive: KeepAlive) {
        self.heartbeat.keep_alive = keep_alive;
        if let Some(leg) = &mut self.leg {
            let quick_retry = keep_alive.hurries_floor.then_some(keep_alive.retry_interval);
            leg.set_timing(self.agent.round_trip(), quick_retry);
        }
    }

    pub(crate) fn register(&mut self, cx: &mut Context) {
        if self.enabled {
            self.registration.start(cx, &mut self.agent);
        }
    }

    pub(crate) fn timers(&self, cx: &Context, table: &mut TimerTable) {
        table.set(Timer::SipTransaction, self.agent.transactions.poll_timeout());
        self.registration.timers(table);
        self.heartbeat.timers(cx, &self.agent, table);
        if let Some(leg) = &self.leg {
            leg.timers(table);
        }
    }

    pub(crate) fn handle_timeout(&mut self, cx: &mut Context) {
        self.agent.transactions.handle_timeout(cx.now);
        self.registration.handle_timeout(cx, &mut self.agent);
        if self.heartbeat.handle_timeout(cx, &mut self.agent) {
            self.handle_server_failure(cx, Responses::TimedOut);
        }
        if let Some(leg) = &mut self.leg {
            let outcome = leg.handle_timeout(cx, &mut self.agent);
            self.apply_outcome(cx, outcome);
        }
    }

    /// Acts on the transactions' events, and on the state of the registration.
    pub(crate) fn reconcile(&mut self, cx: &mut Context) {
        self.agent.flush(cx);
        // An offer is decided before the next request is looked at.
        while self.offer.is_none()
            && let Some(event) = self.agent.transactions.poll_event()
        {
            if self.enabled || cx.control != ControlState::Killed {
                self.handle_event(cx, event);
            }
        }
        if self.registration.take_new_binding() {
            self.handle_registered(cx);
        }
        if self.registration.auth().is_none() {
            self.heartbeat.stop(cx, &mut self.agent);
            self.leave(cx, Cause::NetworkFailure);
        } else if self.registration.attached_group != cx.working_group {
            self.announce_working_group(cx);
        }
        self.leg.take_if(|leg| leg.is_new() && !self.registration.is_changing_server());
        if let Some(leg) = &mut self.leg {
            self.registration.postpone_failback(cx, &mut self.agent);
            leg.update_inactivity(cx.now);
            if let Some(paths) = leg.media_paths() {
                self.agent.set_reporting(paths.reporting);
            }
            if let Some(unanswered) = leg.take_unanswered_media(cx.now) {
                if unanswered == Unanswered::Many {
                    leg.refresh(cx);
                }
                self.heartbeat.probe(cx, &mut self.agent);
            }
        }
    }

    pub(crate) fn auth(&self) -> Option<Auth> {
        self.registration.auth()
    }

    pub(crate) fn user_name(&self) -> Option<&str> {
        self.registration.user_name.as_deref()
    }

    pub(crate) fn is_at_rest(&self) -> bool {
        self.leg.is_none() && self.crypto_waits.is_empty() && self.agent.transactions.is_idle()
    }

    /// Whether it is off, and has finished de-registering.
    pub(crate) fn has_left(&self) -> bool {
        !self.enabled && !self.registration.is_under_way()
    }

    fn handle_signalling(&mut self, cx: &mut Context, from: SocketAddr, bytes: &[u8]) {
        let is_killed = cx.control == ControlState::Killed && !self.enabled;
        match Message::parse(bytes) {
            // Only a repeat of the order to kill gets an answer, from its transaction.
            Ok(Message::Request(request)) if is_killed && request.method == Method::Publish => {
                self.agent.transactions.handle_message(cx.now, from, Message::Request(request));
            }
            _ if is_killed => {}
            // It has overtaken the 200 to our REGISTER. It is dropped, and its retransmission will be accepted.
            Ok(Message::Request(Request { method: Method::Invite | Method::Message, .. }))
                if self.registration.auth().is_none() && self.registration.is_wanted() =>
            {
                self.registration.retry_soon(cx, &mut self.agent);
            }
            Ok(message) => self.agent.transactions.handle_message(cx.now, from, message),
            Err(_) => {
                if let Err(fault) = self.agent.transactions.handle_datagram(cx.now, from, bytes) {
                    cx.drop_datagram(fault);
                }
            }
        }
    }

    fn handle_event(&mut self, cx: &mut Context, event: SipEvent<Label>) {
        tracing::trace!(?event, "SIP");
        let outcome = match (event, &mut self.leg) {
            (SipEvent::Request { id, request, .. }, _) => {
                return self.handle_request(cx, id, &request);
            }
            (SipEvent::Response { label, request, response }, _) => {
                return self.handle_response(cx, label, &request, response);
            }
            (SipEvent::Timeout { label, request }, _) => {
                return self.handle_result(cx, label, &request, None);
            }
            (SipEvent::Unwanted { invite, response, .. }, _) => {
                let mut dialog = Dialog::from_response(&invite, &response);
                let bye = leg::bye(&mut dialog, Service::Exit, Cause::CancelledByCaller);
                return self.agent.send(cx, bye, Label::Exit);
            }
            (SipEvent::Acknowledged { id, ack }, Some(leg)) => {
                leg.handle_ack(cx, &self.agent, id, &ack)
            }
            (SipEvent::Unacknowledged { id, .. }, Some(leg)) => leg.handle_unacknowledged(cx, id),
            _ => return,
        };
        self.apply_outcome(cx, outcome);
    }

    fn handle_response(
        &mut self,
        cx: &mut Context,
        label: Label,
        request: &Request,
        response: Response,
    ) {
        let status = response.status;
        if label == Label::Register {
            if !self.agent.is_registering_elsewhere() {
                self.note_response(cx, label, status);
            }
            return self.registration.handle_response(cx, &mut self.agent, request, response);
        }
        if matches!(status, 401 | 407)
            && !cx.settings.require_mutual
            && let Ok(signed) = self.agent.sign(request, &response)
        {
            // A proxy's challenge says nothing of the server behind it.
            if status == 401 {
                self.note_response(cx, label, status);
            }
            return self.agent.send(cx, signed, label);
        }
        self.note_response(cx, label, status);
        if response.is_final() {
            self.handle_result(cx, label, request, Some(&response));
        }
    }

    /// Takes a request's final response. It is `None` after a timeout.
    fn handle_result(
        &mut self,
        cx: &mut Context,
        label: Label,
        request: &Request,
        response: Option<&Response>,
    ) {
        let status = response.map(|response| response.status);
        let may_be_forgotten = status.is_some_and(agent::may_be_forgotten);
        let is_fault = status.is_some_and(is_server_fault);
        if let Label::Heartbeat(sent) = label {
            self.judge_messages(cx, sent, status);
        }
        match (label, response) {
            (Label::Register, _) => self.registration.handle_no_response(cx),
            (Label::Heartbeat(_), _) if may_be_forgotten => {
                self.registration.handle_forgotten(cx, &mut self.agent)
            }
            (Label::Heartbeat(sent), Some(response)) if !is_fault => {
                self.heartbeat.handle_response(sent, response);
                let seen_from = response.headers.via().and_then(|via| via.seen_from());
                self.agent.seen_from = seen_from.or(self.agent.seen_from);
                self.registration.check_address(cx, &self.agent);
                if self.leg.is_none() {
                    self.registration.try_failback(cx, &mut self.agent);
                }
            }
            (Label::WorkingGroup, None) => self.registration.attached_group = None,
            (Label::WorkingGroup, Some(refusal)) if !refusal.is_success() => {
                let message =
                    format!("the server refused the working group, with {}", refusal.status);
                cx.report(Part::Directory, message);
            }
            (Label::Message(id), _) => self.handle_message_result(cx, id, request, response),
            (Label::Leg(serial), _) if is_fault && self.retry_call_on_standby(cx, serial) => {}
            (Label::Leg(serial) | Label::CallCheck(serial), _) => {
                if let Some(leg) = self.leg.as_mut().filter(|leg| leg.serial == serial) {
                    let outcome = match label {
                        Label::Leg(_) => {
                            leg.handle_response(cx, &mut self.agent, request, response)
                        }
                        _ => leg.handle_check_result(cx, request, response),
                    };
                    self.apply_outcome(cx, outcome);
                }
            }
            _ => {}
        }
        if may_be_forgotten && !matches!(label, Label::Heartbeat(_) | Label::Exit) {
            self.heartbeat.probe(cx, &mut self.agent);
        }
    }

    fn handle_registered(&mut self, cx: &mut Context) {
        self.agent.network.take_if(|network| *network == Network::None);
        if self.agent.is_registering_elsewhere() {
            // No notice is sent, so the call finds that it has no leg and dials the new server.
            self.leave(cx, Cause::NetworkFailure);
            self.agent.move_to_registrar(cx);
        }
        self.faults = Faults::default();
        self.heartbeat.start(cx, &mut self.agent);
        let here = self.agent.route.map(|route| (self.agent.contact(cx), route));
        if std::mem::replace(&mut self.registered_at, here.clone()) != here
            && let Some(leg) = &mut self.leg
        {
            leg.refresh(cx);
        }
    }

    /// 9.2.3.3.
    fn announce_working_group(&mut self, cx: &mut Context) {
        self.registration.attached_group = cx.working_group;
        self.agent.abandon(cx, |label| *label == Label::WorkingGroup);
        if let Some(group) = cx.working_group {
            let extension = Extension::new(Service::WorkingGroup).with("GDN", group);
            let request = self.agent.request(cx, Method::Message, None).with_extension(&extension);
            self.agent.send(cx, request, Label::WorkingGroup);
        }
    }

    fn apply_outcome(&mut self, cx: &mut Context, outcome: LegOutcome) {
        let cause = match outcome {
            LegOutcome::Keep => return,
            LegOutcome::Drop => None,
            LegOutcome::Leave(cause) => Some(cause),
        };
        if let Some(leg) = self.leg.take() {
            leg.close(cx, &mut self.agent, cause);
        }
    }
}
