use std::time::Duration;

use epoc_engine::settings::Password;

use crate::mechanism::Mechanism;

/// What the integrator decides. The driver reads and checks it; `docs/configuration.md` explains it.
#[derive(Debug, Clone)]
pub struct Settings {
    /// The part of our XMPP address before the `@`.
    pub user: String,
    /// The part after it, in lower case.
    pub domain: String,
    /// The user's password.
    pub password: Password,
    /// Those that may be used, best first.
    pub mechanisms: Vec<Mechanism>,
    /// Log in to no server that lacks STARTTLS.
    pub require_tls: bool,
    /// The XMPP address to which reports go, in lower case.
    pub report_to: String,
    /// Between pings.
    pub ping_period: Duration,
    /// What to report until the server pushes its own; `None` is nothing.
    pub parameters: Option<Parameters>,
    /// Reports name BeiDou as their source, not GPS.
    pub beidou: bool,
}

/// When to report (table 13).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Parameters {
    /// The least time between reports.
    pub period: Duration,
    /// The least distance between them, in metres.
    pub distance: u32,
}
