//! The road, driven in virtual time.
#![allow(clippy::unwrap_used)]

mod bursts;
mod delay;
mod faults;
mod link;
mod playout;
mod properties;
mod rig;
mod sounds;
mod talker;
mod trace;
