//! Terminals against the simulator, in virtual time.
#![allow(clippy::unwrap_used, reason = "a helper that fails should fail its test")]

mod ambient;
mod authentication;
mod btrunc;
mod call;
mod chaos;
mod common;
mod control;
mod delivery;
mod dialog;
mod directory;
mod dual_mode;
mod encryption;
mod faults;
mod floor;
mod listening;
mod location;
mod mcptt;
mod message;
mod message_faults;
mod races;
mod recovery;
mod registration;
mod regrouping;
mod server_faults;
mod slow_path;
mod speech;
mod standby;
mod storage;
mod turns;
mod urgency;
