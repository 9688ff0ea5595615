//! Cuts buffered speech into packets, encodes them and paces them.

use std::time::{Duration, Instant};

use epoc_audio::{
    MAX_PACKET_SAMPLES, PacketEncoder,
    pcm::{self, millis},
    processing::BLOCK,
};
use epoc_crypto::Scope;
use epoc_wire::media::Bytes;

use super::capture_buffer::CaptureBuffer;

/// The VAD hangover: this much of a pause is sent before the rest may be skipped.
const HANGOVER: usize = millis(80);
/// This much of a pause is sent before speech resumes, because words start softly.
const PRE_ROLL: usize = millis(40);
/// The burst fails if the encoder fails on this much speech in a row.
const FAILURE_LIMIT: usize = millis(200);

/// The state of one `Send` order: one pass over the capture buffer, in one codec.
pub(super) struct Packetizer {
    encoder: PacketEncoder,
    pub(super) protection: Option<Scope>,
    pub(super) position: usize,
    /// When the next packet is due at real-time pace.
    due: Instant,
    /// The length of the pause that has just been sent.
    pause: usize,
    failed: usize,
    pub(super) drained: bool,
}

/// The speech that a packetizer reads.
pub(super) struct Source<'a> {
    pub(super) buffer: &'a CaptureBuffer,
    /// The size of the microphone's chunks while it is open. Speech arrives in steps of this.
    pub(super) chunk: Option<usize>,
}

impl Packetizer {
    pub(super) fn new(
        now: Instant,
        encoder: PacketEncoder,
        protection: Option<Scope>,
        position: usize,
    ) -> Self {
        let pause = HANGOVER;
        Self { encoder, protection, position, due: now, pause, failed: 0, drained: false }
    }

    pub(super) fn packet_time(&self) -> Duration {
        pcm::duration(self.encoder.packet_samples())
    }

    /// When the next packet may leave. `None` until its speech has been captured.
    pub(super) fn next_send_time(&self, source: &Source) -> Option<Instant> {
        let (waiting, packet) = (self.waiting(source), self.encoder.packet_samples());
        if waiting < source.chunk.map_or(1, |_| packet) {
            return None;
        }
        // The end of a backlog is sent one packet early, or its delay would remain for the whole
        // burst.
        let nearly_live = waiting < 2 * packet + source.chunk.unwrap_or(0);
        Some(self.due.checked_sub(self.packet_time()).filter(|_| nearly_live).unwrap_or(self.due))
    }

    /// Codes the next packet. `Ok(None)` if the encoder failed, but may yet recover.
    pub(super) fn next_packet(
        &mut self,
        now: Instant,
        source: &Source,
    ) -> Result<Option<Bytes>, String> {
        self.skip_pause(source);
        let packet = self.encoder.packet_samples();
        let span = self.position..self.position + packet.min(self.waiting(source));
        let speech = &mut [0; MAX_PACKET_SAMPLES][..packet];
        source.buffer.read(span.start, speech);
        self.position = span.end;
        self.pause = if source.buffer.is_pause(span) { self.pause + packet } else { 0 };
        self.keep_pace(now, self.waiting(source) < packet);

        match self.encoder.encode(speech) {
            Ok(payload) => {
                self.failed = 0;
                Ok(Some(payload))
            }
            Err(error) if self.failed >= FAILURE_LIMIT => Err(error.to_string()),
            Err(error) => {
                tracing::debug!("a packet is lost: {error}");
                self.failed += packet;
                Ok(None)
            }
        }
    }

    fn waiting(&self, source: &Source) -> usize {
        source.buffer.span().end - self.position
    }

    fn skip_pause(&mut self, source: &Source) {
        let live = self.encoder.packet_samples() + source.chunk.unwrap_or(0);
        while self.pause >= HANGOVER
            && self.waiting(source) >= live + BLOCK
            && source.buffer.is_pause(self.position..self.position + BLOCK + PRE_ROLL)
        {
            self.position += BLOCK;
        }
    }

    fn keep_pace(&mut self, now: Instant, is_live: bool) {
        let length = self.packet_time();
        // After a late wake-up, at most one packet's time is caught up.
        let from = self.due.max(now.checked_sub(length).unwrap_or(now));
        // Live speech may be sent up to 5% faster, in case the microphone's clock runs fast.
        let step = if is_live { length - length / 20 } else { length };
        self.due = from.checked_add(step).unwrap_or(from);
    }
}
