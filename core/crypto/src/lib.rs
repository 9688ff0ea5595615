//! Internal to `epoc`: the crypto module interface, and a software module for simulators and labs.
//!
//! The software module is not the ePDT algorithm, which is not public. `docs/security.md` defines it.
#![forbid(unsafe_code)]

mod key;
mod module;
mod software;
mod suite;
mod vector;

pub use key::{Key, KeyError};
pub use module::{CryptoError, CryptoModule, Scope};
pub use software::{AuthenticationCentre, SoftwareModule};
pub use suite::{Finding, ModuleBench, check_module};
pub use vector::AuthenticationVector;
