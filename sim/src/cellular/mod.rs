//! The ePoC server: the network's side of the PU interface (clause 9).

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    net::SocketAddr,
    time::Instant,
};

use epoc_sip::{Event as SipEvent, ServerId, Transactions};
use epoc_wire::{
    Cause, Number,
    location::{Push, Report},
    sip::{Extension, Message, Method, Request, Response, Service, Uri},
};

use self::{dialogs::InviteSession, orders::PendingOrder, routes::Routes};
use crate::{
    Addresses, Bearer, Datagram,
    network::{Answer, IssuedChallenge, Network, OrderId},
    timers::Timers,
};

mod answer;
mod authentication;
mod dialogs;
mod floor;
mod invite;
mod media;
mod orders;
mod registrar;
mod routes;

/// The most SIP transactions in each direction.
const MAX_TRANSACTIONS: usize = 65_536;
/// How many SIP source addresses are remembered for one terminal.
const MAX_ADDRESSES: usize = 4;
const ALLOW: &str = "INVITE,ACK,CANCEL,OPTIONS,BYE,MESSAGE,REGISTER";

#[derive(Debug)]
pub(crate) struct Cellular {
    pub(crate) addresses: Addresses,
    sip: Transactions<Label>,
    /// Every user who has sent a request.
    terminals: BTreeMap<Number, Terminal>,
    /// The user at each SIP source address.
    owners: HashMap<SocketAddr, Number>,
    routes: Routes,
    orders: BTreeMap<OrderId, PendingOrder>,
    /// The MESSAGEs that wait for their result.
    pending_messages: BTreeMap<u64, ServerId>,
    timers: Timers<Timer>,
    /// The counter for the identifiers of pending messages and of sessions.
    serial: u64,
    /// The server's SSRC, used in floor messages and RTCP reports.
    ssrc: u32,
    transmits: VecDeque<Datagram>,
    pub(crate) registers_received: u64,
}

#[derive(Debug, Default)]
struct Terminal {
    /// The source addresses of its SIP messages, oldest first.
    addresses: Vec<SocketAddr>,
    binding: Option<registrar::Binding>,
    nonces: VecDeque<String>,
    challenges: VecDeque<IssuedChallenge>,
    /// Its sessions, oldest first.
    sessions: Vec<InviteSession>,
    /// The call that its voice and floor ports serve.
    media: Option<media::Media>,
    /// The terminal did not accept an INVITE, and is invited again at its next heartbeat.
    missed_call: bool,
}

/// What a request of ours is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Label {
    /// An INVITE in this user's session with this identifier.
    Invite(Number, u64),
    Order(OrderId),
    Bye,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    /// The registration expires.
    Expiry(Number),
    /// Send the pending re-INVITEs.
    Reinvite(Number),
    /// End the superseded sessions, which the terminal should have left.
    Superseded(Number),
    /// Stop waiting to latch an address, and send the buffered voice.
    Latch(Number),
    /// Send a periodic receiver report.
    Report(Number),
}

impl Cellular {
    pub(crate) fn new(addresses: Addresses, random: &mut fastrand::Rng) -> Self {
        Self {
            sip: Transactions::new(addresses.sip, MAX_TRANSACTIONS, random.fork()),
            addresses,
            terminals: BTreeMap::new(),
            owners: HashMap::new(),
            registers_received: 0,
            routes: Routes::default(),
            orders: BTreeMap::new(),
            pending_messages: BTreeMap::new(),
            timers: Timers::default(),
            serial: 0,
            ssrc: random.u32(..),
            transmits: VecDeque::new(),
        }
    }

    pub(crate) fn handle_sip(
        &mut self,
        net: &mut Network,
        now: Instant,
        from: SocketAddr,
        bytes: &[u8],
    ) {
        let Ok(message) = Message::parse(bytes) else {
            // The transaction layer decides whether a malformed message can still be answered.
            let outcome = self.sip.handle_datagram(now, from, bytes);
            return net.cx.log.counters.malformed += u64::from(outcome.is_err());
        };
        if matches!(&message, Message::Request(request) if request.method == Method::Register) {
            self.registers_received += 1;
        }
        let sender = match &message {
            Message::Request(request) => request.headers.from(),
            Message::Response(response) => response.headers.to(),
        };
        let user = sender.and_then(|it| it.number()).filter(|&it| net.cx.roster.user(it).is_some());
        if let Some(user) = user {
            if is_out_of_coverage(net, user) {
                return;
            }
            self.record_address(user, from);
        }
        self.sip.handle_message(now, from, message);
    }

