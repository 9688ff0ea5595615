//! Internal to `epoc`: the terminal as state machines. No socket, clock, thread, file or ambient randomness.
//!
//! [`Engine`] is the entry point. The services (`call`, `message`, `directory`, `location`, `control`)
//! know nothing of SIP or of the radio. `failover` chooses their bearer. `cellular` and `radio` each
//! speak one network's protocol.
#![forbid(unsafe_code)]

mod bearer;
mod bearers;
mod call;
mod cellular;
mod commands;
mod context;
mod control;
mod crypto;
mod crypto_client;
mod directory;
mod engine;
mod error;
mod evidence;
mod failover;
mod location;
mod message;
mod notice;
mod per_bearer;
mod radio;
mod reconcile;
mod send_log;
mod session;
mod status;
mod time;
mod timer;
mod writes;

pub mod event;
pub mod io;
pub mod settings;
pub mod stored;
pub mod uplink;
pub mod voice;

pub use crypto::{CryptoAnswer, CryptoTask};
pub use engine::Engine;
pub use error::{CommandError, crash_event};
pub use message::{MAX_OUTBOX, MAX_TEXT};
pub use status::{CallStatus, Status};
