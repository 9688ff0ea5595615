//! Internal to `epoc`: what its Kotlin and Swift libraries stand on. It only converts.
//!
//! `scripts/generate-bindings kotlin|swift LIBRARY FOLDER` writes the sources. For Swift, the library
//! comes from `cargo rustc -p epoc-uniffi --crate-type staticlib`; for Kotlin, from `epoc-jni`.
//!
//! A later release must not break an app's build, and neither language has open enums, so:
//!
//! - A choice such as a bearer crosses as its word in the JSON of `epoc run`. Each language wraps the
//!   word in a type with constants, which no `when` or `switch` can exhaust.
//! - [`Event`], [`Floor`], [`EpocError`] and [`RadioCommand`] may gain cases, so each ends in `Other`.
//!   Kotlin hides that case, which makes `else` compulsory; Swift keeps them behind types of its own.
//! - Nothing named `Ffi…` is API: UniFFI's interfaces cannot have default methods.
//!
//! Whole numbers are signed, as Java needs. Sound is bytes: 16-bit little-endian mono.
#![allow(missing_docs, reason = "each variant's text covers its fields")]

mod audio;
mod check;
mod crypto;
mod error;
mod event;
mod listener;
mod log;
mod radio;
#[cfg(not(target_os = "android"))]
mod sound;
mod start;
mod status;
mod storage;
mod tap;
mod terminal;
mod values;
mod vocoder;

pub use self::{
    audio::*, check::*, crypto::*, error::*, event::*, listener::FfiListener, log::*, radio::*,
    start::*, status::*, storage::*, tap::*, terminal::*, values::*, vocoder::*,
};

uniffi::setup_scaffolding!("epoc");
