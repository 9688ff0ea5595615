//! Encodes and decodes whole RTP payloads with a negotiated codec.

use std::{fmt, sync::Arc};

use epoc_wire::media::{Bytes, Format};

use super::entry::{Entry, MAX_PAYLOAD};
use crate::{Decoder, Encoder, VocoderError, guarded, pcm, plc::PacketLossConcealer};

/// The most speech that a received packet may hold, in samples.
pub const MAX_PACKET_SAMPLES: usize = pcm::millis(240);

/// A vocoder with its negotiated parameters and packet time. It is cheap to clone.
#[derive(Debug, Clone)]
pub struct Codec {
    entry: Entry,
    parameters: Arc<str>,
    packet: usize,
}

impl Codec {
    pub(super) fn new(entry: Entry, format: &Format) -> Self {
        Self {
            packet: entry.packet_samples(format.packet_time),
            parameters: format.parameters.as_str().into(),
            entry,
        }
    }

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

    /// Calls the vocoder, and turns its error or panic into an error that names it.
    fn call<T>(&self, call: impl FnOnce() -> Result<T, VocoderError>) -> Result<T, VocoderError> {
        let outcome = guarded(call).unwrap_or_else(|panic| Err(VocoderError::new(panic)));
        outcome.map_err(|error| self.error(error))
    }

    fn error(&self, reason: impl fmt::Display) -> VocoderError {
        VocoderError::new(format!("the {} vocoder failed: {reason}", self.entry.name))
    }
}

/// Turns speech into RTP payloads.
pub struct PacketEncoder {
    codec: Codec,
    encoder: Foreign<dyn Encoder>,
}

impl PacketEncoder {
    fn open(codec: Codec) -> Result<Self, VocoderError> {
        let encoder = codec.call(|| codec.entry.vocoder.encoder(&codec.parameters))?;
        Ok(Self { codec, encoder: Foreign(Some(encoder)) })
    }

    /// The samples in one packet: the agreed packet time, in whole frames.
    pub fn packet_samples(&self) -> usize {
        self.codec.packet
    }

    /// Applies a request in a received packet, such as AMR's mode request.
    pub fn adapt(&mut self, received: &[u8]) {
        if let Err(panic) = guarded(|| self.encoder.get().adapt(received)) {
            tracing::warn!("{}", self.codec.error(panic));
        }
    }

    /// Codes [`packet_samples`](Self::packet_samples) samples. Fewer are padded with silence.
    pub fn encode(&mut self, speech: &[i16]) -> Result<Bytes, VocoderError> {
        let Self { codec, encoder } = self;
        if speech.len() > codec.packet {
            return Err(codec.error(format!("a packet holds {} samples", codec.packet)));
        }
        let mut padded = [0; MAX_PACKET_SAMPLES];
        padded[..speech.len()].copy_from_slice(speech);
        let speech = &padded[..codec.packet];

        let mut payload = [0; MAX_PAYLOAD];
        let Some(size) = codec.entry.frame_size else {
            let written = codec.call(|| encoder.get().encode(speech, &mut payload))?;
            let payload = payload.get(..written).filter(|payload| !payload.is_empty());
            let wrong = || codec.error(format!("it wrote a packet of {written} bytes"));
            return payload.map(Bytes::from_slice).ok_or_else(wrong);
        };
        let frames = speech.chunks(codec.frame_samples());
        let payload = &mut payload[..size * frames.len()];
        for (frame, coded) in frames.zip(payload.chunks_mut(size)) {
            let written = codec.call(|| encoder.get().encode(frame, coded))?;
            if written != size {
                return Err(codec.error(format!("it wrote {written} bytes of a frame of {size}")));
            }
        }
        Ok(Bytes::from_slice(payload))
    }
}

/// Turns RTP payloads into speech, and conceals the lost ones (PLC).
pub struct PacketDecoder {
    codec: Codec,
    decoder: Foreign<dyn Decoder>,
    concealer: PacketLossConcealer,
}

impl PacketDecoder {
    fn open(codec: Codec) -> Result<Self, VocoderError> {
        let decoder = codec.call(|| codec.entry.vocoder.decoder(&codec.parameters))?;
        Ok(Self {
            codec,
            decoder: Foreign(Some(decoder)),
            concealer: PacketLossConcealer::default(),
        })
    }

    /// Appends the packet's samples to `speech`. After an error, `speech` is as it was.
    pub fn decode(&mut self, payload: &[u8], speech: &mut Vec<i16>) -> Result<(), VocoderError> {
        let Self { codec, decoder, concealer } = self;
        let samples = codec.samples_in(payload).ok_or_else(|| codec.error("malformed packet"))?;
        let (size, length) = match codec.entry.frame_size {
            Some(size) => (size, codec.frame_samples()),
            None => (payload.len().max(1), samples),
        };
        let start = speech.len();
        speech.resize(start + samples, 0);
        let mut frames = payload.chunks(size).zip(speech[start..].chunks_mut(length));
        let outcome =
            codec.call(|| frames.try_for_each(|(coded, frame)| decoder.get().decode(coded, frame)));
        match outcome {
            Ok(()) => concealer.observe(&mut speech[start..]),
            Err(_) => speech.truncate(start),
        }
        outcome
    }

    /// Appends concealment for `samples` lost samples, rounded up to whole frames and at most
    /// [`MAX_PACKET_SAMPLES`]. `next` is the packet that follows them, if it has arrived.
    pub fn conceal(&mut self, samples: usize, next: Option<&[u8]>, speech: &mut Vec<i16>) {
        let Self { codec, decoder, concealer } = self;
        let samples = samples.clamp(1, MAX_PACKET_SAMPLES).next_multiple_of(codec.frame_samples());
        let (next, length) = match codec.entry.frame_size {
            Some(size) => (next.and_then(|next| next.get(..size)), codec.frame_samples()),
            None => (next, samples),
        };
        let start = speech.len();
        speech.resize(start + samples, 0);
        for (from_end, frame) in (0..samples / length).rev().zip(speech[start..].chunks_mut(length))
        {
            let next = next.filter(|_| from_end == 0);
            match codec.call(|| decoder.get().conceal(next, frame)) {
                Ok(true) => concealer.observe(frame),
                Ok(false) | Err(_) => concealer.conceal(frame),
            }
        }
    }

    /// Whether the talker has paused (DTX), so that [`conceal`](Self::conceal) gives comfort noise.
    pub fn in_pause(&mut self) -> bool {
        guarded(|| self.decoder.get().in_pause()).unwrap_or(false)
    }
}

/// Holds an integrator's object, and catches a panic in its `drop`.
struct Foreign<T: ?Sized>(Option<Box<T>>);

impl<T: ?Sized> Foreign<T> {
    fn get(&mut self) -> &mut T {
        self.0.as_mut().expect("only drop takes it")
    }
}

impl<T: ?Sized> Drop for Foreign<T> {
    fn drop(&mut self) {
        if let Err(panic) = guarded(|| drop(self.0.take())) {
            tracing::warn!("on closing, a vocoder {panic}");
        }
    }
}
