use epoc_wire::{Number, location::PositionError};

use crate::event::{Event, Part};

/// Why the terminal refused a command. Nothing has changed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CommandError {
    /// Neither bearer is in service.
    #[error("not registered: wait for the `registered` event, then try again")]
    NoService,
    /// There is no working group.
    #[error("no working group: select a group first")]
    NoGroup,
    /// There is no call to end.
    #[error("there is no call: press the talk key or call a group first")]
    NoCall,
    /// The user configuration forbids group calls.
    #[error("this user may not make group calls: ask the dispatcher for the permission")]
    NotPermitted,
    /// Only the caller talks in a broadcast call.
    #[error("only the caller talks in a broadcast call: leave it, or wait for its end")]
    Broadcast,
    /// The call is not encrypted, but its group's voice must be.
    #[error("this call is in clear, and group {0} must be encrypted: leave it and call again")]
    ClearCall(Number),
    /// The radio is the only bearer in service, and cannot carry this.
    #[error("the radio cannot carry this, and cellular is not in service: try again when it is")]
    RadioLacks,
    /// The bearer mode needs a bearer that the terminal does not have.
    #[error("this terminal has no {0} bearer: configure it, or choose another mode")]
    NoSuchBearer(crate::event::Bearer),
    /// Only a dispatcher starts ambient listening.
    #[error("only a dispatcher starts ambient listening: choose another kind of call")]
    Ambient,
    /// The text is empty.
    #[error("the text is empty: write something")]
    EmptyText,
    /// The text does not fit one datagram.
    #[error("the text has {length} characters and the limit is {limit}: send it in parts")]
    #[non_exhaustive]
    TextTooLong {
        /// The text's length in UTF-16 code units, so an emoji counts twice.
        length: usize,
        /// The greatest length that fits.
        limit: usize,
    },
    /// The outbox is full. It holds this many messages.
    #[error("the outbox is full, with {0} messages: wait for them to be sent")]
    OutboxFull(usize),
    /// A position or a cell is invalid.
    #[error(transparent)]
    Position(#[from] PositionError),
    /// The volume is out of range.
    #[error("the volume is out of range: use 0 to 4, where 1 leaves the voice as it is")]
    Volume,
    /// A dispatcher has stunned the terminal.
    #[error("the terminal is stunned: only a dispatcher can revive it")]
    Stunned,
    /// A dispatcher has killed the terminal.
    #[error("the terminal has been killed: it must be provisioned anew")]
    Killed,
    /// The terminal has been closed.
    #[error("the terminal is closed: start a new one")]
    Closed,
    /// There is no burst to send again.
    #[error("there is no burst to send again: press the talk key and speak")]
    NoBurst,
    /// The last burst cannot be sent again now.
    #[error("we are talking, or in a call of another group: wait for its end, then send again")]
    Busy,
    /// The terminal has stopped because of a bug, which its last event describes.
    #[error("the terminal has stopped because of a bug: close it, and start a new one")]
    Crashed,
}

/// The last event of a terminal that has crashed. It needs no engine, which may be what panicked.
pub fn crash_event(cause: &str) -> Event {
    Event::Error {
        part: Part::Terminal,
        message: format!("{} (it {cause})", CommandError::Crashed),
    }
}
