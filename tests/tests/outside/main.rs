//! The terminal against programs that we did not write, over real sockets on loopback.
#![cfg(target_os = "linux")]
#![allow(clippy::unwrap_used, reason = "a helper that fails should fail its test")]

mod baresip;
mod handset;
mod kamailio;
mod program;
mod prosody;
mod sipp;
mod tshark;
mod voice;
