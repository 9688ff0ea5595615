//! What the transaction layer gives to its user: events and datagrams.

use std::{fmt, net::SocketAddr};

use epoc_wire::sip::{Request, Response};

/// A datagram to send.
#[derive(Clone, PartialEq, Eq)]
pub struct Transmit {
    /// The destination.
    pub to: SocketAddr,
    /// The datagram.
    pub bytes: Vec<u8>,
}

/// Leaves out the bytes, which may hold credentials.
impl fmt::Debug for Transmit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} bytes to {}", self.bytes.len(), self.to)
    }
}

/// Identifies a received request, so that it can be answered. An id is never reused.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ServerId(pub(super) u64);

/// An event for the owner. Each request that it sends and does not abandon ends in exactly one
/// final `Response` or one `Timeout`.
#[derive(Debug, Clone, PartialEq, Eq)]
#[allow(missing_docs, reason = "each variant's text covers its fields")]
pub enum Event<T> {
    /// A new request, never an ACK or a CANCEL. Answer it by its `id`, now or within [`TIMEOUT`](crate::TIMEOUT).
    Request { id: ServerId, request: Request, source: SocketAddr },
    /// A provisional or final response to our `request`. For an INVITE, the transaction layer sends
    /// the ACK of every final response, including a 2xx and its retransmissions.
    Response { label: T, request: Request, response: Response },
    /// Our `request` got no final response in time. An INVITE is cancelled too.
    Timeout { label: T, request: Request },
    /// A 2xx has set up a dialog that nobody waits for: our `invite` had forked, timed out or been
    /// abandoned. It has been acknowledged; end it with a BYE from
    /// [`Dialog::from_response`](crate::Dialog::from_response).
    Unwanted { label: T, invite: Request, response: Response },
    /// The first `ack` of our 2xx to the INVITE `id`.
    Acknowledged { id: ServerId, ack: Request },
    /// Our 2xx `response` to the INVITE `id` got no ACK within [`TIMEOUT`](crate::TIMEOUT): end the call.
    Unacknowledged { id: ServerId, response: Response },
    /// The `invite` that we had not answered has ended: with 487 after a CANCEL, or with 408 after
    /// [`TIMEOUT`](crate::TIMEOUT).
    Cancelled { id: ServerId, invite: Request },
}
