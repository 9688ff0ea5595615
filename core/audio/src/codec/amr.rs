//! AMR-NB (RFC 4867): the choice of mode, and the codec behind the payload.

use std::time::Duration;

use codec_core::codecs::amr::nb::{
    L_FRAME, bitstream,
    decoder::Decoder as NbDecoder,
    dtx::RxFrameType,
    enc::encoder::{NbEncoder, Rate},
};

use super::{
    amr_payload::{Frame, NO_DATA, Packing, Payload, SID},
    fmtp::parameter,
};
use crate::{Decoder, Encoder, Vocoder, VocoderError};

/// The bit rate of each mode.
const KILOBITS: [f32; 8] = [4.75, 5.15, 5.9, 6.7, 7.4, 7.95, 10.2, 12.2];

pub(super) struct Amr;

impl Vocoder for Amr {
    fn name(&self) -> &str {
        "AMR"
    }

    fn frame_length(&self) -> Duration {
        Duration::from_millis(20)
    }

    fn frame_size(&self) -> Option<usize> {
        None
    }

    fn encoder(&self, parameters: &str) -> Result<Box<dyn Encoder>, VocoderError> {
        refuse_options(parameters)?;
        let modes = Modes::agreed(parameters);
        Ok(Box::new(AmrEncoder {
            encoder: FrameEncoder::fastest(),
            packing: packing(parameters),
            mode: modes.best_up_to(NO_DATA),
            modes,
        }))
    }

    fn decoder(&self, parameters: &str) -> Result<Box<dyn Decoder>, VocoderError> {
        refuse_options(parameters)?;
        Ok(Box::new(AmrDecoder {
            decoder: NbDecoder::new(),
            packing: packing(parameters),
            mode: 0,
            in_pause: false,
        }))
    }

    fn parameters(&self) -> &str {
        "octet-align=0"
    }

    fn samples_in(&self, parameters: &str, packet: &[u8]) -> Option<usize> {
        Some(Payload::parse(packing(parameters), packet)?.frames.len() * L_FRAME)
    }
}

fn packing(parameters: &str) -> Packing {
    match parameter(parameters, "octet-align") {
        Some("1") => Packing::OctetAligned,
        _ => Packing::BandwidthEfficient,
    }
}

/// These options change the payload's layout. Ignoring them would decode to noise.
fn refuse_options(parameters: &str) -> Result<(), VocoderError> {
    let is_on = |name: &&str| parameter(parameters, name).is_some_and(|value| value != "0");
    match ["crc", "robust-sorting", "interleaving"].into_iter().find(is_on) {
        Some(name) => Err(VocoderError::new(format!("turn off `{name}` at the server"))),
        None => Ok(()),
    }
}

/// The modes that we may send.
struct Modes {
    allowed: [bool; KILOBITS.len()],
    cap: f32,
}

impl Modes {
    fn agreed(parameters: &str) -> Self {
        let list = |name| parameter(parameters, name).unwrap_or("").split(',').map(str::trim);
        let mut allowed =
            std::array::from_fn(|mode| list("mode-set").any(|m| m.parse() == Ok(mode)));
        if !allowed.contains(&true) {
            allowed.fill(true);
        }
        let cap = list("max-kbps").filter_map(|rate| rate.parse().ok()).reduce(f32::max);
        Self { allowed, cap: cap.unwrap_or(f32::INFINITY) }
    }

    /// The highest allowed mode within `limit` and the cap, or else the lowest allowed mode.
    fn best_up_to(&self, limit: u8) -> u8 {
        let mut modes = (0..SID).filter(|&mode| self.allowed[usize::from(mode)]);
        let fits = |&mode: &u8| mode <= limit && KILOBITS[usize::from(mode)] <= self.cap;
        modes.clone().rfind(fits).or(modes.next()).unwrap_or(0)
    }
}

enum FrameEncoder {
    BuiltIn(Box<NbEncoder>),
    #[cfg(feature = "plugins")]
    System(super::opencore::Opencore),
}

impl FrameEncoder {
    fn fastest() -> Self {
        #[cfg(feature = "plugins")]
        if let Some(encoder) = super::opencore::Opencore::new() {
            return Self::System(encoder);
        }
        Self::built_in()
    }

    fn built_in() -> Self {
        Self::BuiltIn(Box::new(NbEncoder::new()))
    }

    fn encode(&mut self, speech: &[i16; L_FRAME], mode: u8) -> Option<Frame> {
        let rate = Rate::from_index(mode)?;
        match self {
            Self::BuiltIn(encoder) => Frame::new(mode, true, &encoder.encode_frame(speech, rate)),
            #[cfg(feature = "plugins")]
            Self::System(encoder) => encoder.encode(*speech, mode),
        }
    }
}

struct AmrEncoder {
    encoder: FrameEncoder,
    packing: Packing,
    modes: Modes,
    mode: u8,
}

impl Encoder for AmrEncoder {
    fn encode(&mut self, speech: &[i16], coded: &mut [u8]) -> Result<usize, VocoderError> {
        let frames = speech.as_chunks().0.iter();
        let frames = frames.filter_map(|frame| self.encoder.encode(frame, self.mode));
        let payload = Payload { mode_request: NO_DATA, frames: frames.collect() };
        payload
            .write(self.packing, coded)
            .ok_or_else(|| VocoderError::new("the packet is too long"))
    }

