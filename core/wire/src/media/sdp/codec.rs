//! Which codec a call uses, and under which payload type.

use std::time::Duration;

use smallvec::{SmallVec, smallvec};

use super::{
    error::SdpError,
    fmtp::{parameter, parameters},
    remote::MediaSection,
};
use crate::media::Format;

const AMR: &str = "AMR";
const OPUS: &str = "opus";
/// The number that annex B gives AMR.
const AMR_TYPE: u8 = 126;
const FIRST_DYNAMIC_TYPE: u8 = 96;
/// The narrowband payload types of RFC 3551. We support the first two; the others are named in errors.
const STATIC_TYPES: [(u8, &str); 6] =
    [(0, "PCMU"), (8, "PCMA"), (3, "GSM"), (4, "G723"), (9, "G722"), (18, "G729")];
/// What an AMR answer must repeat (RFC 4867, 8.3.1), and annex B's cap on the rate.
const AMR_SYMMETRIC: [&str; 3] = ["octet-align", "mode-set", "max-kbps"];
/// AMR payload options that we do not support.
const AMR_UNSUPPORTED: [&str; 3] = ["crc", "robust-sorting", "interleaving"];
const OPUS_PARAMETERS: [&str; 5] =
    ["useinbandfec", "usedtx", "maxaveragebitrate", "maxplaybackrate", "stereo"];
const PACKET_TIME_STEP_MS: u64 = 20;
const MAX_PACKET_TIME_MS: u64 = 80;

/// One of our codecs, found in the other side's list.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct NegotiatedCodec {
    /// The payload type and format that our later SDP lists.
    pub(super) stated: (u8, Format),
    pub(super) agreed: Format,
    pub(super) send_type: u8,
    pub(super) receive_types: SmallVec<[u8; 2]>,
}

/// One entry of the other side's list.
struct RemoteCodec<'a> {
    number: u8,
    /// `None` if neither `rtpmap`, the number nor the parameters tell.
    name: Option<&'a str>,
    clock_rate: Option<u32>,
    channels: Option<u32>,
    parameters: &'a str,
    /// Whether we may guess its codec, because the SDP does not name one.
    may_be_guessed: bool,
}

/// Our formats with the payload types that we offer them under.
pub(super) fn numbered(formats: &[Format]) -> impl Iterator<Item = (u8, &Format)> {
    let mut dynamic = FIRST_DYNAMIC_TYPE..AMR_TYPE;
    let mut fixed = vec![STATIC_TYPES[0], STATIC_TYPES[1], (AMR_TYPE, AMR)];
    formats.iter().filter_map(move |format| {
        let number = match fixed.iter().position(|(_, name)| is(format, name)) {
            Some(index) => fixed.swap_remove(index).0,
            None => dynamic.next()?,
        };
        Some((number, format))
    })
}

/// What follows the payload type in `a=rtpmap`.
pub(super) fn rtpmap(format: &Format) -> String {
    let Format { name, clock_rate, .. } = format;
    if is(format, OPUS) {
        // The `rtpmap` of Opus is always this, whatever is really sent (RFC 7587, 7).
        "opus/48000/2".to_owned()
    } else if is(format, AMR) {
        format!("AMR/{clock_rate}/1")
    } else {
        format!("{name}/{clock_rate}")
    }
}

/// The first of our formats that the offer holds.
pub(super) fn choose_from_offer(
    formats: &[Format],
    offer: &MediaSection,
) -> Option<NegotiatedCodec> {
    let listed = list(offer);
    let named = formats.iter().find_map(|ours| {
        let is_annex_b = |theirs: &RemoteCodec<'_>| theirs.number == AMR_TYPE && is(ours, AMR);
        let found = listed.iter().find(|t| t.is(ours) || t.may_be(ours) && is_annex_b(t))?;
        Some((ours, found))
    });
    let (ours, theirs) = named.or_else(|| {
        let first = formats.first()?;
        Some((first, listed.iter().find(|theirs| theirs.may_be(first))?))
    })?;
    Some(NegotiatedCodec::new((theirs.number, ours), theirs, offer))
}

/// The entries of the answer that we offered, in its order.
pub(super) fn choose_from_answer(
    offered: &[(u8, &Format)],
    answer: &MediaSection,
) -> Vec<NegotiatedCodec> {
    let listed = list(answer);
    let named = listed.iter().filter_map(|theirs| {
        let same_number = offered.iter().find(|(number, ours)| {
            *number == theirs.number && (theirs.is(ours) || theirs.name.is_none())
        });
        let ours = same_number.or_else(|| offered.iter().find(|(_, ours)| theirs.is(ours)))?;
        Some(NegotiatedCodec::new(*ours, theirs, answer))
    });
    let mut choices: Vec<_> = named.collect();
    if let (true, Some(&first)) = (choices.is_empty(), offered.first()) {
        let guess = listed.iter().find(|theirs| theirs.may_be(first.1));
        choices.extend(guess.map(|theirs| NegotiatedCodec::new(first, theirs, answer)));
    }
    choices
}

