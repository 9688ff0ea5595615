//! What the engine asks of its driver, and the answers that it takes back.

use std::{collections::VecDeque, net::SocketAddr};

use epoc_wire::{directory::UserConfiguration, media::Bytes, radio::RadioCommand};

use crate::{
    crypto::{CryptoAnswer, CryptoTask},
    event::{Event, Part},
    settings::Server,
    stored::Change,
    uplink::StreamOrder,
    voice::VoiceOrder,
};

/// Something to do. Outputs are carried out in order.
#[derive(Debug)]
#[allow(clippy::large_enum_variant, reason = "boxing would allocate for each packet of voice")]
pub enum Output {
    /// Send a datagram.
    Transmit {
        /// The socket to send it from.
        socket: Socket,
        /// Where to.
        to: SocketAddr,
        /// The datagram.
        bytes: Bytes,
    },
    /// Hand this to the radio module.
    Radio(RadioCommand),
    /// Hand this to the media pipeline.
    Voice(VoiceOrder),
    /// Hand this to the location uplink's stream.
    Stream(StreamOrder),
    /// Tell the app.
    Event(Event),
    /// Do something slow, then call `Engine::handle_outcome` with the same ticket.
    Task(Ticket, Task),
}

/// The outputs that the driver has not taken yet.
#[derive(Default)]
pub(crate) struct Outputs {
    queue: VecDeque<Output>,
    last_ticket: u64,
}

impl Outputs {
    pub(crate) fn push(&mut self, output: Output) {
        self.queue.push_back(output);
    }

    pub(crate) fn pop(&mut self) -> Option<Output> {
        self.queue.pop_front()
    }

    pub(crate) fn len(&self) -> usize {
        self.queue.len()
    }

    pub(crate) fn report(&mut self, part: Part, message: String) {
        self.push(Output::Event(Event::Error { part, message }));
    }

    pub(crate) fn next_ticket(&mut self) -> Ticket {
        self.last_ticket += 1;
        Ticket(self.last_ticket)
    }

    pub(crate) fn start(&mut self, task: Task) -> Ticket {
        let ticket = self.next_ticket();
        self.push(Output::Task(ticket, task));
        ticket
    }
}

/// One of the terminal's UDP sockets.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Socket {
    /// Signalling.
    Sip,
    /// A call's voice.
    Rtp(PortPair),
    /// A call's floor control and RTCP, on the port after its voice.
    Floor(PortPair),
    /// Position reports.
    Location,
}

/// A pair of media ports. Calls alternate between two pairs, so that the last call's packets never reach the next.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PortPair {
    /// The first pair.
    A,
    /// The second pair.
    B,
}

impl PortPair {
    pub(crate) fn next(self) -> Self {
        match self {
            Self::A => Self::B,
            Self::B => Self::A,
        }
    }
}

/// The route to the server.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Route {
    /// The server's address.
    pub server: SocketAddr,
    /// Our address on that route, with the port of [`Socket::Sip`].
    pub local: SocketAddr,
    /// The ports of [`Socket::Rtp`], by port pair.
    pub rtp_ports: [u16; 2],
}

/// What the driver has found out about its sockets, outside any [`Task::Route`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SocketEvent {
    /// Dead sockets were replaced, and the address or a port has changed.
    Moved {
        /// As in [`Route`].
        local: SocketAddr,
        /// As in [`Route`].
        rtp_ports: [u16; 2],
    },
    /// There is no route to this address, or no socket to reach it from. It is reported once for
    /// each socket, until that socket has sent something again.
    Unreachable(SocketAddr),
}

/// Ties an [`Outcome`] to its [`Task`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Ticket(pub(crate) u64);

/// Something slow. Stores finish in the order in which they were asked for, and so do crypto tasks.
#[derive(Debug)]
pub enum Task {
    /// Find the addresses of a server that has a name, best first.
    LookUp(Server),
    /// Find our address on the route to a server, and open the sockets if it has changed.
    Route {
        /// The server's address.
        server: SocketAddr,
    },
    /// Look up the location server.
    Resolve {
        /// Its name.
        host: String,
        /// Its port.
        port: u16,
    },
    /// Make a change durable.
    Store(Change),
    /// Get the user configuration.
    Fetch {
        /// Where.
        url: String,
        /// The ETag of the copy that we hold.
        etag: Option<String>,
    },
    /// Ask the crypto module.
    Crypto(CryptoTask),
}

/// The result of a [`Task`]. An error is a message for the app.
#[derive(Debug)]
pub enum Outcome {
    /// Of `LookUp`: at least one address.
    Found(Result<Vec<SocketAddr>, String>),
    /// Of `Route`.
    Routed(Result<Route, String>),
    /// Of `Resolve`.
    Resolved(Result<SocketAddr, String>),
    /// Of `Store`.
    Stored(Result<(), String>),
    /// Of `Fetch`.
    Fetched(Fetched),
    /// Of `Crypto`.
    Crypto(CryptoAnswer),
}

/// The result of a fetch.
#[derive(Debug)]
pub enum Fetched {
    /// The copy that we hold is current.
    Unchanged,
    /// A new document, and its ETag.
    Changed(Box<UserConfiguration>, Option<String>),
    /// No document.
    Failed {
        /// Why not.
        message: String,
        /// Whether trying again later may help.
        transient: bool,
    },
}
