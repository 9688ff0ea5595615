//! What the engine asks of its driver, and the answers that it takes back.

use std::net::SocketAddr;

use epoc_wire::{directory::UserConfiguration, media::Bytes, radio::RadioCommand};

use crate::{
    CryptoAnswer, CryptoTask, event::Event, stored::Change, uplink::StreamOrder, voice::VoiceOrder,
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

/// A pair of media ports. Calls take turns on them, so that the last call's packets never reach the next.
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

/// The way to the server.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Route {
    /// The server's address.
    pub server: SocketAddr,
    /// Our address on the way to it, with the port of [`Socket::Sip`].
    pub local: SocketAddr,
    /// The ports of [`Socket::Rtp`], by port pair.
    pub rtp_ports: [u16; 2],
}

/// Ties an [`Outcome`] to its [`Task`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Ticket(pub(crate) u64);

/// Something slow. Stores finish in the order in which they were asked for, and so do crypto tasks.
#[derive(Debug)]
pub enum Task {
    /// Look the server up, and open the sockets if our address has changed.
    Route {
        /// Picks among the server's addresses; it goes up each time that one stays silent.
        choice: usize,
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

/// What came of a [`Task`]. Errors are in words for the app.
#[derive(Debug)]
pub enum Outcome {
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

/// What came of a fetch.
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
