use epoc_wire::{CallKind, Number};
use serde::Serialize;

use crate::{
    event::{Auth, Bearer, Direction, Floor, Talker, bearer_or_none},
    settings::BearerMode,
    stored::ControlState,
};

/// A snapshot of the terminal's state, for a screen that has not followed the events.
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
    /// How we were authenticated, while registered with the server.
    pub cellular: Option<Auth>,
    /// How we were authenticated, while registered on the radio network.
    pub radio: Option<Auth>,
    /// The radio's signal in dBm, while it has coverage.
    pub radio_signal: Option<i16>,
    /// Whether a dispatcher has stunned or killed the terminal.
    pub control: ControlState,
    /// The working group.
    pub group: Option<Number>,
    /// The call, from the moment that we begin to set it up.
    pub call: Option<CallStatus>,
    /// Whether the microphone is open.
    pub microphone_open: bool,
    /// How many messages have no result yet.
    pub outbox: usize,
    /// How many datagrams were dropped because they were malformed or not from the server.
    pub dropped_datagrams: u64,
}

/// The call in a [`Status`].
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct CallStatus {
    /// The call's group. For ambient listening, it is the dispatcher's number.
    pub group: Number,
    /// The kind of call.
    pub kind: CallKind,
    /// Who started the call.
    pub direction: Direction,
    /// Whether its voice is encrypted end to end.
    pub encrypted: bool,
    /// False while it is being set up.
    pub started: bool,
    /// The state of the floor. Here it is only idle, granted or taken.
    pub floor: Floor,
    /// The list from this call's last [`Talkers`](crate::event::Event::Talkers) event.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub talkers: Vec<Talker>,
}
