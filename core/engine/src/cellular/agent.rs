//! Our SIP user agent: the transactions, the route to the server, and our own address.

use std::{
    net::{IpAddr, Ipv4Addr, SocketAddr},
    time::{Duration, Instant},
};

use epoc_sip::{AuthError, Authenticator, RetryPolicy, ServerId, Transactions};
use epoc_wire::{
    Number,
    sip::{Method, Request, Response, Uri},
};

use crate::{
    context::Context,
    event::Network,
    evidence::Reporting,
    io::{Route, Socket},
    settings::Server,
};

/// The methods that we act on.
pub(super) const ALLOW: &str = "INVITE,ACK,CANCEL,OPTIONS,BYE,MESSAGE,NOTIFY,PUBLISH";
/// In each direction. Even a regrouping of 20,000 pages fits, since each page is answered as it comes.
const MAX_TRANSACTIONS: usize = 256;
/// A longer measurement comes from an outage, and must not stretch the waits that depend on it.
const MAX_ROUND_TRIP: Duration = Duration::from_secs(8);

/// Whether a server may give this status to a terminal that it does not know.
pub(super) fn may_be_forgotten(status: u16) -> bool {
    matches!(status, 401 | 403 | 404 | 481)
}

/// What a request of ours is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Label {
    Register,
    /// A heartbeat that was sent at this time.
    Heartbeat(Instant),
    WorkingGroup,
    Message(u64),
    /// An INVITE, a re-INVITE or a `pttRelease` of the leg with this serial number.
    Leg(u32),
    /// An OPTIONS in the dialog of that leg.
    CallCheck(u32),
    /// A BYE whose answer changes nothing.
    Exit,
}

pub(super) struct Agent {
    pub(super) transactions: Transactions<Label>,
    authenticator: Authenticator,
    pub(super) route: Option<Route>,
    /// Where REGISTERs go, while that is not the server of `route`.
    registrar: Option<(Server, SocketAddr)>,
    /// The server before this one, which may still answer a message.
    previous_server: Option<IpAddr>,
    /// Our address as the server reports it, from beyond any NAT.
    pub(super) seen_from: Option<SocketAddr>,
    pub(super) network: Option<Network>,
    /// When we sent the first request since the last response that showed a live server.
    pub(super) silent_since: Option<Instant>,
    /// How the server at this address has reported on our voice in earlier calls.
    reporting: Option<(SocketAddr, Reporting)>,
}

impl Agent {
    pub(super) fn new(cx: &mut Context) -> Self {
        let nowhere = SocketAddr::from((Ipv4Addr::UNSPECIFIED, 0));
        let password = cx.settings.password.as_ref().map(|password| password.0.clone());
        Self {
            transactions: Transactions::new(nowhere, MAX_TRANSACTIONS, cx.rng.fork()),
            authenticator: Authenticator::new(cx.settings.number.as_str(), password, cx.rng.fork()),
            route: None,
            registrar: None,
            previous_server: None,
            seen_from: None,
            network: None,
            silent_since: None,
            reporting: None,
        }
    }

    /// The server that carries our calls and messages. It never changes under a leg.
    pub(super) fn server(&self) -> Option<SocketAddr> {
        self.route.map(|route| route.server)
    }

    /// Takes our own addresses from a route. Only [`move_to_registrar`](Self::move_to_registrar) changes the server.
    pub(super) fn set_route(&mut self, route: Route) {
        let route = Route { server: self.server().unwrap_or(route.server), ..route };
        if self.route.replace(route).is_some_and(|old| old.local != route.local) {
            self.seen_from = None;
        }
        self.transactions.set_sent_by(route.local);
    }

    /// Sends REGISTERs to this server from now on, and all else where it went before.
    pub(super) fn set_registrar(&mut self, cx: &Context, server: &Server, address: SocketAddr) {
        let is_other = self.server() != Some(address) || *server != cx.server;
        self.registrar = is_other.then(|| (server.clone(), address));
    }

    pub(super) fn forget_registrar(&mut self) {
        self.registrar = None;
    }

    pub(super) fn is_registering_elsewhere(&self) -> bool {
        self.registrar.is_some()
    }

    /// Sends everything to the registrar from now on.
    pub(super) fn move_to_registrar(&mut self, cx: &mut Context) {
        if let (Some((server, address)), Some(route)) = (self.registrar.take(), &mut self.route) {
            tracing::info!(from = %route.server, to = %address, "changing server");
            self.previous_server = Some(std::mem::replace(&mut route.server, address).ip());
            cx.server = server;
            self.abandon(cx, |label| !matches!(label, Label::Message(_)));
        }
    }

