//! Tests of the simulator alone. Whole flows against the real terminal are in the `tests` crate.
#![allow(clippy::unwrap_used, reason = "the rig is test code too")]

mod chaos;
mod floor;
mod nat;
mod phone;
mod radio;
mod rig;
mod scenario;
mod server;
mod services;
