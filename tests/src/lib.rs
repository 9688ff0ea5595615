//! Internal to `epoc`: whole terminals and the simulator in one thread, in virtual time.
//!
//! A [`Handset`] is the real engine and the real media pipeline. Only what the SDK's driver would supply
//! is simulated: sockets, disk, devices and the clock.

mod assertions;
pub mod chaos;
mod crypto_module;
mod deployment;
mod each_loss;
pub mod fallback;
mod handset;
mod ladder;
mod microphone;
mod outage;
mod radio_link;
mod scripted;
pub mod speech;
mod tap;
mod trace;
mod world;

pub use crypto_module::{CryptoFault, FakeCryptoModule};
pub use deployment::{Deployment, STANDBY};
pub use each_loss::with_each_loss;
pub use handset::{Handset, Setup};
pub use ladder::{CapturedDatagram, Direction};
pub use outage::{Path, Way};
pub use scripted::Script;
pub use world::World;

use epoc_wire::Number;

/// The first group of the default scenario, and every handset's working group.
pub fn group() -> Number {
    number(32820900)
}

/// The default scenario's other group.
pub fn other_group() -> Number {
    number(32820901)
}

/// The number of the handset with this index.
pub fn user(index: usize) -> Number {
    number(32820200 + index as u64)
}

/// A number from its digits.
pub fn number(digits: u64) -> Number {
    digits.to_string().parse().expect("digits make a number")
}

/// This many milliseconds.
pub const fn ms(millis: u64) -> std::time::Duration {
    std::time::Duration::from_millis(millis)
}

/// This many seconds.
pub const fn secs(seconds: u64) -> std::time::Duration {
    std::time::Duration::from_secs(seconds)
}

#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
#[doc = include_str!("../../README.zh-CN.md")]
struct ReadmeExample;

#[cfg(doctest)]
#[doc = include_str!("../../docs/delivery.md")]
struct DeliveryExample;

#[cfg(doctest)]
#[doc = include_str!("../../docs/security.md")]
struct SecurityExamples;

#[cfg(doctest)]
#[doc = include_str!("../../docs/services.md")]
struct ServicesExample;
