//! Terminals against the simulator, in virtual time.

mod ambient;
mod authentication;
mod control;
mod directory;
mod dual_mode;
mod encryption;
mod location;
mod message;
mod regrouping;
