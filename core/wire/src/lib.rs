//! Internal to `epoc`: the formats of the PU interface, as bytes and as values. Nothing here keeps state.
//!
//! Readers accept everything that the examples of YJ/T 43.2 show; writers produce what its tables say.
#![forbid(unsafe_code)]

mod call;
mod cause;
mod control;
mod cursor;
mod number;
#[cfg(test)]
mod round_trips;

pub mod directory;
pub mod floor;
pub mod location;
#[cfg(feature = "mcptt")]
pub mod mcptt;
pub mod media;
pub mod message;
pub mod radio;
pub mod sip;
pub mod text;
pub mod xml;

pub use call::CallKind;
pub use cause::Cause;
pub use control::{Challenge, ControlOrder};
pub use number::{Number, NumberError, NumberKind};

/// Which edition's names are used in what we send. Both editions are always accepted.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Dialect {
    /// YJ/T 43.2-2026.
    #[default]
    Epoc,
    /// Its draft, which some servers still follow.
    Etoc,
}
