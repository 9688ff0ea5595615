use std::net::IpAddr;

use super::{direction::Direction, floor_options::FloorOptions};
use crate::{floor::FloorProtocol, media::Format};

/// Our side of a call.
#[derive(Debug, Clone, Copy)]
pub struct Local<'a> {
    /// Our address.
    pub ip: IpAddr,
    /// The other side's signalling address. Media goes there if the `c=` line is unusable: it has a
    /// host name or the other IP version, or is missing.
    pub peer: IpAddr,
    /// The port on which we receive RTP.
    pub audio_port: u16,
    /// The port on which we receive floor control and RTCP. It should be `audio_port + 1`, because
    /// a peer with no `m=application` line sends there.
    pub floor_port: u16,
    /// The same throughout a call.
    pub session_id: u64,
    /// Goes up when the description changes.
    pub session_version: u64,
    /// Our codecs, best first.
    pub formats: &'a [Format],
    /// The directions in which we allow media.
    pub direction: Direction,
    /// The floor protocol that we offer, and prefer. Any other that we have is accepted.
    pub floor_protocol: FloorProtocol,
    /// The floor control options that we ask for.
    pub floor_options: FloorOptions,
    /// The `NetworkType` of annex B, such as `4G`.
    pub network_type: Option<&'a str>,
}
