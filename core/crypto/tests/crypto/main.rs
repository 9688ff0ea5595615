//! The software module and the check suite, through their public interface.
//!
//! The fixed values were computed in Python (`hmac`, `cryptography`) from `docs/security.md`.
#![allow(clippy::unwrap_used, reason = "a failure here is a failed test")]

mod allocation;
mod authentication;
mod counting;
mod encryption;
mod suite;

use epoc_crypto::{AuthenticationCentre, Key, SoftwareModule};
use epoc_wire::Number;

const ME: &str = "32820200";
const PEER: &str = "32820201";
const GROUP: &str = "32820900";

fn number(text: &str) -> Number {
    text.parse().unwrap()
}

fn bytes(text: &str) -> Vec<u8> {
    hex::decode(text).unwrap()
}

fn key() -> Key {
    "000102030405060708090a0b0c0d0e0f".parse().unwrap()
}

fn other_key() -> Key {
    "5a".repeat(32).parse().unwrap()
}

fn centre() -> AuthenticationCentre {
    AuthenticationCentre::new(key(), number(ME))
}

/// A module with an authentication key, the group's key 258, and a key shared by `ME` and `PEER`.
fn module(own: &str) -> SoftwareModule {
    SoftwareModule::new(number(own))
        .with_authentication_key(key())
        .with_traffic_key(number(GROUP), 258, key())
        .with_traffic_key(number(if own == ME { PEER } else { ME }), 1, other_key())
}
