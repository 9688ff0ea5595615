//! Voice on the wire: what SDP agrees on and what RTP carries.

mod reception;
pub mod rtcp;
pub mod rtp;
pub mod sdp;
#[cfg(test)]
mod tests;

use std::time::Duration;

use smallvec::SmallVec;

/// A byte buffer that holds a 20 ms packet of any codec without a heap allocation.
pub type Bytes = SmallVec<[u8; 336]>;

/// A codec as SDP names it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Format {
    /// The encoding name of `a=rtpmap`, in any letter case: `AMR`, `opus`, `PCMA`, `PCMU`, `L16`, or a plug-in's.
    pub name: String,
    /// RTP timestamp units per second.
    pub clock_rate: u32,
    /// What follows the payload type in `a=fmtp`.
    pub parameters: String,
    /// How much speech one packet should hold.
    pub packet_time: Duration,
}
