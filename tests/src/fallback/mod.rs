//! The trials that produce the table in `docs/dual-mode.md`. Each takes a seed and returns its measurements.
//!
//! Handset 0 has both bearers, and handset 1 only cellular. Each is 40 ms from the server, with 20 ms
//! of jitter. Setting up a radio call takes 300 ms, and so does every other answer on the radio.

mod common;
mod partial;
mod whole;

pub use common::Trial;

/// Every row.
pub fn trials() -> impl Iterator<Item = &'static Trial> {
    whole::TRIALS.iter().chain(partial::TRIALS)
}
