//! SDP offer and answer (RFC 3264, annex B): one audio stream and its floor control.

mod codec;
mod direction;
mod error;
mod floor_options;
mod fmtp;
mod local;
mod remote;
#[cfg(test)]
mod tests;
mod write;

use std::net::SocketAddr;

use smallvec::SmallVec;

use self::{
    codec::NegotiatedCodec,
    remote::{Description, FloorSection, MediaSection},
    write::{LocalSection, describe},
};
pub use self::{
    direction::Direction,
    error::SdpError,
    floor_options::FloorOptions,
    local::Local,
    remote::{MAX_SIZE, MAX_STREAMS},
};
use super::Format;
use crate::floor::FloorProtocol;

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
    choices: Vec<NegotiatedCodec>,
    sections: Vec<LocalSection>,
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
    let choose =
        |stream: &MediaSection| Vec::from_iter(codec::choose_from_offer(local.formats, stream));
    let (audio, choices) = choose_audio(local, &remote, choose)?;
    let floor = remote.floor(local.floor_protocol);
    let (options, floor_answer) = local.floor_options.answer(floor.protocol, floor.parameters);
    let section = |stream: &MediaSection| match floor.stream {
        _ if std::ptr::eq(stream, audio) => LocalSection::Audio(stream.media.proto.clone()),
        Some(floor) if std::ptr::eq(stream, floor) => LocalSection::Floor,
        _ => LocalSection::refusing(&stream.media),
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

    /// Switches to the codec of a received packet, if it is another codec of the answer. The other
    /// side may send any of those (RFC 3264, 6.1). Returns whether the codec changed.
    pub fn switch_codec(&mut self, payload_type: u8) -> bool {
        let has_it = |choice: &NegotiatedCodec| choice.receive_types.contains(&payload_type);
        let Some(index @ 1..) = self.choices.iter().position(has_it) else { return false };
        self.choices.swap(0, index);
        let NegotiatedCodec { agreed, send_type, receive_types, .. } = self.choices[0].clone();
        (self.format, self.send_type, self.receive_types) = (agreed, send_type, receive_types);
        true
    }
}

/// What an offer of ours holds.
struct Offer<'a> {
    sections: Vec<LocalSection>,
    formats: Vec<(u8, &'a Format)>,
    floor_protocol: FloorProtocol,
}

impl<'a> Offer<'a> {
    fn first(local: &Local<'a>) -> Self {
        let sections = vec![LocalSection::Audio("RTP/AVP".into()), LocalSection::Floor];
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
        let choose = |stream: &MediaSection| codec::choose_from_answer(&self.formats, stream);
        let (audio, choices) = choose_audio(local, &remote, choose)?;
        let floor = remote.floor(self.floor_protocol);
        let options = local.floor_options.agree_with_answer(floor.protocol, floor.parameters);
        Ok(session(local, (audio, floor), choices, self.sections, options))
    }
}

/// The first audio stream in which `choose` finds a codec.
fn choose_audio<'r>(
    local: &Local<'_>,
    remote: &'r Description,
    choose: impl Fn(&MediaSection) -> Vec<NegotiatedCodec>,
) -> Result<(&'r MediaSection, Vec<NegotiatedCodec>), SdpError> {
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
    (audio, floor): (&MediaSection, FloorSection<'_>),
    choices: Vec<NegotiatedCodec>,
    sections: Vec<LocalSection>,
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
