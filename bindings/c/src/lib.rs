//! The C interface. This crate is internal: what is released is `include/epoc.h`.
//!
//! Each public module becomes one section of that header, with its doc comments. The rules at the
//! header's top are the safety contract of every function here.
//!
//! `constants.rs` and `records.rs` are made from the SDK's own types: see `docs/bindings.md`.
#![expect(unsafe_code, reason = "the whole crate is the boundary with C")]
#![allow(non_camel_case_types, reason = "types have their C names")]
#![allow(missing_docs, reason = "a comment that repeats a name would only lengthen the header")]
#![allow(clippy::missing_safety_doc, reason = "the header states the rules once")]

pub mod audio;
pub mod bytes;
pub mod cause;
pub mod commands;
pub mod config;
#[rustfmt::skip]
pub mod constants;
pub mod crypto;
pub mod directory;
pub mod error;
pub mod last_error;
pub mod log;
pub mod position;
pub mod radio;
pub mod radio_command;
pub mod radio_event;
#[rustfmt::skip]
pub mod records;
pub mod storage;
pub mod terminal;

mod arena;
mod argument;
mod callback;
mod coded;
mod lease;
mod text;
