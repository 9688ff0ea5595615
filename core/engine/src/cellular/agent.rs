//! Our SIP user agent: the transactions, the route to the server, and our own address.

use std::{
    net::{Ipv4Addr, SocketAddr},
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
};

/// The methods that we act on.
pub(super) const ALLOW: &str = "INVITE,ACK,CANCEL,OPTIONS,BYE,MESSAGE,NOTIFY,PUBLISH";
/// In each direction. Even a regrouping of 20,000 pages fits, since each page is answered as it comes.
const MAX_TRANSACTIONS: usize = 256;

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
    /// A BYE whose answer changes nothing.
    Exit,
}

pub(super) struct Agent {
    pub(super) transactions: Transactions<Label>,
    authenticator: Authenticator,
    pub(super) route: Option<Route>,
    /// Our address as the server reports it, from beyond any NAT.
    pub(super) seen_from: Option<SocketAddr>,
    pub(super) network: Option<Network>,
    /// When we sent the first request since the last response of any kind.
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
            seen_from: None,
            network: None,
            silent_since: None,
            reporting: None,
        }
    }

    pub(super) fn set_route(&mut self, route: Route) {
        if self.route.replace(route).is_some_and(|old| old.local != route.local) {
            self.seen_from = None;
        }
        self.transactions.set_sent_by(route.local);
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
        self.silent_since.get_or_insert(cx.now);
        self.transactions.send_with(cx.now, route.server, request, label, policy);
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
        self.transactions.round_trip().unwrap_or(Duration::from_millis(250))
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
            cx.transmit(Socket::Sip, transmit.to, transmit.bytes);
        }
    }
}

/// The SIP URI of a number at the server; with no number, the server's own.
pub(super) fn uri(cx: &Context, number: Option<Number>) -> Uri {
    match cx.settings.port {
        5060 => Uri::new(number, &cx.settings.host),
        port => Uri::new(number, &format!("{}:{port}", cx.settings.host)),
    }
}
