//! The cellular bearer: the PU interface of clause 9.

mod agent;
mod carrier;
mod floor;
mod heartbeat;
mod incoming;
mod leg;
mod media;
mod message;
mod registration;
mod sources;
mod talkers;
mod uplink;

use std::{net::SocketAddr, time::Instant};

use epoc_sip::{Dialog, Event as SipEvent, ServerId};
use epoc_wire::{
    Cause,
    media::sdp::Session,
    sip::{Extension, Message, Method, Request, Response, Service, Uri},
};

pub(crate) use self::heartbeat::Vigilance;
use self::{
    agent::{Agent, Label},
    heartbeat::Heartbeat,
    leg::{CellularLeg, Fate},
    registration::Registration,
    uplink::Uplink,
};
use crate::{
    bearer::{Carrier, Health, Notice},
    context::{Context, earliest},
    crypto::Reply,
    event::{Auth, Bearer, Network, Part},
    io::{PortPair, Route, Socket, Ticket},
    stored::{ControlState, Outgoing},
};

pub(crate) struct Cellular {
    enabled: bool,
    agent: Agent,
    registration: Registration,
    heartbeat: Heartbeat,
    uplink: Uplink,
    leg: Option<CellularLeg>,
    /// How many legs there have been, and the port pair of the last.
    legs: u32,
    port_pair: PortPair,
    /// The INVITE that the services are deciding on, and the leg that it would make.
    offer: Option<(ServerId, Option<Box<Prepared>>)>,
    /// The `Contact` and media ports that the server had from us when we last registered.
    registered_at: Option<(Uri, Route)>,
    /// No more than the crypto module lets wait.
    awaiting: Vec<(Ticket, Awaiting)>,
    /// A message's id and sealed body. Only the same bytes let the far end tell a repeat.
    last_sealed: Option<(u64, Vec<u8>)>,
}

/// A leg, the session that it would agree and the SDP that says so.
type Prepared = (CellularLeg, (Option<Session>, Vec<u8>));

/// What waits for the crypto module.
enum Awaiting {
    KeyCheck(ServerId),
    Proof(ServerId),
    Opening(ServerId),
    /// With its `Content-Type`.
    Sealing(Outgoing, &'static str),
}

impl Cellular {
    pub(crate) fn new(cx: &mut Context) -> Self {
        Self {
            enabled: false,
            agent: Agent::new(cx),
            registration: Registration::new(cx),
            heartbeat: Heartbeat::new(),
            uplink: Uplink::default(),
            leg: None,
            legs: 0,
            port_pair: PortPair::B,
            offer: None,
            registered_at: None,
            awaiting: Vec::new(),
            last_sealed: None,
        }
    }

    pub(crate) fn handle_datagram(
        &mut self,
        cx: &mut Context,
        socket: Socket,
        from: SocketAddr,
        bytes: &[u8],
    ) {
        let is_server = self.agent.route.is_some_and(|route| route.server.ip() == from.ip());
        match (socket, &mut self.leg) {
            (Socket::Sip, _) if is_server => self.handle_signalling(cx, from, bytes),
            (Socket::Rtp(port_pair) | Socket::Floor(port_pair), Some(leg))
                if port_pair == leg.port_pair =>
            {
                leg.handle_datagram(cx, socket, from, bytes);
            }
            // The tail of a call that has ended.
            (Socket::Rtp(_) | Socket::Floor(_), _) if is_server => {}
            _ => cx.drop_datagram("not from the server"),
        }
    }

    pub(crate) fn handle_route(
        &mut self,
        cx: &mut Context,
        ticket: Ticket,
        route: Result<Route, String>,
    ) {
        self.registration.handle_route(cx, &mut self.agent, ticket, route);
    }

    pub(crate) fn handle_resolved(
        &mut self,
        cx: &mut Context,
        ticket: Ticket,
        address: Result<SocketAddr, String>,
    ) {
        if self.registration.auth().is_some() {
            self.uplink.handle_resolved(cx, ticket, address);
        } else {
            self.uplink = Uplink::default();
        }
    }

