//! The codecs that a terminal knows, and coding by the packet.

mod amr;
mod amr_payload;
#[cfg(feature = "plugins")]
mod opencore;
#[cfg(feature = "opus")]
mod opus;
mod packet;
mod waveform;

use std::{fmt, sync::Arc, time::Duration};

use epoc_wire::media::Format;
pub use packet::{PacketDecoder, PacketEncoder};
use waveform::Waveform;

use crate::{Vocoder, VocoderError, guarded, pcm};

/// The most speech that a received packet may hold, in samples.
pub const MAX_PACKET_SAMPLES: usize = pcm::millis(240);
/// The most bytes that we put in a packet, so that it fits any path.
const MAX_PAYLOAD: usize = 1280;
const MAX_FRAME_SIZE: usize = 1200;
const MAX_FRAME_MILLIS: u32 = 120;
const USUAL_PACKET_TIME: Duration = Duration::from_millis(20);
const MAX_PACKET_TIME: Duration = Duration::from_millis(80);

/// Other names that people write for the built-in codecs.
const ALIASES: [(&str, &str); 5] =
    [("amr-nb", "AMR"), ("g711a", "PCMA"), ("alaw", "PCMA"), ("g711u", "PCMU"), ("ulaw", "PCMU")];

/// The built-in codecs, and those that were added.
#[derive(Debug, Clone)]
pub struct Codecs(Vec<Entry>);

impl Default for Codecs {
    fn default() -> Self {
        let built_in: [Arc<dyn Vocoder>; _] = [
            Arc::new(amr::Amr),
            #[cfg(feature = "opus")]
            Arc::new(opus::Opus),
            Arc::new(Waveform::ALaw),
            Arc::new(Waveform::MuLaw),
            Arc::new(Waveform::Linear),
        ];
        Self(built_in.into_iter().map(Entry::of).collect())
    }
}

impl Codecs {
    /// The built-in codecs.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a vocoder, in place of any that has its name.
    pub fn add(&mut self, vocoder: Arc<dyn Vocoder>) -> Result<(), VocoderError> {
        let entry = guarded(|| Entry::of(vocoder))
            .map_err(|panic| VocoderError::new(format!("the vocoder {panic}")))?;
        entry.check()?;
        self.0.retain(|known| !known.name.eq_ignore_ascii_case(&entry.name));
        self.0.push(entry);
        Ok(())
    }

    /// The vocoder with this configured or SDP name, in any letter case.
    pub fn find(&self, name: &str) -> Option<&Arc<dyn Vocoder>> {
        self.entry(name).ok().map(|entry| &entry.vocoder)
    }

    /// The SDP names of the codecs that can be offered.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|entry| &*entry.name).filter(|name| *name != waveform::LINEAR)
    }

    /// What to offer in SDP for a configured name.
    pub fn offer(&self, name: &str) -> Result<Format, VocoderError> {
        let entry = self.entry(name)?;
        if &*entry.name == waveform::LINEAR {
            return Err(self.unknown(name));
        }
        Ok(entry.format())
    }

    /// The radio's PCM: `L16`, which is always there and never offered.
    pub fn linear() -> Format {
        Entry::of(Arc::new(Waveform::Linear)).format()
    }

    /// Every codec as a radio module would carry it: one frame to a packet, or 20 ms of PCM.
    pub fn radio_formats(&self) -> Vec<Format> {
        let one_frame =
            |entry: &Entry| Format { packet_time: entry.frame_length, ..entry.format() };
        [Self::linear()].into_iter().chain(self.0.iter().map(one_frame)).collect()
    }

    /// The codec for an agreed format.
    pub fn codec(&self, format: &Format) -> Result<Codec, VocoderError> {
        let entry = self.entry(&format.name)?.clone();
        // Waveform codecs run at the rate of their clock, and ours is fixed.
        if format.clock_rate != entry.clock_rate {
            return Err(VocoderError::new(format!(
                "{} runs with a clock of {} Hz, not {} Hz",
                entry.name, entry.clock_rate, format.clock_rate
            )));
        }
        Ok(Codec {
            packet: entry.packet_samples(format.packet_time),
            parameters: format.parameters.as_str().into(),
            entry,
        })
    }

    /// Opens an encoder for an agreed format.
    pub fn encoder(&self, format: &Format) -> Result<PacketEncoder, VocoderError> {
        self.codec(format)?.encoder()
    }

    /// Opens a decoder for an agreed format.
    pub fn decoder(&self, format: &Format) -> Result<PacketDecoder, VocoderError> {
        self.codec(format)?.decoder()
    }

    fn entry(&self, name: &str) -> Result<&Entry, VocoderError> {
        let named = |name: &str| self.0.iter().find(|entry| entry.name.eq_ignore_ascii_case(name));
        let alias = ALIASES.iter().find(|(alias, _)| alias.eq_ignore_ascii_case(name.trim()));
        named(name.trim()).or_else(|| named(alias?.1)).ok_or_else(|| self.unknown(name))
    }

    fn unknown(&self, name: &str) -> VocoderError {
        let known = self.names().map(str::to_lowercase).collect::<Vec<_>>().join(", ");
        VocoderError::new(format!(
            "there is no codec {name:?}: choose from {known}, or add a vocoder of that name"
        ))
    }
}

