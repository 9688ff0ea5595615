//! The interface between the location scheduler and a location server that has a connection of its own.
//!
//! The scheduler decides when to report. An uplink says what its server wants, and carries the reports.

use std::{
    fmt,
    net::IpAddr,
    time::{Duration, Instant, SystemTime},
};

use epoc_wire::location::{Cell, Report};

/// A protocol that carries reports over a TCP stream. Like the engine, it has no I/O.
pub trait StreamUplink: Send {
    /// The periodic reports that its server wants. It is also `None` while they cannot be sent.
    fn reporting_rule(&self) -> Option<ReportingRule>;
    /// Sends a report. It may keep one that must not be lost.
    fn send(&mut self, now: Instant, report: LocationReport);
    /// Called after every input, whether the presence has changed or not.
    fn set_presence(&mut self, now: Instant, presence: Presence);
    /// Checks the connection now: the network has changed, or the user has asked to register.
    fn check(&mut self, now: Instant);
    /// Takes an event of a stream.
    fn handle_stream(&mut self, now: Instant, id: StreamId, event: StreamEvent);
    /// Does what is due.
    fn handle_timeout(&mut self, now: Instant);
    /// When to call [`handle_timeout`](Self::handle_timeout).
    fn poll_timeout(&self) -> Option<Instant>;
    /// The next thing for the driver to do.
    fn poll_order(&mut self) -> Option<StreamOrder>;
    /// The next error message for the app.
    fn poll_error(&mut self) -> Option<String>;
    /// Whether it is off, and has finished logging out.
    fn has_left(&self) -> bool;
}

/// The periodic reports that a server wants. Both the period and the distance must be met.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ReportingRule {
    /// The least time between reports.
    pub period: Duration,
    /// The least distance between them, in metres.
    pub distance: f64,
    /// When the server began to want them, if what was sent before then does not count.
    pub since: Option<Instant>,
}

/// Everything that a report may contain.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct LocationReport {
    /// The last fix, and whether it is fresh.
    pub report: Report,
    /// The serving cell, if the host has named it.
    pub cell: Option<Cell>,
    /// Why it is made.
    pub reason: ReportReason,
    /// When it is made.
    pub made: SystemTime,
}

/// Why a report is made.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ReportReason {
    /// The server has asked for it.
    Routine,
    /// The user has made an emergency call.
    EmergencyStart,
    /// That call is over.
    EmergencyEnd,
}

/// Whether an uplink may use the network.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Presence {
    /// Log in, and stay so.
    On,
    /// Log out.
    Off,
    /// Send nothing more: the terminal has been killed.
    Silent,
}

/// Separates a stream's events from late events of the previous stream.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct StreamId(pub u64);

/// What the driver is to do with its one stream.
pub enum StreamOrder {
    /// Drop the stream, if there is one, and connect to the server. `Connected` or `Closed` follows.
    Connect(StreamId),
    /// Send these bytes.
    Send(Vec<u8>),
    /// Begin TLS. `Secured` or `Closed` follows.
    StartTls,
    /// Run a computation that is too slow to run under the engine's lock. `Computed` follows.
    Compute(Box<dyn FnOnce() -> Vec<u8> + Send>),
    /// Drop the stream. Nothing follows.
    Close,
}

/// What has happened on a stream.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum StreamEvent<'a> {
    /// It is open, from this address of ours.
    Connected(IpAddr),
    /// TLS is up, and the server has proved its name.
    Secured,
    /// Bytes have come.
    Received(&'a [u8]),
    /// The result of `Compute`.
    Computed(&'a [u8]),
    /// It is gone, or never opened, for this reason.
    Closed(&'a str),
}

/// The bytes may hold a password.
impl fmt::Debug for StreamOrder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Connect(id) => write!(f, "Connect({id:?})"),
            Self::Send(bytes) => write!(f, "Send({} bytes)", bytes.len()),
            Self::StartTls => f.write_str("StartTls"),
            Self::Compute(_) => f.write_str("Compute(..)"),
            Self::Close => f.write_str("Close"),
        }
    }
}
