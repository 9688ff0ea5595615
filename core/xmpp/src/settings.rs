use std::time::Duration;

use epoc_engine::settings::Password;

use crate::mechanism::Mechanism;

/// The B-TrunC settings. The driver reads and checks them; `docs/configuration.md` explains them.
#[derive(Debug, Clone)]
pub struct Settings {
    /// The part of our XMPP address before the `@`.
    pub user: String,
    /// The part after the `@`, in lower case.
    pub domain: String,
    /// The user's password.
    pub password: Password,
    /// The SASL mechanisms that may be used, in order of preference.
    pub mechanisms: Vec<Mechanism>,
    /// Whether to refuse a server that does not offer STARTTLS.
    pub require_tls: bool,
    /// The XMPP address to which reports go, in lower case.
    pub report_to: String,
    /// The interval between pings.
    pub ping_period: Duration,
    /// The reporting parameters until the server pushes its own; `None` means no periodic reports.
    pub parameters: Option<Parameters>,
    /// Reports name BeiDou as their source, not GPS.
    pub beidou: bool,
}

/// When to report (table 13).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Parameters {
    /// The minimum time between reports.
    pub period: Duration,
    /// The minimum distance between reports, in metres.
    pub distance: u32,
}
