//! B-TrunC TS 02.014: reporting the position over XMPP.

mod connection;
mod reports;
mod rig;
