//! Who is on the simulated network, and how it behaves.

use std::{collections::BTreeMap, fmt, net::SocketAddr, time::Duration};

use epoc_audio::Codecs;
use epoc_wire::{Dialect, Number, floor::FloorProtocol, radio::RadioFeature};
use serde::Deserialize;

use crate::{Action, Impairment};

mod check;
pub(crate) mod values;

pub use check::ScenarioError;

/// Everything that the simulator is told at start. `docs/simulator.md` explains the file.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Scenario {
    /// The subscribers.
    #[serde(rename = "user")]
    pub users: Vec<User>,
    /// The talk groups.
    #[serde(rename = "group")]
    pub groups: Vec<Group>,
    /// The dispatcher's number.
    pub dispatcher: Number,
    /// The dispatcher's name.
    #[serde(deserialize_with = "values::text")]
    pub dispatcher_name: String,
    /// Status texts by code.
    pub statuses: BTreeMap<u16, String>,
    /// The strongest authentication that the network asks for.
    pub authentication: Authentication,
    /// `MD5` or `SHA-256`, with or without `-sess`.
    pub digest_algorithm: String,
    /// Answer each INVITE, MESSAGE and BYE with 407 until it carries digest credentials.
    pub challenge_requests: bool,
    /// Which edition's spellings to send.
    pub dialect: Dialect,
    /// The codecs to offer and accept, best first.
    pub codecs: Vec<String>,
    /// How much speech one RTP packet holds.
    #[serde(rename = "packet_time_ms", deserialize_with = "values::milliseconds")]
    pub packet_time: Duration,
    /// The longest registration that is granted.
    #[serde(deserialize_with = "values::seconds")]
    pub expires: Duration,
    /// The heartbeat's `LifeTime`.
    #[serde(deserialize_with = "values::seconds")]
    pub heartbeat: Duration,
    /// `SpeakTime`: the longest burst.
    #[serde(deserialize_with = "values::seconds")]
    pub speak_time: Duration,
    /// `InactiveTime`: how long a call lasts after its last burst.
    #[serde(deserialize_with = "values::seconds")]
    pub inactive_time: Duration,
    /// Queue floor requests while the floor is taken.
    pub queueing: bool,
    /// The floor protocol to offer. A terminal's own offer of either is accepted.
    pub floor_protocol: FloorProtocol,
    /// How many may hold a call's floor at once. Only a leg with MCPTT hears more than the first.
    pub max_talkers: usize,
    /// When the server sends RTCP receiver reports.
    pub receiver_reports: ReceiverReports,
    /// The time between them, if they are periodic.
    #[serde(deserialize_with = "values::seconds")]
    pub report_period: Duration,
    /// The time between location reports. Zero turns them off.
    #[serde(deserialize_with = "values::seconds")]
    pub location_period: Duration,
    /// Where to forward positions, in the format of annex E.
    pub location_forward: Option<SocketAddr>,
    /// The ePDT network and its modules.
    pub radio: Radio,
    /// What the cellular network does to datagrams, each way. [`Server`](crate::Server) applies it.
    pub network: Impairment,
    /// The seed of a [`Server`](crate::Server)'s impairment.
    pub seed: u64,
    /// What the dispatcher does, and when.
    pub script: Vec<Step>,
}

/// A subscriber.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct User {
    /// The same on both bearers.
    pub number: Number,
    /// The display name.
    #[serde(default, deserialize_with = "values::text")]
    pub name: String,
    /// For digest authentication.
    #[serde(default)]
    pub password: Option<Secret>,
    /// The software crypto module's key, in hex, for mutual authentication.
    #[serde(default)]
    pub key: Option<Secret>,
    /// The `groupcall` permission.
    #[serde(default = "yes")]
    pub may_call: bool,
    /// The `gis` permission.
    #[serde(default = "yes")]
    pub may_locate: bool,
    /// May end a call for everyone.
    #[serde(default = "yes")]
    pub may_release: bool,
    /// May place a pre-emptive call.
    #[serde(default = "yes")]
    pub may_preempt: bool,
    /// 0 listens only, 1 is normal, 2 goes first in the queue, 3 pre-empts.
    #[serde(default = "normal_priority")]
    pub floor_priority: u8,
}

/// A talk group.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Group {
    /// Its number.
    pub number: Number,
    /// Its name.
    #[serde(default, deserialize_with = "values::text")]
    pub name: String,
    /// Its members; `None` is every user.
    #[serde(default)]
    pub members: Option<Vec<Number>>,
}

/// A password or key, which `Debug` does not show.
#[derive(Clone, Deserialize)]
pub struct Secret(#[serde(deserialize_with = "values::text")] pub String);

/// How a terminal is authenticated (`AuthType`).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Authentication {
    /// Not at all.
    None,
    /// By its password.
    Digest,
    /// By its key, and the terminal authenticates the network too. A terminal with no crypto module
    /// gets digest.
    Mutual,
}

