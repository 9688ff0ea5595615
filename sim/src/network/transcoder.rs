//! Turns one stream into another codec or packet time.

use std::fmt;

use epoc_audio::{Codecs, PacketDecoder, PacketEncoder, VocoderError};
use epoc_wire::media::Format;

use super::Packet;

const SAMPLE_RATE: u64 = 8000;
/// A missing packet counts as lost once this many later packets have arrived.
const REORDER: usize = 5;

pub(super) struct Transcoder {
    decoder: PacketDecoder,
    encoder: PacketEncoder,
    clock_in: u64,
    clock_out: u64,
    /// The reorder buffer, sorted by sequence number.
    waiting: Vec<Packet>,
    /// The sequence number and timestamp that should come next.
    expected: Option<(u16, u32)>,
    /// Decoded samples that do not fill a packet yet.
    speech: Vec<i16>,
    /// The number of samples before `speech`, pauses included.
    position: u64,
    sequence: u16,
    marker: bool,
    coded: Vec<Packet>,
}

impl Transcoder {
    pub(super) fn new(codecs: &Codecs, from: &Format, to: &Format) -> Result<Self, VocoderError> {
        Ok(Self {
            decoder: codecs.decoder(from)?,
            encoder: codecs.encoder(to)?,
            clock_in: from.clock_rate.into(),
            clock_out: to.clock_rate.into(),
            waiting: Vec::new(),
            expected: None,
            speech: Vec::new(),
            position: 0,
            sequence: 0,
            marker: true,
            coded: Vec::new(),
        })
    }

    pub(super) fn push(&mut self, packet: &Packet) -> Vec<Packet> {
        let precedes = |sequence: u16| sequence.wrapping_sub(packet.sequence).cast_signed() <= 0;
        if self.expected.is_none_or(|(sequence, _)| precedes(sequence)) {
            let index = self.waiting.partition_point(|other| precedes(other.sequence));
            self.waiting.insert(index, packet.clone());
        }
        while let Some(first) = self.waiting.first() {
            let is_next = self.expected.map_or(first.marker, |(next, _)| next == first.sequence);
            if !is_next && self.waiting.len() < REORDER {
                break;
            }
            let packet = self.waiting.remove(0);
            self.decode(&packet);
        }
        std::mem::take(&mut self.coded)
    }

    /// Stops waiting for missing packets, and pads the last packet.
    pub(super) fn flush(&mut self) -> Vec<Packet> {
        std::mem::take(&mut self.waiting).iter().for_each(|packet| self.decode(packet));
        self.encode(1);
        std::mem::take(&mut self.coded)
    }

    fn decode(&mut self, packet: &Packet) {
        let (sequence, timestamp) = self.expected.unwrap_or((packet.sequence, packet.timestamp));
        let skipped = packet.timestamp.wrapping_sub(timestamp).cast_signed().max(0).cast_unsigned();
        let mut gap = u64::from(skipped) * SAMPLE_RATE / self.clock_in;
        if gap > 0 && sequence != packet.sequence {
            let before = self.speech.len();
            self.decoder.conceal(gap as usize, Some(&packet.payload), &mut self.speech);
            gap = gap.saturating_sub((self.speech.len() - before) as u64);
        }
        if gap > 0 {
            // Keep the pause: advance the timestamp and set the marker bit.
            let end = self.position + self.speech.len() as u64 + gap;
            self.encode(1);
            (self.position, self.marker) = (self.position.max(end), true);
        }
        let before = self.speech.len();
        if let Err(error) = self.decoder.decode(&packet.payload, &mut self.speech) {
            tracing::debug!("a voice packet was dropped: {error}");
        }
        let ticks = ((self.speech.len() - before) as u64 * self.clock_in / SAMPLE_RATE) as u32;
        self.expected =
            Some((packet.sequence.wrapping_add(1), packet.timestamp.wrapping_add(ticks)));
        self.encode(self.encoder.packet_samples());
    }

    /// Encodes packets while at least `least` samples remain.
    fn encode(&mut self, least: usize) {
        let length = self.encoder.packet_samples();
        while self.speech.len() >= least {
            let taken = length.min(self.speech.len());
            if let Ok(payload) = self.encoder.encode(&self.speech[..taken]) {
                self.coded.push(Packet {
                    ssrc: 0,
                    sequence: self.sequence,
                    timestamp: (self.position.wrapping_mul(self.clock_out) / SAMPLE_RATE) as u32,
                    marker: std::mem::take(&mut self.marker),
                    payload,
                });
            }
            self.speech.drain(..taken);
            self.sequence = self.sequence.wrapping_add(1);
            self.position += length as u64;
        }
    }
}

impl fmt::Debug for Transcoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transcoder").field("position", &self.position).finish_non_exhaustive()
    }
}
