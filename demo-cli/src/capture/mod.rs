//! Packet captures: writing ours, and reading anyone's.

mod file;
mod ip;
mod record;

pub(crate) use self::{
    file::{Frames, ReadError},
    ip::{Content, Packet, Unpacker},
    record::{Args, Recorder},
};
