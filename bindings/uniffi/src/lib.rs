//! Internal to `epoc`: the base of its Kotlin and Swift libraries. It only converts.
//!
//! `scripts/generate-bindings kotlin|swift LIBRARY FOLDER` writes the sources. For Swift, the library
//! comes from `cargo rustc -p epoc-uniffi --crate-type staticlib`; for Kotlin, from `epoc-jni`.
//! `generated.rs` is made from the SDK's own types: see `docs/bindings.md`.
//!
//! A later release must not break an app's build, but neither language has open enums. So:
//!
//! - A choice such as a bearer crosses as its name in the JSON of `epoc run`. Each language wraps the
//!   name in a type with constants, so a `when` or `switch` over it needs a default case.
//! - [`EventMirror`], [`FloorMirror`], [`EpocError`] and [`RadioCommand`] may gain cases, so each ends
//!   in `Other`. Kotlin hides that case, which makes `else` compulsory. Swift wraps these types.
//! - Nothing named `Ffi…` is API. Each language wraps those, because UniFFI's interfaces cannot have
//!   default methods.
//!
//! Integers are signed, as Java needs. Sound is bytes: 16-bit little-endian mono.
#![allow(missing_docs, reason = "each variant's text covers its fields")]

mod audio;
mod check;
mod convert;
mod crypto;
mod directory;
mod error;
#[rustfmt::skip]
mod generated;
mod listener;
mod log;
mod radio;
#[cfg(not(target_os = "android"))]
mod sound;
mod start;
mod storage;
mod tap;
mod terminal;
mod values;
mod vocoder;

pub use self::{
    audio::*, check::*, crypto::*, directory::*, error::*, generated::*, listener::FfiListener,
    log::*, radio::*, start::*, storage::*, tap::*, terminal::*, values::*, vocoder::*,
};

uniffi::setup_scaffolding!("epoc");
