//! The codecs that code each sample by itself: G.711, and the radio's plain PCM.

use std::time::Duration;

use codec_core::codecs::g711::{alaw_compress, alaw_expand, ulaw_compress, ulaw_expand};

use crate::{Decoder, Encoder, Vocoder, VocoderError};

pub(super) const LINEAR: &str = "L16";

#[derive(Clone, Copy)]
pub(super) enum Waveform {
    ALaw,
    MuLaw,
    /// 16 bits, big-endian (RFC 3551, 4.5.11).
    Linear,
}

impl Waveform {
    fn sample_size(self) -> usize {
        match self {
            Self::ALaw | Self::MuLaw => 1,
            Self::Linear => 2,
        }
    }
}

impl Vocoder for Waveform {
    fn name(&self) -> &str {
        match self {
            Self::ALaw => "PCMA",
            Self::MuLaw => "PCMU",
            Self::Linear => LINEAR,
        }
    }

    fn frame_length(&self) -> Duration {
        Duration::from_millis(10)
    }

    fn frame_size(&self) -> Option<usize> {
        None
    }

    fn encoder(&self, _: &str) -> Result<Box<dyn Encoder>, VocoderError> {
        Ok(Box::new(*self))
    }

    fn decoder(&self, _: &str) -> Result<Box<dyn Decoder>, VocoderError> {
        Ok(Box::new(*self))
    }

    fn samples_in(&self, _: &str, packet: &[u8]) -> Option<usize> {
        Some(packet.len() / self.sample_size())
    }
}

impl Encoder for Waveform {
    fn encode(&mut self, speech: &[i16], coded: &mut [u8]) -> Result<usize, VocoderError> {
        for (&sample, code) in speech.iter().zip(coded.chunks_exact_mut(self.sample_size())) {
            match self {
                Self::ALaw => code[0] = alaw_compress(sample),
                Self::MuLaw => code[0] = ulaw_compress(sample),
                Self::Linear => code.copy_from_slice(&sample.to_be_bytes()),
            }
        }
        Ok(speech.len() * self.sample_size())
    }
}

impl Decoder for Waveform {
    fn decode(&mut self, coded: &[u8], speech: &mut [i16]) -> Result<(), VocoderError> {
        for (sample, code) in speech.iter_mut().zip(coded.chunks_exact(self.sample_size())) {
            *sample = match self {
                Self::ALaw => alaw_expand(code[0]),
                Self::MuLaw => ulaw_expand(code[0]),
                Self::Linear => i16::from_be_bytes([code[0], code[1]]),
            };
        }
        Ok(())
    }
}
