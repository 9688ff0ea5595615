//! Internal to `epoc`: the terminal as state machines. No socket, clock, thread, file or ambient randomness.
#![forbid(unsafe_code)]

pub mod settings;
pub mod stored;
pub mod voice;
