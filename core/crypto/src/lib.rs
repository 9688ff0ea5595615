//! Internal to `epoc`: the crypto module interface, and a software module for simulators and labs.
#![forbid(unsafe_code)]

mod module;

pub use module::{CryptoError, CryptoModule, Scope};
