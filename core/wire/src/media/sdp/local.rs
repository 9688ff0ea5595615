use std::net::IpAddr;

use super::{direction::Direction, floor_options::FloorOptions};
use crate::{floor::FloorProtocol, media::Format};

/// Our side of a call.
#[derive(Debug, Clone, Copy)]
pub struct Local<'a> {
    /// Our address.
    pub ip: IpAddr,
    /// The other side's signalling address. It stands in for a `c=` line that we cannot send to:
    /// a host name, the other IP version, or none at all.
    pub peer: IpAddr,
    /// Where we take RTP.
    pub audio_port: u16,
    /// Where we take floor control and RTCP. Make it `audio_port + 1`: a peer that has no
    /// `m=application` line sends there.
    pub floor_port: u16,
    /// The same throughout a call.
    pub session_id: u64,
    /// Goes up when the description changes.
    pub session_version: u64,
    /// Our codecs, best first.
    pub formats: &'a [Format],
    /// What we are willing to do.
    pub direction: Direction,
    /// The floor protocol that we offer, and prefer. Any other that we have is accepted.
    pub floor_protocol: FloorProtocol,
    /// What we would like of floor control.
    pub floor_options: FloorOptions,
    /// The `NetworkType` of annex B, such as `4G`.
    pub network_type: Option<&'a str>,
}
