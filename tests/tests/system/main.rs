//! Whole terminals and the simulator, on real sockets and in real time.
#![cfg(test)]

mod datagrams;
mod melody;
mod plugins;
#[cfg(target_os = "linux")]
mod sound_device;
mod station;
