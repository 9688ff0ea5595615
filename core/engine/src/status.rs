use epoc_wire::{CallKind, Number};
use serde::Serialize;

use crate::{
    event::{Auth, Bearer, Direction, Floor, Talker, bearer_or_none},
    settings::BearerMode,
    stored::ControlState,
};

/// The terminal at one moment, for a screen that did not see the events.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// Our own number.
    pub number: Number,
    /// The user's name, if the network has given one.
    pub name: Option<String>,
    /// The bearer in use.
    #[serde(serialize_with = "bearer_or_none")]
    pub bearer: Option<Bearer>,
    /// How the bearer is chosen.
    pub mode: BearerMode,
    /// Set while registered with the server.
    pub cellular: Option<Auth>,
    /// Set while registered on the radio network.
    pub radio: Option<Auth>,
    /// The radio's signal in dBm, while it has coverage.
    pub radio_signal: Option<i16>,
    /// Whether a dispatcher has silenced the terminal.
    pub control: ControlState,
    /// The working group.
    pub group: Option<Number>,
    /// The call, from the moment that we begin to set it up.
    pub call: Option<CallStatus>,
    /// Whether the microphone is open.
    pub microphone_open: bool,
    /// Messages that have no result yet.
    pub outbox: usize,
    /// Datagrams dropped as malformed, or as not from the server.
    pub dropped_datagrams: u64,
}

/// The call in a [`Status`].
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct CallStatus {
    /// Its group; for ambient listening, the dispatcher.
    pub group: Number,
    /// What sort it is.
    pub kind: CallKind,
    /// Who began it.
    pub direction: Direction,
    /// Whether its voice is encrypted end to end.
    pub encrypted: bool,
    /// False while it is being set up.
    pub started: bool,
    /// Who talks: idle, granted (with the seconds left) or taken.
    pub floor: Floor,
    /// What the last [`Event::Talkers`](crate::event::Event::Talkers) of this call said.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub talkers: Vec<Talker>,
}
