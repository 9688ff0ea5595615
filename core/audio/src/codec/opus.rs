//! Narrowband Opus (RFC 7587), with in-band forward error correction.

use std::time::Duration;

use opus::{Application, Bitrate, Channels, Signal};

use super::fmtp::parameter;
use crate::{Decoder, Encoder, Vocoder, VocoderError, pcm::SAMPLE_RATE};

/// This rate leaves room for the FEC copy of the previous frame.
const BIT_RATE: i32 = 20_000;
const MIN_BIT_RATE: i32 = 6000;
/// The encoder spends bits on error correction only if it is told to expect loss.
const EXPECTED_LOSS_PERCENT: i32 = 10;
/// The middle of the scale: battery life matters more than a small gain in quality.
const COMPLEXITY: i32 = 5;

pub(super) struct Opus;

impl Vocoder for Opus {
    fn name(&self) -> &str {
        "opus"
    }

    fn frame_length(&self) -> Duration {
        Duration::from_millis(20)
    }

    fn frame_size(&self) -> Option<usize> {
        None
    }

    fn encoder(&self, parameters: &str) -> Result<Box<dyn Encoder>, VocoderError> {
        let cap = parameter(parameters, "maxaveragebitrate").and_then(|cap| cap.parse().ok());
        let open = || {
            let mut encoder = opus::Encoder::new(SAMPLE_RATE, Channels::Mono, Application::Voip)?;
            encoder.set_signal(Signal::Voice)?;
            encoder.set_complexity(COMPLEXITY)?;
            let rate = cap.unwrap_or(BIT_RATE).clamp(MIN_BIT_RATE, BIT_RATE);
            encoder.set_bitrate(Bitrate::Bits(rate))?;
            encoder.set_inband_fec(parameter(parameters, "useinbandfec") != Some("0"))?;
            encoder.set_packet_loss_perc(EXPECTED_LOSS_PERCENT)?;
            Ok(encoder)
        };
        Ok(Box::new(OpusEncoder(open().map_err(failed)?)))
    }

    fn decoder(&self, _: &str) -> Result<Box<dyn Decoder>, VocoderError> {
        let decoder = opus::Decoder::new(SAMPLE_RATE, Channels::Mono).map_err(failed)?;
        Ok(Box::new(OpusDecoder { decoder, in_pause: false }))
    }

    fn parameters(&self) -> &str {
        "maxplaybackrate=8000;sprop-maxcapturerate=8000;useinbandfec=1"
    }

    fn clock_rate(&self) -> u32 {
        48_000
    }

    fn samples_in(&self, _: &str, packet: &[u8]) -> Option<usize> {
        opus::packet::get_nb_samples(packet, SAMPLE_RATE).ok()
    }
}

struct OpusEncoder(opus::Encoder);

impl Encoder for OpusEncoder {
    fn encode(&mut self, speech: &[i16], coded: &mut [u8]) -> Result<usize, VocoderError> {
        self.0.encode(speech, coded).map_err(failed)
    }
}

struct OpusDecoder {
    decoder: opus::Decoder,
    in_pause: bool,
}

impl Decoder for OpusDecoder {
    fn decode(&mut self, coded: &[u8], speech: &mut [i16]) -> Result<(), VocoderError> {
        // A sender marks a pause (DTX) with a packet that holds only a header.
        self.in_pause = coded.len() <= 2;
        self.decoder.decode(coded, speech, false).map(drop).map_err(failed)
    }

    fn conceal(&mut self, next: Option<&[u8]>, speech: &mut [i16]) -> Result<bool, VocoderError> {
        self.decoder.decode(next.unwrap_or_default(), speech, next.is_some()).map_err(failed)?;
        Ok(true)
    }

    fn in_pause(&self) -> bool {
        self.in_pause
    }
}

fn failed(error: opus::Error) -> VocoderError {
    VocoderError::new(error.description())
}
