//! Real terminals on real sockets, under load. `make soak` runs the long forms, which are ignored here.
#![cfg(target_os = "linux")]
#![allow(clippy::unwrap_used)]

mod flood;
mod full_disk;
#[path = "../system/melody.rs"]
mod melody;
mod nat;
mod panics;
mod process;
mod registration_storm;
mod soak;
mod test_server;
