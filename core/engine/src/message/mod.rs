//! Short messages and status messages (9.2.6).

mod inbox;
mod outbox;

pub(crate) use self::{inbox::Inbox, outbox::Sender};

/// The longest text, in UTF-16 code units. With its headers and credentials it fits one Ethernet frame.
pub const MAX_TEXT: usize = 350;
/// The most messages that wait in the outbox.
pub const MAX_OUTBOX: usize = 500;
