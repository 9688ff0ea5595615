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
    remote::{Description, FloorStream, Stream},
    write::{Section, describe},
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
    /// The floor protocol that we offer, and prefer. Any other that we have is accepted.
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
    /// Every codec that both sides have listed, the one in use first.
    choices: Vec<Choice>,
    sections: Vec<Section>,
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

/// Our first offer in a call.
pub fn offer(local: &Local<'_>) -> Vec<u8> {
    Offer::first(local).write(local)
}

/// Reads the answer to the [`offer`] made from `local`.
pub fn read_answer(local: &Local<'_>, answer: &[u8]) -> Result<Session, SdpError> {
    Offer::first(local).read_answer(local, answer)
}

/// Answers an offer with one codec: the first of ours that it holds.
pub fn answer(local: &Local<'_>, offer: &[u8]) -> Result<(Session, Vec<u8>), SdpError> {
    let remote = Description::parse(offer, local.peer)?;
    let choose = |stream: &Stream| Vec::from_iter(codec::choose_from_offer(local.formats, stream));
    let (audio, choices) = choose_audio(local, &remote, choose)?;
    let floor = remote.floor(local.floor_protocol);
    let (options, floor_answer) = local.floor_options.answer(floor.protocol, floor.parameters);
    let section = |stream: &Stream| match floor.stream {
        _ if std::ptr::eq(stream, audio) => Section::Audio(stream.media.proto.clone()),
        Some(floor) if std::ptr::eq(stream, floor) => Section::Floor,
        _ => Section::refusing(&stream.media),
    };
    let sections = remote.streams.iter().map(section).collect();
    let session = session(local, (audio, floor), choices, sections, options);

    let direction = Direction::new(session.may_send, session.may_receive);
    let Offer { sections, formats, floor_protocol } = Offer::again(&session);
    let sdp = describe(
        &Local { direction, floor_protocol, ..*local },
        &sections,
        &formats,
        &floor_answer,
    );
    Ok((session, sdp))
}

impl Session {
    /// A later offer in this call. It keeps the streams, the codec and its payload type, whichever
    /// side chose them (RFC 3264, 8 and 8.3.2).
    pub fn offer_again(&self, local: &Local<'_>) -> Vec<u8> {
        Offer::again(self).write(local)
    }

    /// Reads the answer to [`offer_again`](Self::offer_again).
    pub fn read_answer(&self, local: &Local<'_>, answer: &[u8]) -> Result<Self, SdpError> {
        Offer::again(self).read_answer(local, answer)
    }

    /// Goes over to the codec of an arriving packet, if it is another of those in the answer, any of
    /// which the other side may send (RFC 3264, 6.1). Returns whether it did.
    pub fn follow(&mut self, payload_type: u8) -> bool {
        let has_it = |choice: &Choice| choice.receive_types.contains(&payload_type);
        let Some(index @ 1..) = self.choices.iter().position(has_it) else { return false };
        self.choices.swap(0, index);
        let Choice { agreed, send_type, receive_types, .. } = self.choices[0].clone();
        (self.format, self.send_type, self.receive_types) = (agreed, send_type, receive_types);
        true
    }
}

/// What an offer of ours holds.
struct Offer<'a> {
    sections: Vec<Section>,
    formats: Vec<(u8, &'a Format)>,
    floor_protocol: FloorProtocol,
}

impl<'a> Offer<'a> {
    fn first(local: &Local<'a>) -> Self {
        let sections = vec![Section::Audio("RTP/AVP".into()), Section::Floor];
        Self {
            sections,
            formats: codec::numbered(local.formats).collect(),
            floor_protocol: local.floor_protocol,
        }
    }

    fn again(session: &'a Session) -> Self {
        let (number, format) = &session.choices[0].stated;
        Self {
            sections: session.sections.clone(),
            formats: vec![(*number, format)],
            floor_protocol: session.floor_protocol,
        }
    }

    fn write(&self, local: &Local<'_>) -> Vec<u8> {
        let floor_protocol = self.floor_protocol;
        let floor = local.floor_options.offered(floor_protocol);
        describe(&Local { floor_protocol, ..*local }, &self.sections, &self.formats, &floor)
    }

    fn read_answer(self, local: &Local<'_>, answer: &[u8]) -> Result<Session, SdpError> {
        let remote = Description::parse(answer, local.peer)?;
        let choose = |stream: &Stream| codec::choose_from_answer(&self.formats, stream);
        let (audio, choices) = choose_audio(local, &remote, choose)?;
        let floor = remote.floor(self.floor_protocol);
        let options = local.floor_options.agree_with_answer(floor.protocol, floor.parameters);
        Ok(session(local, (audio, floor), choices, self.sections, options))
    }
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
fn choose_audio<'r>(
    local: &Local<'_>,
    remote: &'r Description,
    choose: impl Fn(&Stream) -> Vec<Choice>,
) -> Result<(&'r Stream, Vec<Choice>), SdpError> {
    let first = remote.audio().next().ok_or(SdpError::NoAudio)?;
    remote
        .audio()
        .map(|stream| (stream, choose(stream)))
        .find(|(_, choices)| !choices.is_empty())
        .ok_or_else(|| codec::mismatch(local.formats, first))
}

/// `choices` is never empty.
fn session(
    local: &Local<'_>,
    (audio, floor): (&Stream, FloorStream<'_>),
    choices: Vec<Choice>,
    sections: Vec<Section>,
    floor_options: FloorOptions,
) -> Session {
    let choice = choices[0].clone();
    Session {
        rtp: audio.address,
        rtcp: audio.rtcp(),
        floor: floor.stream.map_or(audio.next_port(), |floor| floor.address),
        send_type: choice.send_type,
        receive_types: choice.receive_types,
        format: choice.agreed,
        may_send: local.direction.sends() && audio.direction.receives(),
        may_receive: local.direction.receives() && audio.direction.sends(),
        floor_protocol: floor.protocol,
        floor_options,
        choices,
        sections,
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
