//! The pipeline, driven in virtual time.
#![allow(clippy::unwrap_used)]

mod allocation;
mod bursts;
mod delay;
mod faults;
mod link;
mod mixing;
mod playout;
mod properties;
mod rig;
mod sender;
mod sounds;
mod trace;