/// The error that names both sides' codecs.
pub(super) fn mismatch(formats: &[Format], stream: &MediaSection) -> SdpError {
    const MAX_NAMED: usize = 12;
    let theirs: Vec<_> = list(stream).iter().take(MAX_NAMED).map(RemoteCodec::describe).collect();
    let ours: Vec<_> = formats.iter().map(|format| format.name.as_str()).collect();
    let or_none = |names: String| if names.is_empty() { "none".to_owned() } else { names };
    SdpError::NoCommonCodec { theirs: or_none(theirs.join(", ")), ours: or_none(ours.join(", ")) }
}

impl NegotiatedCodec {
    fn new(
        (our_number, ours): (u8, &Format),
        theirs: &RemoteCodec<'_>,
        stream: &MediaSection,
    ) -> Self {
        let agreed = Format {
            parameters: theirs.parameters.to_owned(),
            packet_time: packet_time(ours, stream),
            ..ours.clone()
        };
        let parameters = match is(ours, AMR) {
            true => amr_answer(&ours.parameters, theirs.parameters),
            false => ours.parameters.clone(),
        };
        // RFC 3264 says that the peer sends with our payload type, but many use their own.
        let mut receive_types: SmallVec<_> = smallvec![theirs.number, our_number];
        receive_types.dedup();
        let stated = (our_number, Format { parameters, ..agreed.clone() });
        Self { stated, agreed, send_type: theirs.number, receive_types }
    }
}

impl RemoteCodec<'_> {
    fn is(&self, ours: &Format) -> bool {
        self.name.is_some_and(|name| is(ours, name))
            && (is(ours, OPUS)
                || self.clock_rate.is_none_or(|rate| rate == ours.clock_rate)
                    && self.channels.is_none_or(|channels| channels == 1))
            && !self.needs_unsupported_amr()
    }

    fn may_be(&self, ours: &Format) -> bool {
        self.may_be_guessed && self.name.is_none_or(|_| self.is(ours))
    }

    fn needs_unsupported_amr(&self) -> bool {
        let is_on = |name| parameter(self.parameters, name).is_some_and(|value| value != "0");
        self.name.is_some_and(|name| name.eq_ignore_ascii_case(AMR))
            && AMR_UNSUPPORTED.into_iter().any(is_on)
    }

    fn describe(&self) -> String {
        let Some(name) = self.name else { return format!("payload type {}", self.number) };
        let mut text = format!("{name:.32}");
        text.extend([self.clock_rate, self.channels].iter().flatten().map(|n| format!("/{n}")));
        if self.needs_unsupported_amr() {
            text.push_str(" with CRC, robust sorting or interleaving");
        }
        text
    }
}

fn list(stream: &MediaSection) -> Vec<RemoteCodec<'_>> {
    let numbers = stream.media.fmt.split(' ').filter_map(|number| number.parse::<u8>().ok());
    let numbers: Vec<_> = numbers.filter(|&number| number < 128).take(128).collect();
    let entry = |&number: &u8| {
        let attribute = |name| stream.format_attribute(name, &number.to_string());
        let parameters = attribute("fmtp").unwrap_or_default();
        let mut rtpmap = attribute("rtpmap").into_iter().flat_map(|m| m.split('/').map(str::trim));
        let fixed = STATIC_TYPES.iter().find(|(fixed, _)| *fixed == number);
        let stated = rtpmap.next().or(fixed.map(|(_, name)| *name));
        let is_lone_dynamic = number >= FIRST_DYNAMIC_TYPE && numbers.len() == 1;
        RemoteCodec {
            number,
            name: stated.or_else(|| name_from_parameters(parameters)),
            clock_rate: rtpmap.next().and_then(|rate| rate.parse().ok()),
            channels: rtpmap.next().and_then(|channels| channels.parse().ok()),
            parameters,
            may_be_guessed: stated.is_none() && (number == AMR_TYPE || is_lone_dynamic),
        }
    };
    numbers.iter().map(entry).collect()
}

fn name_from_parameters(parameters: &str) -> Option<&'static str> {
    let has_any = |names: &[&str]| names.iter().any(|name| parameter(parameters, name).is_some());
    let is_amr = has_any(&AMR_SYMMETRIC) || has_any(&AMR_UNSUPPORTED);
    is_amr.then_some(AMR).or(has_any(&OPUS_PARAMETERS).then_some(OPUS))
}

fn amr_answer(ours: &str, theirs: &str) -> String {
    let is_symmetric = |name: &str| AMR_SYMMETRIC.iter().any(|s| s.eq_ignore_ascii_case(name));
    let echoed = parameters(theirs).filter(|(name, _)| is_symmetric(name));
    let own = parameters(ours).filter(|(name, _)| !is_symmetric(name));
    echoed.chain(own).map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>().join("; ")
}

/// The other side's `ptime`, or else ours, capped by its `maxptime`. Its values are rounded down to
/// 20 ms frames.
fn packet_time(ours: &Format, stream: &MediaSection) -> Duration {
    let millis = |name| {
        let whole = stream.attribute(name)?.split('.').next()?.parse::<u64>().ok()?;
        let frames = whole.clamp(PACKET_TIME_STEP_MS, MAX_PACKET_TIME_MS) / PACKET_TIME_STEP_MS;
        Some(Duration::from_millis(frames * PACKET_TIME_STEP_MS))
    };
    let wanted = millis("ptime").unwrap_or(ours.packet_time);
    wanted.min(millis("maxptime").unwrap_or(wanted))
}

fn is(format: &Format, name: &str) -> bool {
    format.name.eq_ignore_ascii_case(name)
}
