//! The byte protocol between a terminal and a radio module, as `docs/radio-link.md` states it.
//!
//! It is this project's own protocol, not part of ePDT. Both ends are state machines with no I/O:
//! after any `handle_*` or `send`, drain `poll_bytes` and `poll_event`, and call `handle_timeout`
//! at `poll_timeout`.

mod channel;
mod fields;
mod frame;
mod host;
mod module;
#[cfg(test)]
mod tests;

use std::time::{Duration, Instant};

pub use host::HostEnd;
pub use module::{ModuleEnd, ModuleEvent};

use super::{RadioCommand, RadioEvent};

/// The version in every frame.
pub const VERSION: u8 = 1;
/// The longest command or event, in bytes as coded.
pub const MAX_MESSAGE: usize = 1 << 20;
/// The longest `Voice` command or event, in bytes as coded.
pub const MAX_VOICE: usize = 1024;

/// While the transmitter is keyed, each end sends a probe after this long without a frame.
const KEYED_PROBE_AFTER: Duration = Duration::from_secs(1);

/// A command or event is too long for the link, and was not sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("{size} bytes are too many for the radio link, which takes {limit}")]
pub struct TooLong {
    size: usize,
    limit: usize,
}

/// Whether the module may be transmitting, judged from what crosses the link.
#[derive(Debug, Default)]
struct Keyed(bool);

impl Keyed {
    fn handle_command(&mut self, command: &RadioCommand) {
        use RadioCommand::*;
        self.0 &= !matches!(command, ReleaseFloor | Leave(_) | Call { .. } | Deregister);
    }

    fn handle_event(&mut self, event: &RadioEvent) {
        use RadioEvent::*;
        match event {
            FloorGranted => self.0 = true,
            FloorRevoked | FloorTaken(_) | FloorIdle | CallEnded(_) | IncomingCall { .. } => {
                self.0 = false;
            }
            Ready(_) | Signal(None) | Unregistered(_) => self.0 = false,
            _ => {}
        }
    }
}

/// When to retransmit Hello or Announce, with exponential back-off.
#[derive(Debug, Clone, Copy)]
struct HandshakeBackoff {
    due: Instant,
    wait: Duration,
}

impl HandshakeBackoff {
    const FIRST_WAIT: Duration = Duration::from_millis(100);
    const LONGEST_WAIT: Duration = Duration::from_secs(30);

    fn first(now: Instant) -> Self {
        Self { due: now + Self::FIRST_WAIT, wait: Self::FIRST_WAIT }
    }

    fn next(self, now: Instant) -> Self {
        let wait = (self.wait * 3 / 2).min(Self::LONGEST_WAIT);
        Self { due: now + wait, wait }
    }
}
