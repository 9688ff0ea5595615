//! The C interface. This crate is internal: what is released is `include/epoc.h`.
//!
//! Each public module becomes one section of that header, doc comments and all. The rules at the
//! header's top are the safety contract of every function here.
#![expect(unsafe_code, reason = "the whole crate is the boundary with C")]
#![allow(non_camel_case_types, reason = "types have their C names")]
#![allow(missing_docs, reason = "a comment that repeats a name would only lengthen the header")]
#![allow(clippy::missing_safety_doc, reason = "the header states the rules once")]

pub mod audio;
pub mod bytes;
pub mod commands;
pub mod config;
pub mod constants;
pub mod crypto;
pub mod directory;
pub mod error;
pub mod event;
pub mod last_error;
pub mod log;
pub mod position;
pub mod radio;
pub mod radio_command;
pub mod radio_event;
pub mod status;
pub mod storage;
pub mod terminal;

mod arena;
mod argument;
mod callback;
mod coded;
#[cfg(test)]
mod header;
mod lease;
mod text;
