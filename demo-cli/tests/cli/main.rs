//! The real `epoc` binary, run as its users run it. All traffic stays on loopback.
#![allow(clippy::unwrap_used, reason = "a helper's panic fails the test that called it")]

mod capture;
mod demo;
mod doctor;
mod handset;
mod help;
mod measure;
mod mock;
mod rig;
mod run;
mod security;
mod sim;
mod tmux;