    pub(crate) fn handle_reply(&mut self, cx: &mut Context, ticket: Ticket, reply: &Reply) {
        self.registration.handle_reply(cx, &mut self.agent, ticket, reply);
        let Some(index) = self.awaiting.iter().position(|(ours, _)| *ours == ticket) else {
            return;
        };
        match self.awaiting.remove(index).1 {
            _ if cx.control == ControlState::Killed => {}
            Awaiting::KeyCheck(id) => self.handle_key_check(cx, id, reply),
            Awaiting::Proof(id) => self.handle_proof(cx, id, reply),
            Awaiting::Opening(id) => self.handle_opened(cx, id, reply),
            Awaiting::Sealing(message, kind) => self.handle_sealed(cx, &message, kind, reply),
        }
    }

    pub(crate) fn set_network(&mut self, cx: &mut Context, network: Network) {
        self.agent.network = Some(network);
        self.uplink.forget_address();
        self.registration.handle_network(cx, &mut self.agent);
    }

    pub(crate) fn set_vigilance(&mut self, cx: &Context, vigilance: Vigilance) {
        self.heartbeat.set_vigilance(cx.now, vigilance);
    }

    pub(crate) fn register(&mut self, cx: &mut Context) {
        if self.enabled {
            self.registration.start(cx, &mut self.agent);
        }
    }

    pub(crate) fn poll_timeout(&self, cx: &Context) -> Option<Instant> {
        earliest([
            self.agent.transactions.poll_timeout(),
            self.registration.poll_timeout(),
            self.heartbeat.poll_timeout(cx, &self.agent),
            self.leg.as_ref().and_then(CellularLeg::poll_timeout),
        ])
    }

    pub(crate) fn handle_timeout(&mut self, cx: &mut Context) {
        self.agent.transactions.handle_timeout(cx.now);
        self.registration.handle_timeout(cx, &mut self.agent);
        if !self.heartbeat.handle_timeout(cx, &mut self.agent) {
            // After such a silence the server may have restarted, whatever our address.
            self.registered_at = None;
            self.register(cx);
        }
        if let Some(leg) = &mut self.leg {
            let fate = leg.handle_timeout(cx, &mut self.agent);
            self.meet_fate(cx, fate);
        }
    }

