//! Real terminals on real sockets, under strain. `make soak` runs the long forms, which are ignored here.
#![cfg(target_os = "linux")]
#![allow(clippy::unwrap_used)]

mod crowd;
mod flood;
#[path = "../system/melody.rs"]
mod melody;
mod nat;
mod process;
mod site;
mod soak;
