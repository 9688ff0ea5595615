//! Packet captures: writing ours, and reading anyone's.

mod record;

pub(crate) use self::record::{Args, Recorder};