    /// Acts on what the transactions have to tell, and on the state of the registration.
    pub(crate) fn settle(&mut self, cx: &mut Context) {
        self.agent.flush(cx);
        // An offer is decided before the next request is looked at.
        while self.offer.is_none()
            && let Some(event) = self.agent.transactions.poll_event()
        {
            if self.enabled || cx.control != ControlState::Killed {
                self.handle_event(cx, event);
            }
        }
        if self.registration.take_fresh() {
            self.handle_registered(cx);
        }
        if self.registration.auth().is_none() {
            self.heartbeat.stop(cx, &mut self.agent);
            self.leave(cx, Cause::NetworkFailure);
        } else if self.registration.attached_group != cx.working_group {
            self.announce_working_group(cx);
        }
        // The services will send it again, and not twice at once.
        if self.health() != Health::Up || cx.control != ControlState::Active {
            self.agent.abandon(cx, |label| matches!(label, Label::Message(_)));
        }
        if let Some(leg) = &mut self.leg {
            leg.watch_activity(cx.now);
            if leg.take_doubt(cx) {
                self.heartbeat.check(cx, &mut self.agent);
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
        self.leg.is_none() && self.awaiting.is_empty() && self.agent.transactions.is_idle()
    }

    /// Whether the server has had our last word.
    pub(crate) fn has_left(&self) -> bool {
        !self.enabled && !self.registration.is_under_way()
    }

    fn handle_signalling(&mut self, cx: &mut Context, from: SocketAddr, bytes: &[u8]) {
        let is_dead = cx.control == ControlState::Killed && !self.enabled;
        match Message::parse(bytes) {
            // Only a repeat of the order to kill gets an answer, from its transaction.
            Ok(Message::Request(request)) if is_dead && request.method == Method::Publish => {
                self.agent.transactions.handle_message(cx.now, from, Message::Request(request));
            }
            _ if is_dead => {}
            // It has overtaken the end of our registration, and will be welcome when it is repeated.
            Ok(Message::Request(Request { method: Method::Invite | Method::Message, .. }))
                if self.registration.auth().is_none() && self.registration.is_wanted() =>
            {
                self.registration.hurry(cx, &mut self.agent);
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
        let fate = match (event, &mut self.leg) {
            (SipEvent::Request { id, request, .. }, _) => {
                return self.handle_request(cx, id, &request);
            }
            (SipEvent::Response { label, request, response }, _) => {
                return self.handle_response(cx, label, &request, response);
            }
            (SipEvent::Timeout { label, request }, _) => {
                return self.conclude(cx, label, &request, None);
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
        self.meet_fate(cx, fate);
    }

    fn handle_response(
        &mut self,
        cx: &mut Context,
        label: Label,
        request: &Request,
        response: Response,
    ) {
        self.heartbeat.handle_any_answer(&mut self.agent);
        if label == Label::Register {
            return self.registration.handle_response(cx, &mut self.agent, request, response);
        }
        if matches!(response.status, 401 | 407)
            && !cx.settings.require_mutual
            && let Ok(signed) = self.agent.sign(request, &response)
        {
            return self.agent.send(cx, signed, label);
        }
        if response.is_final() {
            self.conclude(cx, label, request, Some(&response));
        }
    }

    /// A request has had its final response, or none.
    fn conclude(
        &mut self,
        cx: &mut Context,
        label: Label,
        request: &Request,
        response: Option<&Response>,
    ) {
        let status = response.map(|response| response.status);
        let may_be_forgotten = matches!(status, Some(401 | 403 | 404 | 481));
        match (label, response) {
            (Label::Register, _) => self.registration.handle_silence(cx),
            (Label::Heartbeat(_), _) if may_be_forgotten => self.handle_forgotten(cx),
            (Label::Heartbeat(sent), Some(response)) => {
                self.heartbeat.handle_answer(sent, response);
                let seen_from = response.headers.via().and_then(|via| via.seen_from());
                self.agent.seen_from = seen_from.or(self.agent.seen_from);
                self.registration.check_address(cx, &self.agent);
            }
            (Label::WorkingGroup, None) => self.registration.attached_group = None,
            (Label::WorkingGroup, Some(refusal)) if !refusal.is_success() => {
                let message =
                    format!("the server refused the working group, with {}", refusal.status);
                cx.report(Part::Directory, message);
            }
            (Label::Message(id), _) => {
                let result = response.filter(|r| r.is_success()).map(drop).ok_or(status);
                cx.notify(Bearer::Cellular, Notice::MessageResult { id, result });
            }
            (Label::Leg(serial), _) => {
                if let Some(leg) = self.leg.as_mut().filter(|leg| leg.serial == serial) {
                    let fate = leg.handle_response(cx, &mut self.agent, request, response);
                    self.meet_fate(cx, fate);
                }
            }
            _ => {}
        }
        if may_be_forgotten && !matches!(label, Label::Heartbeat(_) | Label::Exit) {
            self.heartbeat.check(cx, &mut self.agent);
        }
    }

    fn handle_forgotten(&mut self, cx: &mut Context) {
        if !self.registration.is_under_way() {
            self.registration.handle_forgotten(cx, &mut self.agent);
        }
    }

    fn handle_registered(&mut self, cx: &mut Context) {
        self.agent.network.take_if(|network| *network == Network::None);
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

    fn meet_fate(&mut self, cx: &mut Context, fate: Fate) {
        let cause = match fate {
            Fate::Lives => return,
            Fate::Gone => None,
            Fate::Leave(cause) => Some(cause),
        };
        if let Some(leg) = self.leg.take() {
            leg.close(cx, &mut self.agent, cause);
        }
    }
}
