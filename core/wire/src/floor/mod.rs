//! Floor control (9.2.5): the messages, and the choice of protocol that encodes them.

mod holder;
#[cfg(feature = "mcptt")]
mod mcpt;
mod message;
mod tbcp;
#[cfg(test)]
mod tests;

pub use self::{
    holder::{Coordinates, FloorHolder, TalkerInfo},
    message::{
        AckReason, Acknowledged, CancelResult, Connect, DenyReason, FloorIndicator, FloorMessage,
        FloorPacket, FloorPriority, MalformedFloorPacket, RevokeReason, TalkTime,
    },
};
use crate::media::Bytes;

/// The most users who hold a floor at once.
pub const MAX_TALKERS: usize = 8;

/// The floor control protocol of a call, as negotiated in SDP.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum FloorProtocol {
    /// The talk burst control protocol of OMA PoC 1.0.
    #[default]
    Tbcp,
    /// The floor control of 3GPP TS 24.380.
    #[cfg(feature = "mcptt")]
    Mcptt,
}

impl FloorProtocol {
    /// The protocols that this build supports.
    pub const ALL: &[Self] = &[
        Self::Tbcp,
        #[cfg(feature = "mcptt")]
        Self::Mcptt,
    ];

    /// Encodes one datagram, omitting the fields that the protocol lacks; `None` if it cannot carry
    /// the message at all.
    pub fn encode(self, packet: &FloorPacket) -> Option<Bytes> {
        match self {
            Self::Tbcp => tbcp::encode(packet),
            #[cfg(feature = "mcptt")]
            Self::Mcptt => mcpt::encode(packet),
        }
    }

    /// The floor messages in a datagram, in order. Other RTCP and unknown messages are skipped.
    pub fn decode(
        self,
        datagram: &[u8],
    ) -> impl Iterator<Item = Result<FloorPacket, MalformedFloorPacket>> + use<> {
        let packets: Vec<_> = match self {
            Self::Tbcp => tbcp::decode(datagram).collect(),
            #[cfg(feature = "mcptt")]
            Self::Mcptt => mcpt::decode(datagram).collect(),
        };
        packets.into_iter()
    }

    /// The format in SDP's `m=application` line.
    pub fn sdp_name(self) -> &'static str {
        match self {
            Self::Tbcp => "TBCP",
            #[cfg(feature = "mcptt")]
            Self::Mcptt => "MCPTT",
        }
    }

    /// Whether the protocol supports several talkers at once.
    pub fn can_share_floor(self) -> bool {
        self != Self::Tbcp
    }

    /// Whether the protocol carries a [`TalkerInfo`].
    pub fn carries_talker_info(self) -> bool {
        self != Self::Tbcp
    }
}
