//! The codec registry: the built-in codecs and the integrator's vocoders.

mod amr;
mod amr_payload;
mod entry;
mod fmtp;
#[cfg(feature = "plugins")]
mod opencore;
#[cfg(feature = "opus")]
mod opus;
mod packet;
mod waveform;

use std::sync::Arc;

use entry::Entry;
use epoc_wire::media::Format;
pub use packet::{Codec, MAX_PACKET_SAMPLES, PacketDecoder, PacketEncoder};
use waveform::Waveform;

use crate::{Vocoder, VocoderError, guarded};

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

    /// The radio's PCM format, `L16`. It is always available, and never offered in SDP.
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
        // A waveform codec's sample rate is its RTP clock rate, and our sample rate is fixed.
        if format.clock_rate != entry.clock_rate {
            return Err(VocoderError::new(format!(
                "{} runs with a clock of {} Hz, not {} Hz",
                entry.name, entry.clock_rate, format.clock_rate
            )));
        }
        Ok(Codec::new(entry, format))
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