/// When the server sends RTCP receiver reports.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ReceiverReports {
    /// At once, in answer to each sender report.
    Prompt,
    /// Only once in each [`report_period`](Scenario::report_period), as RFC 3550 has it.
    Periodic,
    /// Never.
    None,
}

/// The ePDT network and its modules.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Radio {
    /// From `Call` to `CallConnected`, and from a call's start to `IncomingCall`.
    #[serde(rename = "setup_ms", deserialize_with = "values::milliseconds")]
    pub setup: Duration,
    /// For every other answer and notice, such as a floor grant.
    #[serde(rename = "signalling_ms", deserialize_with = "values::milliseconds")]
    pub signalling: Duration,
    /// For voice, each way.
    #[serde(rename = "voice_ms", deserialize_with = "values::milliseconds")]
    pub voice: Duration,
    /// How many calls the network carries at once.
    pub slots: usize,
    /// The signal strength in coverage, in dBm.
    pub signal: i16,
    /// The SDP name of the modules' vocoder; `None` is PCM.
    pub vocoder: Option<String>,
    /// Whether encrypted frames of that vocoder get through.
    pub carries_encrypted_voice: bool,
    /// Whether the modules tell their terminals how much voice they have received.
    pub answers_checks: bool,
    /// The longest text, in UTF-16 code units.
    pub max_text: Option<u16>,
    /// What the modules cannot do.
    #[serde(deserialize_with = "values::features")]
    pub lacks: Vec<RadioFeature>,
}

/// One line of the script.
#[derive(Debug, Clone, Deserialize)]
pub struct Step {
    /// How long after the start.
    #[serde(deserialize_with = "values::seconds")]
    pub at: Duration,
    /// What to do.
    #[serde(flatten)]
    pub action: Action,
}

impl Scenario {
    /// The user with this number.
    pub fn user(&self, number: Number) -> Option<&User> {
        self.users.iter().find(|user| user.number == number)
    }

    /// The user with this number, to change.
    pub fn user_mut(&mut self, number: Number) -> Option<&mut User> {
        self.users.iter_mut().find(|user| user.number == number)
    }
}

impl Default for Scenario {
    fn default() -> Self {
        let number = |digits: u32| digits.to_string().parse().expect("digits make a number");
        let names = [
            "Alpha", "Bravo", "Charlie", "Delta", "Echo", "Foxtrot", "Golf", "Hotel", "India",
            "Juliett",
        ];
        let group =
            |digits, name: &str| Group { number: number(digits), name: name.into(), members: None };
        let statuses = [(1, "On the way"), (2, "On scene"), (3, "Need help")];
        Self {
            users: (32820200..).zip(names).map(|(n, name)| User::lab(number(n), name)).collect(),
            groups: vec![group(32820900, "Rescue"), group(32820901, "Logistics")],
            dispatcher: number(328100),
            dispatcher_name: "Dispatcher".into(),
            statuses: statuses.map(|(code, text)| (code, text.into())).into(),
            authentication: Authentication::Mutual,
            digest_algorithm: "MD5".into(),
            challenge_requests: false,
            dialect: Dialect::Epoc,
            codecs: Codecs::new().names().map(str::to_lowercase).collect(),
            packet_time: Duration::from_millis(20),
            expires: Duration::from_secs(3600),
            heartbeat: Duration::from_secs(30),
            speak_time: Duration::from_secs(30),
            inactive_time: Duration::from_secs(30),
            queueing: false,
            floor_protocol: FloorProtocol::default(),
            max_talkers: 1,
            receiver_reports: ReceiverReports::Prompt,
            report_period: Duration::from_secs(5),
            location_period: Duration::from_secs(300),
            location_forward: None,
            radio: Radio::default(),
            network: Impairment::default(),
            seed: 0,
            script: Vec::new(),
        }
    }
}

impl User {
    /// A user with every permission, the password `secret`, and a key that anyone can work out:
    /// the number, filled with zeros on the left to 32 hex digits.
    pub fn lab(number: Number, name: impl Into<String>) -> Self {
        Self {
            number,
            name: name.into(),
            password: Some(Secret("secret".into())),
            key: Some(Secret(format!("{number:0>32}"))),
            may_call: true,
            may_locate: true,
            may_release: true,
            may_preempt: true,
            floor_priority: normal_priority(),
        }
    }
}

impl Default for Radio {
    fn default() -> Self {
        Self {
            setup: Duration::from_millis(300),
            signalling: Duration::from_millis(120),
            voice: Duration::from_millis(60),
            slots: 4,
            signal: -70,
            vocoder: None,
            carries_encrypted_voice: false,
            answers_checks: true,
            max_text: None,
            lacks: Vec::new(),
        }
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

fn yes() -> bool {
    true
}

fn normal_priority() -> u8 {
    1
}
