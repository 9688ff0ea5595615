//! What the integrator decides. The driver reads and checks it; `docs/configuration.md` explains it.

use std::{collections::BTreeSet, fmt, time::Duration};

use epoc_wire::{Dialect, Number, floor::FloorProtocol, media::Format, sip::Uri};
use serde::{Deserialize, Serialize};

/// Everything that the engine is told at start.
#[derive(Debug, Clone)]
pub struct Settings {
    /// Our own number.
    pub number: Number,
    /// For digest authentication.
    pub password: Option<Password>,
    /// Digits.
    pub imsi: String,
    /// Digits.
    pub imei: String,
    /// The working group at first start.
    pub group: Option<Number>,
    /// The server's host as it stands in a SIP URI: a name, an IPv4 address, or an IPv6 one in brackets.
    pub host: String,
    /// The server's SIP port.
    pub port: u16,
    /// False if that port is only the default, so that SRV records may name another.
    pub is_port_given: bool,
    /// The servers to go to, in order, when that one fails.
    pub standby: Vec<Server>,
    /// The base of the user configuration's URL.
    pub config_url: Option<String>,
    /// Which edition's spellings to send.
    pub dialect: Dialect,
    /// The floor protocol to offer.
    pub floor_protocol: FloorProtocol,
    /// The URI of the role in which we talk, for our listeners.
    pub functional_alias: Option<String>,
    /// Tell our listeners where we are.
    pub share_position: bool,
    /// The codecs to offer, best first.
    pub codecs: Vec<Format>,
    /// Whether a crypto module is fitted.
    pub has_crypto_module: bool,
    /// Answer no digest challenge, and accept a registration only if the network has proved itself.
    pub require_mutual: bool,
    /// Let a dispatcher open the microphone.
    pub allow_ambient_listening: bool,
    /// Whose calls and messages must be encrypted end to end.
    pub encrypt: Encrypt,
    /// Whether a radio module is fitted.
    pub has_radio: bool,
    /// Every vocoder that a radio module could name, with one frame to a packet.
    pub radio_formats: Vec<Format>,
    /// Which bearer to use at start.
    pub bearer_mode: BearerMode,
    /// A fix older than this is reported as invalid.
    pub fix_lifetime: Duration,
    /// Our guesses where the standard is silent.
    pub interop: Interop,
}

impl Settings {
    /// The defaults, with no codec.
    pub fn new(number: Number, host: impl Into<String>, port: u16) -> Self {
        Self {
            number,
            password: None,
            imsi: String::new(),
            imei: String::new(),
            group: None,
            host: host.into(),
            port,
            is_port_given: true,
            standby: Vec::new(),
            config_url: None,
            dialect: Dialect::Epoc,
            floor_protocol: FloorProtocol::default(),
            functional_alias: None,
            share_position: false,
            codecs: Vec::new(),
            has_crypto_module: false,
            require_mutual: false,
            allow_ambient_listening: false,
            encrypt: Encrypt::Only(BTreeSet::new()),
            has_radio: false,
            radio_formats: Vec::new(),
            bearer_mode: BearerMode::PreferCellular,
            fix_lifetime: Duration::from_secs(60),
            interop: Interop::default(),
        }
    }

    pub(crate) fn main_server(&self) -> Server {
        Server { host: self.host.clone(), port: self.is_port_given.then_some(self.port) }
    }

    /// Best first.
    pub(crate) fn servers(&self) -> impl Iterator<Item = Server> {
        std::iter::once(self.main_server()).chain(self.standby.iter().cloned())
    }
}

/// A server as it is configured.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Server {
    /// As it stands in a SIP URI.
    pub host: String,
    /// With none, a name's SRV records count.
    pub port: Option<u16>,
}

impl Server {
    /// SIP's well-known port.
    pub const DEFAULT_PORT: u16 = 5060;

    /// The port to use unless an SRV record names one.
    pub fn port_or_default(&self) -> u16 {
        self.port.unwrap_or(Self::DEFAULT_PORT)
    }

    /// The SIP URI of a number at this server; with no number, the server's own.
    pub(crate) fn uri(&self, number: Option<Number>) -> Uri {
        match self.port_or_default() {
            Self::DEFAULT_PORT => Uri::new(number, &self.host),
            port => Uri::new(number, &format!("{}:{port}", self.host)),
        }
    }
}

/// A password that `Debug` does not show.
#[derive(Clone)]
pub struct Password(pub String);

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Password(..)")
    }
}

/// Whose calls and messages must be encrypted end to end.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Encrypt {
    /// Everyone's.
    All,
    /// Those of these groups and people.
    Only(BTreeSet<Number>),
}

impl Encrypt {
    pub(crate) fn covers(&self, number: Number) -> bool {
        match self {
            Self::All => true,
            Self::Only(numbers) => numbers.contains(&number),
        }
    }
}

/// How the terminal chooses between its two bearers.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum BearerMode {
    /// Cellular while it works, else the radio.
    #[default]
    PreferCellular,
    /// The radio while it works, else cellular.
    PreferRadio,
    /// Never the radio.
    CellularOnly,
    /// Never cellular.
    RadioOnly,
}

/// Our guesses where the standard is silent; `docs/conformance.md` lists them.
#[derive(Debug, Clone, PartialEq)]
pub struct Interop {
    /// The registration period to ask for.
    pub register_expires: Duration,
    /// Between heartbeats, unless the user configuration says otherwise.
    pub heartbeat_period: Duration,
    /// Read and write `SEQL` in decimal instead of hex.
    pub decimal_seql: bool,
    /// Send `UNICODE-16` text little-endian.
    pub little_endian_text: bool,
    /// Seconds added to UTC in location reports.
    pub location_utc_offset: i32,
    /// At or below this many metres a second, a rule's `lowSpeed` period holds.
    pub low_speed: f64,
    /// At or above this many metres a second, a rule's `highSpeed` period holds.
    pub high_speed: f64,
    /// Offer to wait in the floor queue.
    pub floor_queueing: bool,
    /// The priority of our requests outside emergency and pre-emptive calls: 1 to 3.
    pub floor_priority: u8,
    /// The longest wait before a floor Request or Release is sent again (T10, T11).
    pub floor_retry: Duration,
    /// The talk limit when the server states none.
    pub talk_limit: Duration,
}

impl Default for Interop {
    fn default() -> Self {
        Self {
            register_expires: Duration::from_secs(3600),
            heartbeat_period: Duration::from_secs(30),
            decimal_seql: false,
            little_endian_text: false,
            location_utc_offset: 0,
            low_speed: 1.5,
            high_speed: 8.0,
            floor_queueing: true,
            floor_priority: 1,
            floor_retry: Duration::from_millis(500),
            talk_limit: Duration::from_secs(60),
        }
    }
}
