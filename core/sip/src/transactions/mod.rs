//! The transactions of RFC 3261 section 17 and RFC 6026, over UDP.

mod client;
mod server;
mod table;
mod timing;

use std::{
    collections::VecDeque,
    fmt,
    net::SocketAddr,
    time::{Duration, Instant},
};

use epoc_wire::sip::{Fault, Message, ParseError, Request, Response};
use fastrand::Rng;

pub use self::timing::{T1, T2, TIMEOUT};
use self::{client::Client, server::Server, table::Table, timing::RoundTrip};
use crate::new_tag;

/// Every transaction on one socket. `T` is the owner's label for a request that it sends.
///
/// Feed it with [`handle_datagram`](Self::handle_datagram), [`handle_timeout`](Self::handle_timeout),
/// [`send`](Self::send) and [`respond`](Self::respond). After each, drain
/// [`poll_event`](Self::poll_event) and [`poll_transmit`](Self::poll_transmit), then sleep until
/// [`poll_timeout`](Self::poll_timeout).
///
/// The owner never sends an ACK, a CANCEL or a 100, and never sees a retransmission.
pub struct Transactions<T> {
    sent_by: SocketAddr,
    rng: Rng,
    round_trip: RoundTrip,
    clients: Table<Client<T>>,
    servers: Table<Server>,
    transmits: VecDeque<Transmit>,
    events: VecDeque<Event<T>>,
}

/// A datagram to send.
#[derive(Clone, PartialEq, Eq)]
pub struct Transmit {
    /// Where to.
    pub to: SocketAddr,
    /// What.
    pub bytes: Vec<u8>,
}

/// Leaves out the bytes, which may hold credentials.
impl fmt::Debug for Transmit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} bytes to {}", self.bytes.len(), self.to)
    }
}

/// Names a request that came in, so that it can be answered. Never reused.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ServerId(u64);

/// How hard to try a request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RetryPolicy {
    /// How long to wait for the final response: at most [`TIMEOUT`].
    pub timeout: Duration,
    /// Whether to send it again meanwhile.
    pub retransmit: bool,
}

impl Default for RetryPolicy {
    fn default() -> Self {
        Self { timeout: TIMEOUT, retransmit: true }
    }
}

/// What the owner must know. Each request that it sends and does not abandon ends in exactly one
/// final `Response` or one `Timeout`.
#[derive(Debug, Clone, PartialEq, Eq)]
#[allow(missing_docs, reason = "each variant's text covers its fields")]
pub enum Event<T> {
    /// A new request, never an ACK or a CANCEL. Answer it by its `id`, now or within [`TIMEOUT`].
    Request { id: ServerId, request: Request, source: SocketAddr },
    /// A provisional or final response to our `request`. If that is an INVITE, a final response
    /// has been acknowledged already, a 2xx too, and so will its repeats be.
    Response { label: T, request: Request, response: Response },
    /// Our `request` got no final response in time. An INVITE is cancelled too.
    Timeout { label: T, request: Request },
    /// A 2xx has set up a dialog that nobody waits for: our `invite` had forked, timed out or been
    /// abandoned. It has been acknowledged; end it with a BYE from
    /// [`Dialog::from_response`](crate::Dialog::from_response).
    Unwanted { label: T, invite: Request, response: Response },
    /// The first `ack` of our 2xx to the INVITE `id`.
    Acknowledged { id: ServerId, ack: Request },
    /// Our 2xx `response` to the INVITE `id` was repeated for [`TIMEOUT`] in vain: end the call.
    Unacknowledged { id: ServerId, response: Response },
    /// The `invite` that we had not answered is over: a CANCEL came and it got 487, or
    /// [`TIMEOUT`] passed and it got 408.
    Cancelled { id: ServerId, invite: Request },
}

impl<T: Clone> Transactions<T> {
    /// `sent_by` goes into each `Via`. At most `limit` transactions are held in each direction;
    /// finished ones give way first, and past that a new request, theirs or ours, gets a 503.
    pub fn new(sent_by: SocketAddr, limit: usize, rng: Rng) -> Self {
        Self {
            sent_by,
            rng,
            round_trip: RoundTrip::UNKNOWN,
            clients: Table::new(limit),
            servers: Table::new(limit),
            transmits: VecDeque::new(),
            events: VecDeque::new(),
        }
    }

    /// Changes the address in the `Via` of later requests.
    pub fn set_sent_by(&mut self, sent_by: SocketAddr) {
        self.sent_by = sent_by;
    }

    /// Takes a datagram from a source that the owner trusts.
    ///
    /// An error is only for counting: what could be refused has been. A keep-alive is no error.
    pub fn handle_datagram(
        &mut self,
        now: Instant,
        source: SocketAddr,
        datagram: &[u8],
    ) -> Result<(), Fault> {
        match Message::parse(datagram) {
            Ok(message) => self.handle_message(now, source, message),
            Err(ParseError { fault: Fault::KeepAlive, .. }) => {}
            Err(ParseError { fault, response }) => {
                if let Some(response) = response {
                    self.respond_once(source, response);
                }
                return Err(fault);
            }
        }
        Ok(())
    }

    /// Takes a message that the owner has parsed itself.
    pub fn handle_message(&mut self, now: Instant, source: SocketAddr, message: Message) {
        self.expire(now);
        match message {
            Message::Request(request) => self.handle_request(now, source, request),
            Message::Response(response) => self.handle_response(now, response),
        }
    }

    /// Does what is due. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.expire(now);
        for id in self.clients.due(now) {
            self.wake_client(now, id);
        }
        for id in self.servers.due(now) {
            self.wake_server(now, id);
        }
    }

    /// The next datagram to send.
    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.transmits.pop_front()
    }

    /// The next thing that has happened.
    pub fn poll_event(&mut self) -> Option<Event<T>> {
        self.events.pop_front()
    }

    /// When to call [`handle_timeout`](Self::handle_timeout); `None` while nothing is pending.
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.clients.next_timer().into_iter().chain(self.servers.next_timer()).min()
    }

    /// Whether no transaction is pending and nothing waits to be polled.
    pub fn is_idle(&self) -> bool {
        self.poll_timeout().is_none() && self.transmits.is_empty() && self.events.is_empty()
    }

    /// The smoothed time from a request to its first response, once one has been measured.
    pub fn round_trip(&self) -> Option<Duration> {
        self.round_trip.smoothed
    }

    /// Forgets every transaction and event, so that nothing more is sent than is queued already.
    pub fn clear(&mut self) {
        self.clients.clear();
        self.servers.clear();
        self.events.clear();
    }

    fn expire(&mut self, now: Instant) {
        self.clients.expire(now);
        self.servers.expire(now);
    }

    /// Answers without keeping a transaction.
    fn respond_once(&mut self, to: SocketAddr, response: Response) {
        let bytes = response.with_to_tag(&new_tag(&mut self.rng)).to_bytes();
        self.transmits.push_back(Transmit { to, bytes });
    }
}

impl<T> fmt::Debug for Transactions<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transactions").field("sent_by", &self.sent_by).finish_non_exhaustive()
    }
}
