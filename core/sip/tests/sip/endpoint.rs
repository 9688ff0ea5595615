//! A SIP endpoint in virtual time. The test acts as its peer.

use std::{
    iter,
    net::{Ipv4Addr, SocketAddr, SocketAddrV4},
    time::{Duration, Instant},
};

use epoc_sip::{Event, Transactions, new_request};
use epoc_wire::sip::{Message, Method, Request, Response, Uri};
use fastrand::Rng;

pub(crate) const US: SocketAddr = documentation_address(9);
pub(crate) const THEM: SocketAddr = documentation_address(1);

pub(crate) const fn documentation_address(host: u8) -> SocketAddr {
    SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::new(192, 0, 2, host), 5060))
}

pub(crate) fn request(method: Method) -> Request {
    let uri = |number: &str| Uri::new(number.parse().ok(), "192.0.2.1");
    new_request(&mut Rng::with_seed(1), method, uri("32820200"), uri("32820900"))
}

pub(crate) struct Endpoint {
    pub(crate) sip: Transactions<&'static str>,
    pub(crate) now: Instant,
}

impl Endpoint {
    pub(crate) fn new() -> Self {
        Self::with_limit(16)
    }

    pub(crate) fn with_limit(limit: usize) -> Self {
        Self { sip: Transactions::new(US, limit, Rng::with_seed(2)), now: Instant::now() }
    }

    /// Sends a request, and returns it as the other end gets it.
    pub(crate) fn send(&mut self, request: Request) -> Request {
        self.sip.send(self.now, THEM, request, "label");
        self.sent_request()
    }

    pub(crate) fn receive(&mut self, datagram: impl AsRef<[u8]>) {
        self.sip.handle_datagram(self.now, THEM, datagram.as_ref()).unwrap();
    }

    pub(crate) fn sent(&mut self) -> Vec<Message> {
        iter::from_fn(|| self.sip.poll_transmit())
            .map(|t| Message::parse(&t.bytes).unwrap())
            .collect()
    }

    pub(crate) fn sent_request(&mut self) -> Request {
        match &self.sent()[..] {
            [Message::Request(request)] => request.clone(),
            other => panic!("not one request: {other:?}"),
        }
    }

    pub(crate) fn sent_responses(&mut self) -> Vec<Response> {
        let response = |message| match message {
            Message::Response(response) => response,
            other => panic!("not a response: {other:?}"),
        };
        self.sent().into_iter().map(response).collect()
    }

    pub(crate) fn sent_statuses(&mut self) -> Vec<u16> {
        self.sent_responses().iter().map(|response| response.status).collect()
    }

    pub(crate) fn events(&mut self) -> Vec<Event<&'static str>> {
        iter::from_fn(|| self.sip.poll_event()).collect()
    }

    /// Lets time pass, and returns the millisecond at which each datagram left.
    pub(crate) fn wait(&mut self, milliseconds: u64) -> Vec<u128> {
        let (start, mut times) = (self.now, Vec::new());
        self.now += Duration::from_millis(milliseconds);
        while let Some(due) = self.sip.poll_timeout().filter(|&due| due <= self.now) {
            self.sip.handle_timeout(due);
            times.extend(self.sent().iter().map(|_| (due - start).as_millis()));
        }
        times
    }
}
