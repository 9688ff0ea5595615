//! RTP packets (RFC 3550).

use rtp_types::{RtpPacket, RtpPacketBuilder};

use super::Bytes;

/// Unassigned in RFC 3551, so a receiver ignores it.
const KEEP_ALIVE_TYPE: u8 = 20;

/// An RTP packet that borrows its payload.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Packet<'a> {
    /// Set on the first packet of a burst.
    pub marker: bool,
    /// The codec's number in SDP: 7 bits.
    pub payload_type: u8,
    /// The sequence number.
    pub sequence: u16,
    /// When its first sample was taken, in units of the format's clock rate.
    pub timestamp: u32,
    /// The stream that it belongs to.
    pub ssrc: u32,
    /// What follows the header, the CSRCs and any extension, less any padding.
    pub payload: &'a [u8],
}

impl<'a> Packet<'a> {
    /// Reads a datagram; `None` if it is malformed, or is RTCP.
    pub fn parse(datagram: &'a [u8]) -> Option<Self> {
        if is_rtcp(datagram) {
            return None;
        }
        let packet = RtpPacket::parse(datagram).ok()?;
        Some(Self {
            marker: packet.marker_bit(),
            payload_type: packet.payload_type(),
            sequence: packet.sequence_number(),
            timestamp: packet.timestamp(),
            ssrc: packet.ssrc(),
            payload: datagram.get(packet.payload_offset()..)?.get(..packet.payload_len())?,
        })
    }

    /// An empty packet of an unassigned payload type. It keeps a NAT mapping open and is not played
    /// (RFC 6263, 4.6). It consumes a sequence number like any other packet.
    pub fn keep_alive(ssrc: u32, sequence: u16, timestamp: u32) -> Self {
        let payload_type = KEEP_ALIVE_TYPE;
        Self { marker: false, payload_type, sequence, timestamp, ssrc, payload: &[] }
    }

    /// The datagram. Nothing is allocated while it fits in [`Bytes`].
    pub fn write(&self) -> Bytes {
        let mut header = [0; RtpPacket::MIN_RTP_PACKET_LEN];
        RtpPacketBuilder::<&[u8], &[u8]>::new()
            .marker_bit(self.marker)
            .payload_type(self.payload_type & 0x7F)
            .sequence_number(self.sequence)
            .timestamp(self.timestamp)
            .ssrc(self.ssrc)
            .write_into_unchecked(&mut header);
        let mut datagram = Bytes::from_slice(&header);
        datagram.extend_from_slice(self.payload);
        datagram
    }
}

/// Whether a datagram is RTCP, floor control included, and not RTP (RFC 5761, 4).
pub fn is_rtcp(datagram: &[u8]) -> bool {
    matches!(datagram, [0x80..=0xBF, 192..=223, ..])
}
