//! An integrator's vocoders (clause 11): the loader, the check suite and the watchdog.

#[cfg(feature = "plugins")]
mod check;
#[cfg(feature = "plugins")]
mod library;
#[cfg(test)]
#[cfg(feature = "plugins")]
mod tests;
mod watchdog;

#[cfg(feature = "plugins")]
pub use check::{VocoderFinding, check_vocoder};
#[cfg(feature = "plugins")]
pub use library::{linked, load};
pub use watchdog::with_watchdog;
