//! Internal to `epoc`: SIP transactions and dialogs over UDP, without I/O.
//!
//! [`Transactions`] makes requests and responses reliable, a [`Dialog`] holds the SIP state of a
//! call, and an [`Authenticator`] answers digest challenges. The terminal and the simulator both use them.
#![forbid(unsafe_code)]

mod authenticator;
mod dialog;
mod ids;
mod transactions;

pub use authenticator::{AuthError, Authenticator};
pub use dialog::{Dialog, OutOfOrder};
pub use ids::{new_branch, new_call_id, new_request, new_tag};
pub use transactions::{Event, RetryPolicy, ServerId, T1, T2, TIMEOUT, Transactions, Transmit};
