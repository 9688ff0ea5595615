//! What the transaction layer gives to its user: events and datagrams.

use std::{fmt, net::SocketAddr};

use epoc_wire::sip::{Request, Response};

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
pub struct ServerId(pub(super) u64);

/// What the owner must know. Each request that it sends and does not abandon ends in exactly one
/// final `Response` or one `Timeout`.
#[derive(Debug, Clone, PartialEq, Eq)]
#[allow(missing_docs, reason = "each variant's text covers its fields")]
pub enum Event<T> {
    /// A new request, never an ACK or a CANCEL. Answer it by its `id`, now or within [`TIMEOUT`](crate::TIMEOUT).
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
    /// Our 2xx `response` to the INVITE `id` was repeated for [`TIMEOUT`](crate::TIMEOUT) in vain: end the call.
    Unacknowledged { id: ServerId, response: Response },
    /// The `invite` that we had not answered is over: a CANCEL came and it got 487, or
    /// [`TIMEOUT`](crate::TIMEOUT) passed and it got 408.
    Cancelled { id: ServerId, invite: Request },
}