    fn adapt(&mut self, received: &[u8]) {
        // A mode request (CMR) that names no speech mode is ignored (RFC 4867, 4.3.1).
        if let Some(Payload { mode_request: request @ (..SID | NO_DATA), .. }) =
            Payload::parse(self.packing, received)
        {
            self.mode = self.modes.best_up_to(request);
        }
    }
}

struct AmrDecoder {
    decoder: NbDecoder,
    packing: Packing,
    /// The last mode received. A frame without speech is decoded in this mode.
    mode: u8,
    in_pause: bool,
}

impl AmrDecoder {
    fn decode_frame(&mut self, frame: &Frame) -> Option<[i16; L_FRAME]> {
        let kind = match frame.kind() {
            mode @ ..SID => {
                self.mode = mode;
                if frame.intact { RxFrameType::SpeechGood } else { RxFrameType::SpeechBad }
            }
            SID if !frame.intact => RxFrameType::SidBad,
            SID => {
                let header = bitstream::parse_sid_header(frame.data())?;
                self.mode = header.mode_index;
                if header.update { RxFrameType::SidUpdate } else { RxFrameType::SidFirst }
            }
            _ => return Some(self.decode_no_data()),
        };
        self.in_pause = frame.kind() == SID;
        let parameters = bitstream::parse(frame.kind(), frame.data())?;
        Some(self.decoder.decode_typed(kind, self.mode, &parameters))
    }

    fn decode_no_data(&mut self) -> [i16; L_FRAME] {
        self.decoder.decode_typed(RxFrameType::NoData, self.mode, &[])
    }
}

impl Decoder for AmrDecoder {
    fn decode(&mut self, coded: &[u8], speech: &mut [i16]) -> Result<(), VocoderError> {
        let malformed = || VocoderError::new("malformed packet");
        let payload = Payload::parse(self.packing, coded).ok_or_else(malformed)?;
        for (frame, speech) in payload.frames.iter().zip(speech.as_chunks_mut().0) {
            *speech = self.decode_frame(frame).ok_or_else(malformed)?;
        }
        Ok(())
    }

    fn conceal(&mut self, _: Option<&[u8]>, speech: &mut [i16]) -> Result<bool, VocoderError> {
        speech.as_chunks_mut().0.fill_with(|| self.decode_no_data());
        Ok(true)
    }

    fn in_pause(&self) -> bool {
        self.in_pause
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_mode_follows_what_was_agreed_and_asked_for() {
        for (parameters, request, mode) in [
            ("", NO_DATA, 7),
            ("max-kbps=4.75; octet-align=0", NO_DATA, 0),
            ("MAX-KBPS = 7.95", NO_DATA, 5),
            ("max-kbps=4.75,10.2", NO_DATA, 6),
            ("max-kbps=8", NO_DATA, 5),
            ("max-kbps=2.4", NO_DATA, 0),
            ("max-kbps=fast;mode-set=9", NO_DATA, 7),
            ("mode-set=0, 2,4", NO_DATA, 4),
            ("mode-set=2,7;max-kbps=4.75", NO_DATA, 2),
            ("", 3, 3),
            ("mode-set=0,2,7", 5, 2),
            ("max-kbps=5.9", 7, 2),
        ] {
            assert_eq!(Modes::agreed(parameters).best_up_to(request), mode, "{parameters}");
        }
    }

    #[test]
    #[cfg(all(feature = "plugins", target_os = "linux"))]
    fn opencore_and_the_built_in_encoder_give_the_same_bits() {
        let (mut system, mut built_in) = (FrameEncoder::fastest(), FrameEncoder::built_in());
        assert!(matches!(system, FrameEncoder::System(_)), "install libopencore-amrnb0");
        let mut rng = fastrand::Rng::with_seed(1);
        for frame in 0..400 {
            let (mode, level) = ((frame / 7 % 8) as u8, [0.0, 300.0, 9000.0][frame / 20 % 3]);
            let speech = std::array::from_fn(|at| {
                let sawtooth = ((frame * L_FRAME + at) % (40 + frame / 10)) as f32 / 40.0 - 0.5;
                (level * (sawtooth + rng.f32() / 5.0)) as i16
            });
            let coded = system.encode(&speech, mode).unwrap();
            assert_eq!(Some(coded), built_in.encode(&speech, mode), "frame {frame}");
        }
    }

    #[test]
    fn a_request_for_no_speech_mode_is_ignored() {
        let mut encoder = Amr.encoder("octet-align=1").unwrap();
        for (request, mode) in [(2, 2), (SID, 2), (14, 2), (NO_DATA, 7)] {
            encoder.adapt(&[request << 4, NO_DATA << 3]);
            let mut coded = [0; 40];
            encoder.encode(&[0; L_FRAME], &mut coded).unwrap();
            assert_eq!(coded[1] >> 3, mode, "after a request for {request}");
        }
    }
}
