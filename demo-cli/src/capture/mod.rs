//! Writes packet captures, and reads those of any tool.

mod file;
mod ip;
mod record;

pub(crate) use self::{
    file::{Frames, ReadError},
    ip::{Content, Packet, Unpacker},
    record::{Args, Recorder},
};
