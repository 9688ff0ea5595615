//! Transactions, dialogs and authentication, in virtual time.
#![allow(clippy::unwrap_used, reason = "a panic is how a test fails")]

mod authenticator;
mod client;
mod dialog;
mod endpoint;
mod loss;
mod server;
