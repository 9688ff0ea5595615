//! SDP offer and answer (RFC 3264, annex B): one audio stream and its floor control.

mod codec;
mod floor_options;
mod remote;
#[cfg(test)]
mod tests;
mod write;

use std::net::{IpAddr, SocketAddr};

use smallvec::SmallVec;

pub use self::floor_options::FloorOptions;
use self::{
    codec::Choice,
    remote::{Description, Stream},
    write::Writer,
};
use super::Format;
use crate::floor::FloorProtocol;

/// The longest description that is read, in bytes.
pub const MAX_SIZE: usize = 16 * 1024;
/// The most `m=` lines that a description may have.
pub const MAX_STREAMS: usize = 16;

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
    /// The floor protocol that we offer, or accept.
    pub floor_protocol: FloorProtocol,
    /// What we would like of floor control.
    pub floor_options: FloorOptions,
    /// The `NetworkType` of annex B, such as `4G`.
    pub network_type: Option<&'a str>,
}

/// Which way voice may flow, as seen by the side that says it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Direction {
    /// Both ways.
    #[default]
    SendReceive,
    /// Only outwards.
    SendOnly,
    /// Only inwards.
    ReceiveOnly,
    /// Neither way.
    Inactive,
}

/// What an offer and its answer agreed.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Session {
    /// Where to send RTP.
    pub rtp: SocketAddr,
    /// Where to send RTCP reports.
    pub rtcp: SocketAddr,
    /// Where to send floor control.
    pub floor: SocketAddr,
    /// The payload type to send with.
    pub send_type: u8,
    /// The payload types under which the codec may arrive.
    pub receive_types: SmallVec<[u8; 2]>,
    /// The codec, under our name for it, with the other side's parameters and packet time.
    pub format: Format,
    /// Whether we may send voice.
    pub may_send: bool,
    /// Whether voice may arrive.
    pub may_receive: bool,
    /// How floor messages are coded.
    pub floor_protocol: FloorProtocol,
    /// What floor control may use. `accepts_grant` and `grants` are the other side's.
    pub floor_options: FloorOptions,
}

/// Why a description leads to no call.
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

/// Our offer.
pub fn offer(local: &Local<'_>) -> Vec<u8> {
    let mut sdp = Writer::new(local);
    sdp.audio("RTP/AVP", &codec::numbered(local.formats).collect::<Vec<_>>(), local.direction);
    sdp.floor(&local.floor_options.offered());
    sdp.finish()
}

/// Reads the answer to the [`offer`] made from `local`.
pub fn read_answer(local: &Local<'_>, answer: &[u8]) -> Result<Session, SdpError> {
    let remote = Description::parse(answer, local.peer)?;
    let (audio, choice) = choose_audio(local, &remote, codec::choose_from_answer)?;
    let floor = remote.floor(local.floor_protocol);
    let options = local.floor_options.agree_with_answer(floor_parameters(local, floor));
    Ok(session(local, audio, floor, choice, options))
}

/// Answers an offer with one codec: the first of ours that it holds.
pub fn answer(local: &Local<'_>, offer: &[u8]) -> Result<(Session, Vec<u8>), SdpError> {
    let remote = Description::parse(offer, local.peer)?;
    let (audio, choice) = choose_audio(local, &remote, codec::choose_from_offer)?;
    let floor = remote.floor(local.floor_protocol);
    let (options, floor_answer) = local.floor_options.answer(floor_parameters(local, floor));
    let format = choice.for_answer();
    let session = session(local, audio, floor, choice, options);

    let mut sdp = Writer::new(local);
    for stream in &remote.streams {
        if std::ptr::eq(stream, audio) {
            let direction = Direction::new(session.may_send, session.may_receive);
            sdp.audio(&stream.media.proto, &[(session.send_type, &format)], direction);
        } else if floor.is_some_and(|floor| std::ptr::eq(stream, floor)) {
            sdp.floor(&floor_answer);
        } else {
            sdp.refuse(&stream.media);
        }
    }
    Ok((session, sdp.finish()))
}

impl Direction {
    const ALL: [Self; 4] = [Self::SendReceive, Self::SendOnly, Self::ReceiveOnly, Self::Inactive];

    fn new(sends: bool, receives: bool) -> Self {
        match (sends, receives) {
            (true, true) => Self::SendReceive,
            (true, false) => Self::SendOnly,
            (false, true) => Self::ReceiveOnly,
            (false, false) => Self::Inactive,
        }
    }

    fn sends(self) -> bool {
        matches!(self, Self::SendReceive | Self::SendOnly)
    }

    fn receives(self) -> bool {
        matches!(self, Self::SendReceive | Self::ReceiveOnly)
    }

    fn attribute(self) -> &'static str {
        match self {
            Self::SendReceive => "sendrecv",
            Self::SendOnly => "sendonly",
            Self::ReceiveOnly => "recvonly",
            Self::Inactive => "inactive",
        }
    }
}

/// The first audio stream in which `choose` finds a codec.
fn choose_audio<'r, 'l>(
    local: &Local<'l>,
    remote: &'r Description,
    choose: fn(&'l [Format], &Stream) -> Option<Choice<'l>>,
) -> Result<(&'r Stream, Choice<'l>), SdpError> {
    let first = remote.audio().next().ok_or(SdpError::NoAudio)?;
    remote
        .audio()
        .find_map(|stream| Some((stream, choose(local.formats, stream)?)))
        .ok_or_else(|| codec::mismatch(local.formats, first))
}

fn floor_parameters<'r>(local: &Local<'_>, floor: Option<&'r Stream>) -> &'r str {
    let name = local.floor_protocol.sdp_name();
    floor.and_then(|floor| floor.format_attribute("fmtp", name)).unwrap_or_default()
}

fn session(
    local: &Local<'_>,
    audio: &Stream,
    floor: Option<&Stream>,
    choice: Choice<'_>,
    floor_options: FloorOptions,
) -> Session {
    Session {
        rtp: audio.address,
        rtcp: audio.rtcp(),
        floor: floor.map_or(audio.next_port(), |floor| floor.address),
        send_type: choice.send_type,
        receive_types: choice.receive_types,
        format: choice.agreed,
        may_send: local.direction.sends() && audio.direction.receives(),
        may_receive: local.direction.receives() && audio.direction.sends(),
        floor_protocol: local.floor_protocol,
        floor_options,
    }
}

/// The `name=value` pairs of an `a=fmtp` line.
fn parameters(line: &str) -> impl Iterator<Item = (&str, &str)> {
    let pairs = line.split(';').filter(|pair| !pair.trim().is_empty());
    pairs.map(|pair| pair.split_once('=').unwrap_or((pair, ""))).map(|(n, v)| (n.trim(), v.trim()))
}

fn parameter<'a>(line: &'a str, wanted: &str) -> Option<&'a str> {
    parameters(line).find(|(name, _)| name.eq_ignore_ascii_case(wanted)).map(|(_, value)| value)
}
