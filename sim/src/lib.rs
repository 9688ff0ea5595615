//! Internal to `epoc`: a simulated ePoC server and ePDT network, for testing terminals.
//!
//! It is a test system in the sense of YJ/T 43.2 clause 14, not a production server.
//! A [`Simulator`] runs in virtual time; a [`Server`] puts one on real sockets.
#![forbid(unsafe_code)]

mod action;
mod cellular;
mod console;
mod event;
mod link;
mod network;
mod radio;
mod scenario;
mod server;
mod simulator;
mod timers;

pub use action::{Action, ActionError, Bearer, NamedGroup};
pub use event::{Counters, Event, Speech};
pub use link::{Impairment, Link};
pub use radio::ModuleId;
pub use scenario::{
    Authentication, Group, Radio, ReceiverReports, Scenario, ScenarioError, Secret, Step, User,
};
pub use server::{Server, ServerError};
pub use simulator::{Addresses, CallStatus, Datagram, Served, Simulator};
