//! Packets to and from a vocoder's frames.

use epoc_wire::media::Bytes;

use super::{Codec, MAX_PACKET_SAMPLES, MAX_PAYLOAD};
use crate::{Decoder, Encoder, VocoderError, guarded, pitch::Concealer};

/// Turns speech into RTP payloads.
pub struct PacketEncoder {
    codec: Codec,
    encoder: Foreign<dyn Encoder>,
}

impl PacketEncoder {
    pub(super) fn open(codec: Codec) -> Result<Self, VocoderError> {
        let encoder = codec.call(|| codec.entry.vocoder.encoder(&codec.parameters))?;
        Ok(Self { codec, encoder: Foreign(Some(encoder)) })
    }

    /// The samples in one packet: the agreed packet time, in whole frames.
    pub fn packet_samples(&self) -> usize {
        self.codec.packet
    }

    /// Heeds what a received packet asks of us, such as AMR's mode request.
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

/// Turns RTP payloads into speech, and covers for those that are missing.
pub struct PacketDecoder {
    codec: Codec,
    decoder: Foreign<dyn Decoder>,
    concealer: Concealer,
}

impl PacketDecoder {
    pub(super) fn open(codec: Codec) -> Result<Self, VocoderError> {
        let decoder = codec.call(|| codec.entry.vocoder.decoder(&codec.parameters))?;
        Ok(Self { codec, decoder: Foreign(Some(decoder)), concealer: Concealer::default() })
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
            Ok(()) => concealer.pass(&mut speech[start..]),
            Err(_) => speech.truncate(start),
        }
        outcome
    }

    /// Appends a stand-in for so many lost samples, rounded up to whole frames and at most
    /// [`MAX_PACKET_SAMPLES`]. `next` is the packet that follows them, if it has come.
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
                Ok(true) => concealer.pass(frame),
                Ok(false) | Err(_) => concealer.conceal(frame),
            }
        }
    }

    /// Whether the talker has paused, so that [`conceal`](Self::conceal) gives comfort noise.
    pub fn in_pause(&mut self) -> bool {
        guarded(|| self.decoder.get().in_pause()).unwrap_or(false)
    }
}

/// An integrator's object, which may panic even as it is dropped.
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