/// A vocoder together with what was agreed for it. Cheap to clone.
#[derive(Debug, Clone)]
pub struct Codec {
    entry: Entry,
    parameters: Arc<str>,
    packet: usize,
}

impl Codec {
    /// Opens an encoder.
    pub fn encoder(&self) -> Result<PacketEncoder, VocoderError> {
        PacketEncoder::open(self.clone())
    }

    /// Opens a decoder.
    pub fn decoder(&self) -> Result<PacketDecoder, VocoderError> {
        PacketDecoder::open(self.clone())
    }

    /// RTP timestamp units per second.
    pub fn clock_rate(&self) -> u32 {
        self.entry.clock_rate
    }

    /// The samples in one frame.
    pub fn frame_samples(&self) -> usize {
        pcm::samples(self.entry.frame_length)
    }

    /// How many samples a packet holds. `None` if it holds none, too many, or is malformed.
    pub fn samples_in(&self, payload: &[u8]) -> Option<usize> {
        let samples = match self.entry.frame_size {
            // A remainder is ignored: some codecs end a packet with a short comfort-noise frame.
            Some(size) => (payload.len() / size).saturating_mul(self.frame_samples()),
            None => guarded(|| self.entry.vocoder.samples_in(&self.parameters, payload)).ok()??,
        };
        (1..=MAX_PACKET_SAMPLES).contains(&samples).then_some(samples)
    }

    /// Calls into the vocoder, so that its error or panic comes back under its name.
    fn call<T>(&self, call: impl FnOnce() -> Result<T, VocoderError>) -> Result<T, VocoderError> {
        let outcome = guarded(call).unwrap_or_else(|panic| Err(VocoderError::new(panic)));
        outcome.map_err(|error| self.error(error))
    }

    fn error(&self, reason: impl fmt::Display) -> VocoderError {
        VocoderError::new(format!("the {} vocoder failed: {reason}", self.entry.name))
    }
}

/// A vocoder and what it said of itself. It is asked once, so that its answers cannot change.
#[derive(Clone)]
struct Entry {
    vocoder: Arc<dyn Vocoder>,
    name: Arc<str>,
    offered_parameters: Arc<str>,
    clock_rate: u32,
    frame_length: Duration,
    frame_size: Option<usize>,
}

impl Entry {
    fn of(vocoder: Arc<dyn Vocoder>) -> Self {
        Self {
            name: vocoder.name().into(),
            offered_parameters: vocoder.parameters().into(),
            clock_rate: vocoder.clock_rate(),
            frame_length: vocoder.frame_length(),
            frame_size: vocoder.frame_size(),
            vocoder,
        }
    }

    fn check(&self) -> Result<(), VocoderError> {
        let in_name = |c: char| c.is_ascii_alphanumeric() || "-_.+".contains(c);
        let in_parameters = |c: char| c == ' ' || c.is_ascii_graphic();
        let is_length = |millis: u32| self.frame_length == Duration::from_millis(millis.into());
        let fault = if !(1..=32).contains(&self.name.len()) || !self.name.chars().all(in_name) {
            "needs a name of 1 to 32 letters, digits, '-', '_', '.' or '+'".into()
        } else if self.name.eq_ignore_ascii_case(waveform::LINEAR) {
            "needs another name: that one is kept for the radio".into()
        } else if !(5..=MAX_FRAME_MILLIS).any(is_length) {
            let length = self.frame_length;
            format!("has frames of {length:?}: use whole milliseconds from 5 to {MAX_FRAME_MILLIS}")
        } else if let Some(size) = self.frame_size.filter(|n| !(1..=MAX_FRAME_SIZE).contains(n)) {
            format!("has frames of {size} bytes: use 1 to {MAX_FRAME_SIZE}")
        } else if !(1000..=192_000).contains(&self.clock_rate) {
            format!("has a clock of {} Hz: use 1000 to 192000", self.clock_rate)
        } else if self.offered_parameters.len() > 200
            || !self.offered_parameters.chars().all(in_parameters)
        {
            "needs parameters of at most 200 printable ASCII characters".into()
        } else {
            return Ok(());
        };
        Err(VocoderError::new(format!("the vocoder {:?} {fault}", self.name)))
    }

    fn format(&self) -> Format {
        Format {
            name: self.name.to_string(),
            clock_rate: self.clock_rate,
            parameters: self.offered_parameters.to_string(),
            packet_time: pcm::duration(self.packet_samples(USUAL_PACKET_TIME)),
        }
    }

    /// As many whole frames as fit the packet time and the path, but at least one.
    fn packet_samples(&self, packet_time: Duration) -> usize {
        let frame = pcm::samples(self.frame_length);
        let wanted = if packet_time.is_zero() { USUAL_PACKET_TIME } else { packet_time };
        let frames = pcm::samples(wanted.min(MAX_PACKET_TIME)) / frame;
        frame * frames.clamp(1, MAX_PAYLOAD / self.frame_size.unwrap_or(1))
    }
}

impl fmt::Debug for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

/// The value of one `a=fmtp` parameter.
fn parameter<'a>(parameters: &'a str, name: &str) -> Option<&'a str> {
    parameters.split(';').find_map(|item| {
        let (key, value) = item.split_once('=').unwrap_or((item, "1"));
        key.trim().eq_ignore_ascii_case(name).then(|| value.trim())
    })
}
