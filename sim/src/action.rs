//! The actions that the dispatcher, or the person who runs a test, can take.

use epoc_wire::{CallKind, Number};
use serde::Deserialize;

use crate::scenario::values;

/// Something for the simulator to do. Reads from JSON or TOML, tagged by `cmd`.
///
/// An order to a terminal ends in an [`Event::Outcome`](crate::Event::Outcome).
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(tag = "cmd", rename_all = "snake_case", deny_unknown_fields)]
#[allow(missing_docs, reason = "each variant's text covers its fields")]
pub enum Action {
    /// Call a group, or join its call and raise it to `kind`. The dispatcher then hears it.
    Call {
        group: Number,
        #[serde(default)]
        kind: CallKind,
    },
    /// Pre-empt the floor (9.2.11), calling the group if necessary, and play `pcm` (8000 Hz, mono).
    /// With no `pcm`, play a tone for `ms` milliseconds.
    Talk {
        group: Number,
        #[serde(default)]
        pcm: Vec<i16>,
        #[serde(default = "one_second")]
        ms: u32,
    },
    /// End a group's call in the ordinary way; given a user's number, end ambient listening.
    Release { group: Number },
    /// End a group's call by force (9.2.12).
    ForceRelease { group: Number },
    /// Remove one member from a group's call (9.2.4.3.2).
    Remove { group: Number, user: Number },
    /// Remove a user's floor request from the queue. With no `user`, remove all requests.
    CancelRequests { group: Number, user: Option<Number> },
    /// Send a text to a user or a group.
    Text {
        to: Number,
        #[serde(deserialize_with = "values::text")]
        text: String,
    },
    /// Send a status code to a user or a group.
    Status { to: Number, code: u16 },
    /// Change a user's groups (9.2.3.4). With `replace`, `add` is the whole new list.
    Regroup {
        user: Number,
        #[serde(default)]
        replace: bool,
        #[serde(default)]
        add: Vec<NamedGroup>,
        #[serde(default)]
        remove: Vec<Number>,
        #[serde(default)]
        rename: Vec<NamedGroup>,
    },
    /// Tell a terminal to fetch its configuration (9.2.3.1).
    InfoUpdate { user: Number },
    /// Ask for one position (9.2.8.2).
    PullPosition { user: Number },
    /// Set a reporting rule (9.2.8.3). All four are seconds; a `period` of 0 stops the reports.
    LocationRule {
        user: Number,
        period: u32,
        duration: Option<u32>,
        low_speed: Option<u32>,
        high_speed: Option<u32>,
    },
    /// Clear that rule.
    ClearLocationRule { user: Number },
    /// Open a terminal's microphone (9.2.7), until `Release`.
    AmbientListen { user: Number },
    /// Make a terminal authenticate again (9.2.9).
    Challenge { user: Number },
    /// Stun a terminal (9.2.10).
    Stun { user: Number },
    /// Kill a terminal.
    Kill { user: Number },
    /// Undo a stun.
    Revive { user: Number },
    /// De-register a terminal from the server with a cause of annex C; 26 asks it to register again.
    KickOff {
        user: Number,
        #[serde(default = "plain_deregistration")]
        cause: u8,
    },
    /// Disconnect or reconnect the authentication centre.
    AuthenticationCentre { up: bool },
    /// Restart the ePoC server, which forgets its registrations and every call.
    Restart,
    /// Cut or restore a user's bearer. `signal` is the radio's strength in dBm.
    Coverage { user: Number, bearer: Bearer, up: bool, signal: Option<i16> },
}

/// A group in a regrouping.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NamedGroup {
    /// Its number.
    pub number: Number,
    /// Its name.
    #[serde(default, deserialize_with = "values::text")]
    pub name: String,
}

/// The connection through which a participant reaches the network.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Bearer {
    /// The PU interface.
    Cellular,
    /// The ePDT network.
    Radio,
    /// The dispatcher's console.
    #[serde(skip_deserializing)]
    Console,
}

/// Why an [`Action`] could not be started.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "the messages say it")]
pub enum ActionError {
    #[error("{0} is not a user: add it to the scenario")]
    NoSuchUser(Number),
    #[error("{0} is not a group: add it to the scenario")]
    NoSuchGroup(Number),
    #[error("{0} has no call: start one first")]
    NoCall(Number),
    #[error("{0} is not in that call")]
    NotInCall(Number),
    #[error("{0} is not registered on a bearer that carries this: wait until it is")]
    NotRegistered(Number),
    #[error("{0} has no key, which challenges and tokens come from: give it one in the scenario")]
    NoKey(Number),
    #[error("the authentication centre is cut off: bring it back first")]
    CentreDown,
    #[error("{0}")]
    Invalid(String),
    #[error("the simulator has stopped")]
    Stopped,
}

fn one_second() -> u32 {
    1000
}

fn plain_deregistration() -> u8 {
    epoc_wire::Cause::Deregistration.code()
}
