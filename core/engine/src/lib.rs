//! Internal to `epoc`: the terminal as state machines. No socket, clock, thread, file or ambient randomness.
//!
//! [`Engine`] is the way in. Above the seam in `bearer`, the services know nothing of SIP or of the
//! radio; below it, `cellular` and `radio` each speak one network's protocol.
#![forbid(unsafe_code)]

mod bearer;
mod call;
mod cellular;
mod commands;
mod context;
mod control;
mod crypto;
mod directory;
mod engine;
mod error;
mod location;
mod message;
mod radio;
mod selector;
mod status;

pub mod event;
pub mod io;
pub mod settings;
pub mod stored;
pub mod uplink;
pub mod voice;

pub use crypto::{CryptoAnswer, CryptoTask};
pub use engine::Engine;
pub use error::CommandError;
pub use message::{MAX_OUTBOX, MAX_TEXT};
pub use status::{CallStatus, Status};