    pub(crate) fn handle_location(&mut self, net: &mut Network, bytes: &[u8]) {
        match Report::decode(bytes, 0) {
            Err(_) => net.cx.log.counters.malformed += 1,
            Ok((user, _)) if net.cx.roster.user(user).is_none() => net.cx.log.counters.stray += 1,
            Ok((user, _)) if is_out_of_coverage(net, user) => {}
            Ok((user, report)) => net.handle_position(user, Bearer::Cellular, report),
        }
    }

    /// Handles one event of the transaction layer. Returns false if there is none.
    pub(crate) fn step(&mut self, net: &mut Network, now: Instant) -> bool {
        let Some(event) = self.sip.poll_event() else { return false };
        match event {
            SipEvent::Request { id, request, source } => {
                if let Some(response) = self.handle_request(net, now, id, &request, source) {
                    self.sip.respond(now, id, response);
                }
            }
            SipEvent::Response { response, .. } if !response.is_final() => {}
            SipEvent::Response { label, request, response } => {
                self.handle_result(net, now, label, &request, Some(&response));
            }
            SipEvent::Timeout { label, request } => {
                self.handle_result(net, now, label, &request, None)
            }
            SipEvent::Unwanted { label: Label::Invite(user, _), invite, response } => {
                self.end_unwanted_dialog(now, user, &invite, &response);
            }
            SipEvent::Acknowledged { id, ack } => self.handle_ack(net, now, id, &ack.headers, true),
            SipEvent::Unacknowledged { id, response } => {
                self.handle_ack(net, now, id, &response.headers, false);
            }
            SipEvent::Unwanted { .. } | SipEvent::Cancelled { .. } => {}
        }
        true
    }

    /// Fires one timer; false if none was due.
    pub(crate) fn handle_timeout(&mut self, net: &mut Network, now: Instant) -> bool {
        match self.timers.pop(now) {
            Some(Timer::Expiry(user)) => self.unbind(net, now, user, Some(Cause::TimerExpired)),
            Some(Timer::Reinvite(user)) => self.send_reinvites(net, now, user),
            Some(Timer::Superseded(user)) => self.end_superseded(net, now, user),
            Some(Timer::Latch(user)) => self.connect(net, now, user),
            Some(Timer::Report(user)) => self.send_report(net, now, user),
            None if self.sip.poll_timeout().is_some_and(|due| due <= now) => {
                self.sip.handle_timeout(now)
            }
            None => return false,
        }
        true
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        self.timers.next().into_iter().chain(self.sip.poll_timeout()).min()
    }

    /// Queues what the transactions and the location server have to send.
    pub(crate) fn flush(&mut self, net: &mut Network) {
        while let Some(epoc_sip::Transmit { to, bytes }) = self.sip.poll_transmit() {
            if !self.owners.get(&to).is_some_and(|&user| is_out_of_coverage(net, user)) {
                self.transmits.push_back(Datagram { from: self.addresses.sip, to, bytes });
            }
        }
        for (user, report) in net.tracks.to_forward.drain(..) {
            if let Some(to) = net.cx.scenario.location_forward {
                let bytes = Push::new(user, report).encode(0);
                self.transmits.push_back(Datagram { from: self.addresses.location, to, bytes });
            }
        }
    }

    pub(crate) fn poll_transmit(&mut self) -> Option<Datagram> {
        self.transmits.pop_front()
    }

    /// Drops all state, and notifies no terminal.
    pub(crate) fn restart(&mut self, net: &mut Network, now: Instant) {
        self.sip.clear();
        self.pending_messages.clear();
        (self.routes, self.timers) = Default::default();
        for (&user, terminal) in &mut self.terminals {
            *terminal = Terminal { addresses: terminal.addresses.clone(), ..Terminal::default() };
            net.unregister(user, Bearer::Cellular);
        }
        for id in std::mem::take(&mut self.orders).into_keys() {
            net.answered(now, id, Bearer::Cellular, Answer::Unreachable);
        }
    }