    /// Whether `ip` is not our server's, but may owe us a response.
    pub(super) fn is_other_server(&self, ip: IpAddr) -> bool {
        self.previous_server == Some(ip)
            || self.registrar.as_ref().is_some_and(|(_, address)| address.ip() == ip)
    }

    /// A first REGISTER.
    pub(super) fn register_request(&self, cx: &mut Context) -> Request {
        let server = self.registrar.as_ref().map_or(&cx.server, |(server, _)| server);
        let (us, uri) = (server.uri(Some(cx.settings.number)), server.uri(None));
        Request { uri, ..epoc_sip::new_request(&mut cx.rng, Method::Register, us.clone(), us) }
    }

    /// A request outside any dialog, to a number or to the server itself.
    pub(super) fn request(&self, cx: &mut Context, method: Method, to: Option<Number>) -> Request {
        let (from, to) = (uri(cx, Some(cx.settings.number)), uri(cx, to));
        epoc_sip::new_request(&mut cx.rng, method, from, to).with_contact(&self.contact(cx))
    }

    pub(super) fn contact(&self, cx: &Context) -> Uri {
        match self.seen_from.or(self.route.map(|route| route.local)) {
            Some(address) => Uri::at(cx.settings.number, address),
            None => uri(cx, Some(cx.settings.number)),
        }
    }

    pub(super) fn send(&mut self, cx: &mut Context, request: Request, label: Label) {
        self.send_with(cx, request, label, RetryPolicy::default());
    }

    /// Everything goes to the server, which is our outbound proxy too.
    pub(super) fn send_with(
        &mut self,
        cx: &mut Context,
        request: Request,
        label: Label,
        policy: RetryPolicy,
    ) {
        let Some(route) = self.route else { return };
        let to = match &self.registrar {
            Some((_, address)) if label == Label::Register => *address,
            _ => {
                self.silent_since.get_or_insert(cx.now);
                route.server
            }
        };
        self.transactions.send_with(cx.now, to, request, label, policy);
        self.flush(cx);
    }

    pub(super) fn abandon(&mut self, cx: &Context, which: impl FnMut(&Label) -> bool) {
        self.transactions.abandon(cx.now, which);
    }

    /// `request` again, with the credentials that the 401 or 407 asks for.
    pub(super) fn sign(
        &mut self,
        request: &Request,
        challenge: &Response,
    ) -> Result<Request, AuthError> {
        self.authenticator.answer(request, challenge)
    }

    pub(super) fn respond(&mut self, cx: &mut Context, id: ServerId, response: Response) {
        self.transactions.respond(cx.now, id, response);
        self.flush(cx);
    }

    /// Answers with a status, and whatever `complete` adds to it.
    pub(super) fn answer(
        &mut self,
        cx: &mut Context,
        id: ServerId,
        status: u16,
        complete: impl FnOnce(Response) -> Response,
    ) {
        if let Some(request) = self.transactions.unanswered(id) {
            self.respond(cx, id, complete(request.response(status)));
        }
    }

    pub(super) fn answer_status(&mut self, cx: &mut Context, id: ServerId, status: u16) {
        self.answer(cx, id, status, |response| response);
    }

    pub(super) fn round_trip(&self) -> Duration {
        self.transactions.round_trip().unwrap_or(Duration::from_millis(250)).min(MAX_ROUND_TRIP)
    }

    /// How long to wait for a response: `usual`, or on a slow path long enough for a second request.
    pub(super) fn response_timeout(&self, usual: Duration) -> Duration {
        usual.max(2 * self.round_trip() + Duration::from_secs(2))
    }

    pub(super) fn reporting(&self) -> Reporting {
        let known = self.reporting.zip(self.route).filter(|((at, _), route)| *at == route.server);
        known.map_or(Reporting::Unknown, |((_, reporting), _)| reporting)
    }

    pub(super) fn set_reporting(&mut self, reporting: Reporting) {
        self.reporting = self.route.map(|route| (route.server, reporting));
    }

    pub(super) fn flush(&mut self, cx: &mut Context) {
        while let Some(transmit) = self.transactions.poll_transmit() {
            // The response to an earlier request may have ended the silence, so a retransmission starts it again.
            let is_awaited =
                [&b"MESSAGE "[..], b"INVITE "].iter().any(|it| transmit.bytes.starts_with(it));
            if is_awaited && self.route.is_some_and(|route| route.server == transmit.to) {
                self.silent_since.get_or_insert(cx.now);
            }
            cx.transmit(Socket::Sip, transmit.to, transmit.bytes);
        }
    }
}

/// The SIP URI of a number at the server; with no number, the server's own.
pub(super) fn uri(cx: &Context, number: Option<Number>) -> Uri {
    cx.server.uri(number)
}
