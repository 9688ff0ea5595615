//! Internal to `epoc`: the terminal's side of B-TrunC's location service (TS 02.014), over XMPP.
//!
//! [`Btrunc`] is an uplink for the engine's location scheduler. It has no socket, clock or TLS: it
//! asks the driver to do the I/O. Clause numbers are those of TS 02.014.
#![forbid(unsafe_code)]

mod error;
mod gis;
mod login;
mod mechanism;
mod sasl;
mod session;
mod settings;
mod uplink;
mod xml;

pub use self::{
    mechanism::Mechanism,
    settings::{Parameters, Settings},
    uplink::Btrunc,
};
