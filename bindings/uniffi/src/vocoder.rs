//! A speech codec that the host supplies. Speech is at 8000 Hz.

use std::{sync::Arc, time::Duration};

use epoc::vocoder::{Decoder, Encoder, Vocoder, VocoderError};

use crate::{
    EpocError, HostError, bytes_of,
    convert::{count, narrow},
    or_log, samples_of,
};

/// `epoc::vocoder::Vocoder`, which explains each method.
#[uniffi::export(with_foreign)]
pub trait FfiVocoder: Send + Sync {
    /// Asked once, at start.
    fn format(&self) -> Result<VocoderFormat, HostError>;
    fn encoder(&self, parameters: String) -> Result<Arc<dyn FfiEncoder>, HostError>;
    fn decoder(&self, parameters: String) -> Result<Arc<dyn FfiDecoder>, HostError>;
    fn samples_in(&self, parameters: String, packet: Vec<u8>) -> Result<Option<i32>, HostError>;
}

/// Codes one burst.
#[uniffi::export(with_foreign)]
pub trait FfiEncoder: Send + Sync {
    fn encode(&self, speech: Vec<u8>) -> Result<Vec<u8>, HostError>;
    fn adapt(&self, received: Vec<u8>) -> Result<(), HostError>;
    /// The burst is over.
    fn finish(&self) -> Result<(), HostError>;
}

/// Decodes one burst. Each answer holds exactly `samples`.
#[uniffi::export(with_foreign)]
pub trait FfiDecoder: Send + Sync {
    fn decode(&self, coded: Vec<u8>, samples: i32) -> Result<Vec<u8>, HostError>;
    /// With no answer, the terminal conceals the lost frame itself.
    fn conceal(&self, next: Option<Vec<u8>>, samples: i32) -> Result<Option<Vec<u8>>, HostError>;
    fn in_pause(&self) -> Result<bool, HostError>;
    /// The burst is over.
    fn finish(&self) -> Result<(), HostError>;
}

/// How a vocoder is negotiated and packed.
#[derive(Debug, Clone, uniffi::Record)]
pub struct VocoderFormat {
    /// Its encoding name in SDP, which is also its name in `audio.codecs`.
    pub name: String,
    /// How much speech one frame holds, from 5 to 120.
    pub frame_ms: i32,
    /// The bytes in one frame, from 1 to 1200; absent if it has a payload format of its own.
    pub frame_size: Option<i32>,
    /// The `a=fmtp` parameters to offer.
    #[uniffi(default = "")]
    pub parameters: String,
    /// Its RTP timestamp units per second.
    #[uniffi(default = 8000)]
    pub clock_rate: i32,
}

pub(crate) struct HostVocoder {
    host: Arc<dyn FfiVocoder>,
    name: String,
    frame_length: Duration,
    frame_size: Option<usize>,
    parameters: String,
    clock_rate: u32,
}

impl HostVocoder {
    pub(crate) fn new(host: Arc<dyn FfiVocoder>) -> Result<Self, EpocError> {
        let format = host.format().map_err(EpocError::failed)?;
        Ok(Self {
            host,
            name: format.name,
            frame_length: Duration::from_millis(narrow("a frame's length", format.frame_ms)?),
            frame_size: format.frame_size.map(|size| narrow("a frame's size", size)).transpose()?,
            parameters: format.parameters,
            clock_rate: narrow("a clock rate", format.clock_rate)?,
        })
    }
}

impl Vocoder for HostVocoder {
    fn name(&self) -> &str {
        &self.name
    }

    fn frame_length(&self) -> Duration {
        self.frame_length
    }

    fn frame_size(&self) -> Option<usize> {
        self.frame_size
    }

    fn encoder(&self, parameters: &str) -> Result<Box<dyn Encoder>, VocoderError> {
        Ok(Box::new(HostEncoder(self.host.encoder(parameters.into())?)))
    }

    fn decoder(&self, parameters: &str) -> Result<Box<dyn Decoder>, VocoderError> {
        Ok(Box::new(HostDecoder(self.host.decoder(parameters.into())?)))
    }

    fn parameters(&self) -> &str {
        &self.parameters
    }

    fn clock_rate(&self) -> u32 {
        self.clock_rate
    }

    fn samples_in(&self, parameters: &str, packet: &[u8]) -> Option<usize> {
        or_log("vocoder", self.host.samples_in(parameters.into(), packet.into()))?.try_into().ok()
    }
}

struct HostEncoder(Arc<dyn FfiEncoder>);

impl Encoder for HostEncoder {
    fn encode(&mut self, speech: &[i16], coded: &mut [u8]) -> Result<usize, VocoderError> {
        let frame = self.0.encode(bytes_of(speech))?;
        let (given, room) = (frame.len(), coded.len());
        let too_long = || VocoderError::new(format!("it gave {given} bytes, where {room} fit"));
        coded.get_mut(..given).ok_or_else(too_long)?.copy_from_slice(&frame);
        Ok(given)
    }

    fn adapt(&mut self, received: &[u8]) {
        or_log("vocoder", self.0.adapt(received.into()));
    }
}

impl Drop for HostEncoder {
    fn drop(&mut self) {
        or_log("vocoder", self.0.finish());
    }
}

struct HostDecoder(Arc<dyn FfiDecoder>);

impl Decoder for HostDecoder {
    fn decode(&mut self, coded: &[u8], speech: &mut [i16]) -> Result<(), VocoderError> {
        fill(speech, &self.0.decode(coded.into(), count(speech.len()))?)
    }

    fn conceal(&mut self, next: Option<&[u8]>, speech: &mut [i16]) -> Result<bool, VocoderError> {
        let sound = self.0.conceal(next.map(Vec::from), count(speech.len()))?;
        sound.map_or(Ok(false), |sound| fill(speech, &sound).map(|()| true))
    }

    fn in_pause(&self) -> bool {
        or_log("vocoder", self.0.in_pause())
    }
}

impl Drop for HostDecoder {
    fn drop(&mut self) {
        or_log("vocoder", self.0.finish());
    }
}

fn fill(speech: &mut [i16], sound: &[u8]) -> Result<(), VocoderError> {
    let (given, wanted) = (sound.len() / 2, speech.len());
    if given != wanted {
        return Err(VocoderError::new(format!("it gave {given} samples, not {wanted}")));
    }
    speech.iter_mut().zip(samples_of(sound)).for_each(|(slot, sample)| *slot = sample);
    Ok(())
}