    /// Describes the dialogs and transactions that are still open.
    pub(crate) fn pending(&self) -> impl Iterator<Item = String> {
        let in_dialog = self.terminals.iter().filter(|(_, it)| !it.sessions.is_empty());
        let transactions = (!self.sip.is_idle()).then(|| "a SIP transaction".to_owned());
        in_dialog.map(|(user, _)| format!("a dialog with {user}")).chain(transactions)
    }

    /// Returns `None` if the response has already been sent, or will be sent later.
    fn handle_request(
        &mut self,
        net: &mut Network,
        now: Instant,
        id: ServerId,
        request: &Request,
        source: SocketAddr,
    ) -> Option<Response> {
        let Some(user) = request.headers.from().and_then(|from| from.number()) else {
            return Some(request.response(404));
        };
        match request.method {
            Method::Register => return Some(self.register(net, now, user, request, source)),
            Method::Options | Method::Invite | Method::Bye | Method::Message => {}
            _ => return Some(request.response(405).with("Allow", ALLOW)),
        }
        let Some(binding) = self.terminals.get_mut(&user).and_then(|it| it.binding.as_mut()) else {
            let in_dialog = request.method == Method::Bye
                || request.method != Method::Message && request.headers.to_tag().is_some();
            return Some(request.response(if in_dialog { 481 } else { 403 }));
        };
        // A NAT may have changed the terminal's address.
        binding.address = source;
        if request.method == Method::Options && request.headers.to_tag().is_some() {
            let is_known = self.terminals[&user].sessions.iter().any(|it| it.matches(request));
            return Some(request.response(if is_known { 200 } else { 481 }));
        }
        if request.method == Method::Options {
            return Some(self.heartbeat(net, now, user, request));
        }
        if net.cx.scenario.challenge_requests
            && let Err(refusal) = self.check_digest(net, user, request)
        {
            return Some(refusal);
        }
        match request.method {
            _ if request.is_truncated() => Some(request.response(400)),
            Method::Invite => Some(self.handle_invite(net, now, id, user, request)),
            Method::Bye => Some(self.handle_bye(net, now, user, request)),
            _ => self.handle_message(net, now, id, user, request),
        }
    }

    /// A request of ours has its final response, or has timed out.
    fn handle_result(
        &mut self,
        net: &mut Network,
        now: Instant,
        label: Label,
        request: &Request,
        response: Option<&Response>,
    ) {
        match label {
            Label::Invite(user, id) => {
                self.handle_invite_result(net, now, (user, id), request, response)
            }
            Label::Order(id) => self.handle_order_result(net, now, id, response),
            Label::Bye => {}
        }
    }

    fn record_address(&mut self, user: Number, address: SocketAddr) {
        self.owners.insert(address, user);
        let addresses = &mut self.terminals.entry(user).or_default().addresses;
        addresses.retain(|&known| known != address);
        addresses.push(address);
        if addresses.len() > MAX_ADDRESSES {
            let oldest = addresses.remove(0);
            if self.owners.get(&oldest) == Some(&user) {
                self.owners.remove(&oldest);
            }
        }
    }

    /// The URI of someone on this server.
    fn uri(&self, number: Number) -> Uri {
        Uri::at(number, self.addresses.sip)
    }

    /// A request outside any dialog to a registered terminal, and where to send it.
    fn new_request(
        &self,
        net: &mut Network,
        method: Method,
        from: Number,
        user: Number,
    ) -> Option<(SocketAddr, Request)> {
        let binding = self.terminals.get(&user)?.binding.as_ref()?;
        let mut request =
            epoc_sip::new_request(&mut net.cx.random, method, self.uri(from), self.uri(user));
        request.uri = binding.contact.clone();
        Some((binding.address, request.with_contact(&self.uri(from))))
    }
}

fn is_out_of_coverage(net: &Network, user: Number) -> bool {
    net.cx.roster.presence(user, Bearer::Cellular).out_of_coverage
}

/// A refusal that gives its cause.
fn refusal(request: &Request, status: u16, service: Service, cause: Cause) -> Response {
    request.response(status).with_extension(&Extension::new(service).with_cause(cause))
}
