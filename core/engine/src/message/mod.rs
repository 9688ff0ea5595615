//! Short messages and status messages (9.2.6).

mod inbox;
mod outbox;
mod progress;
mod retry;

pub use self::outbox::{MAX_OUTBOX, MAX_TEXT};
pub(crate) use self::{inbox::Inbox, outbox::Sender};
