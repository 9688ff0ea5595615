//! The transactions of RFC 3261 section 17 and RFC 6026, over UDP.

mod client;
mod output;
mod server;
mod shared;
mod table;
mod timing;

use std::{
    fmt,
    net::SocketAddr,
    time::{Duration, Instant},
};

use epoc_wire::sip::{Fault, Message, ParseError, Request, Response};
use fastrand::Rng;

use self::{client::ClientTransactions, server::ServerTransactions, shared::Shared, table::Table};
pub use self::{
    output::{Event, ServerId, Transmit},
    timing::{RetryPolicy, T1, T2, TIMEOUT},
};

/// The transaction layer of one socket. Its owner (the transaction user) labels each request that
/// it sends with a `T`.
///
/// Feed it with [`handle_datagram`](Self::handle_datagram), [`handle_timeout`](Self::handle_timeout),
/// [`send`](Self::send) and [`respond`](Self::respond). After each, drain
/// [`poll_event`](Self::poll_event) and [`poll_transmit`](Self::poll_transmit), then sleep until
/// [`poll_timeout`](Self::poll_timeout).
///
/// The owner never sends an ACK, a CANCEL or a 100, and never sees a retransmission.
pub struct Transactions<T> {
    shared: Shared<T>,
    clients: ClientTransactions<T>,
    servers: ServerTransactions,
}

impl<T: Clone> Transactions<T> {
    /// `sent_by` goes into each `Via`. At most `limit` transactions are held in each direction. At
    /// the limit the oldest finished one is evicted; if there is none, a new request (theirs or
    /// ours) gets a 503.
    pub fn new(sent_by: SocketAddr, limit: usize, rng: Rng) -> Self {
        Self {
            shared: Shared::new(sent_by, rng),
            clients: ClientTransactions { table: Table::new(limit) },
            servers: ServerTransactions { table: Table::new(limit) },
        }
    }

    /// Changes the address in the `Via` of later requests.
    pub fn set_sent_by(&mut self, sent_by: SocketAddr) {
        self.shared.sent_by = sent_by;
    }

    /// Sends a request with a new `Via`, and retransmits it until it is answered or [`TIMEOUT`] passes.
    ///
    /// An INVITE must carry the offer, since its ACK will have no body.
    pub fn send(&mut self, now: Instant, to: SocketAddr, request: Request, label: T) {
        self.send_with(now, to, request, label, RetryPolicy::default());
    }

    /// Like [`send`](Self::send), but `policy` can shorten the timeout or turn off retransmission.
    pub fn send_with(
        &mut self,
        now: Instant,
        to: SocketAddr,
        request: Request,
        label: T,
        policy: RetryPolicy,
    ) {
        self.expire(now);
        self.clients.send(&mut self.shared, now, to, request, label, policy);
    }

    /// Cancels the pending INVITEs whose label matches `which`. Each still ends as usual: in a 487,
    /// in a timeout, or in a 2xx that crossed the CANCEL and needs a BYE.
    pub fn cancel(&mut self, now: Instant, which: impl FnMut(&T) -> bool) {
        self.clients.cancel(&mut self.shared, now, which);
    }

    /// Stops retransmitting and waiting for the requests whose label matches `which`. Their only
    /// possible event after this is [`Event::Unwanted`]. An INVITE should be cancelled first.
    pub fn abandon(&mut self, now: Instant, which: impl FnMut(&T) -> bool) {
        self.clients.abandon(&mut self.shared, now, which);
    }

    /// Whether a request whose label matches `which` still waits for its final response.
    pub fn is_pending(&self, which: impl FnMut(&T) -> bool) -> bool {
        self.clients.is_pending(which)
    }

    /// Call this after a network change. It retransmits every pending request at once, unchanged so
    /// that the server still matches it, and resets the round-trip estimate.
    pub fn resend_pending(&mut self, now: Instant) {
        self.clients.resend_pending(&mut self.shared, now);
    }

    /// Sends a response made by [`Request::response`] to where the request came from, adding a
    /// `To` tag if it has none. Does nothing once the request has had a final response.
    pub fn respond(&mut self, now: Instant, id: ServerId, response: Response) {
        self.servers.respond(&mut self.shared, now, id, response);
    }

    /// Like [`respond`](Self::respond), with nothing but a status.
    pub fn respond_with_status(&mut self, now: Instant, id: ServerId, status: u16) {
        self.servers.respond_with_status(&mut self.shared, now, id, status);
    }

    /// The request, as long as it waits for a final response.
    pub fn unanswered(&self, id: ServerId) -> Option<&Request> {
        self.servers.unanswered(id)
    }

    /// Takes a datagram from a source that the owner trusts.
    ///
    /// An error is only for statistics: any error response is already queued. A keep-alive is not an error.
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
                    self.shared.respond_statelessly(source, response);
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
            Message::Request(request) => {
                self.servers.handle_request(&mut self.shared, now, source, request)
            }
            Message::Response(response) => {
                self.clients.handle_response(&mut self.shared, now, response)
            }
        }
    }

    /// Does what is due. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.expire(now);
        for id in self.clients.table.due(now) {
            self.clients.handle_timer(&mut self.shared, now, id);
        }
        for id in self.servers.table.due(now) {
            self.servers.handle_timer(&mut self.shared, now, id);
        }
    }

    /// The next datagram to send.
    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.shared.transmits.pop_front()
    }

    /// The next event.
    pub fn poll_event(&mut self) -> Option<Event<T>> {
        self.shared.events.pop_front()
    }

    /// When to call [`handle_timeout`](Self::handle_timeout); `None` while nothing is pending.
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.clients.table.next_timer().into_iter().chain(self.servers.table.next_timer()).min()
    }

    /// Whether no transaction is pending and nothing waits to be polled.
    pub fn is_idle(&self) -> bool {
        self.poll_timeout().is_none()
            && self.shared.transmits.is_empty()
            && self.shared.events.is_empty()
    }

    /// The smoothed round-trip time (RTT) from a request to its first response, once one has been measured.
    pub fn round_trip(&self) -> Option<Duration> {
        self.shared.round_trip.smoothed
    }

    /// Drops every transaction and event. Only the datagrams that are already queued are still sent.
    pub fn clear(&mut self) {
        self.clients.table.clear();
        self.servers.table.clear();
        self.shared.events.clear();
    }

    fn expire(&mut self, now: Instant) {
        self.clients.table.expire(now);
        self.servers.table.expire(now);
    }
}

impl<T> fmt::Debug for Transactions<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transactions")
            .field("sent_by", &self.shared.sent_by)
            .finish_non_exhaustive()
    }
}
