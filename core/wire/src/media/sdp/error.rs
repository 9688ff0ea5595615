/// Why SDP negotiation failed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum SdpError {
    /// It cannot be read, for this reason.
    #[error("the SDP is malformed: {0}")]
    Malformed(String),
    /// It has no audio stream, or only ones that are switched off or are not plain RTP.
    #[error("the SDP has no open RTP/AVP audio stream")]
    NoAudio,
    /// None of its codecs is one of ours.
    #[error("no codec in common: the other side has {theirs}; we have {ours}")]
    NoCommonCodec {
        /// What the other side named.
        theirs: String,
        /// What we could have used.
        ours: String,
    },
}
