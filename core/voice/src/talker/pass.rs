use std::time::{Duration, Instant};

use epoc_audio::{
    MAX_PACKET_SAMPLES, PacketEncoder,
    pcm::{self, millis},
    processing::BLOCK,
};
use epoc_crypto::Scope;
use epoc_wire::media::Bytes;

use super::recording::Recording;

/// So much of a pause is sent before the rest may be skipped...
const AFTER_SPEECH: usize = millis(80);
/// ...and so much before speech resumes, since words start softly.
const BEFORE_SPEECH: usize = millis(40);
/// An encoder that fails on this much speech in a row is given up.
const FAILURE_LIMIT: usize = millis(200);

/// One `Send` order's way through a recording.
pub(super) struct Pass {
    encoder: PacketEncoder,
    pub(super) protection: Option<Scope>,
    pub(super) position: usize,
    /// When the next packet is due at speaking pace.
    due: Instant,
    /// The length of the pause that has just been sent.
    pause: usize,
    failed: usize,
    pub(super) drained: bool,
}

/// The speech that a pass draws on.
pub(super) struct Source<'a> {
    pub(super) recording: &'a Recording,
    /// The size of the microphone's chunks while it is open. Speech arrives in steps of this.
    pub(super) chunk: Option<usize>,
}

impl Pass {
    pub(super) fn new(
        now: Instant,
        encoder: PacketEncoder,
        protection: Option<Scope>,
        position: usize,
    ) -> Self {
        let pause = AFTER_SPEECH;
        Self { encoder, protection, position, due: now, pause, failed: 0, drained: false }
    }

    pub(super) fn packet_time(&self) -> Duration {
        pcm::duration(self.encoder.packet_samples())
    }

    /// When the next packet may leave. `None` until its speech has been captured.
    pub(super) fn next_departure(&self, source: &Source) -> Option<Instant> {
        let (waiting, packet) = (self.waiting(source), self.encoder.packet_samples());
        if waiting < source.chunk.map_or(1, |_| packet) {
            return None;
        }
        // The last of a backlog goes one packet early, or its delay would stay for the whole burst.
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
        source.recording.read(span.start, speech);
        self.position = span.end;
        self.pause = if source.recording.is_pause(span) { self.pause + packet } else { 0 };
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
        source.recording.span().end - self.position
    }

    fn skip_pause(&mut self, source: &Source) {
        let live = self.encoder.packet_samples() + source.chunk.unwrap_or(0);
        while self.pause >= AFTER_SPEECH
            && self.waiting(source) >= live + BLOCK
            && source.recording.is_pause(self.position..self.position + BLOCK + BEFORE_SPEECH)
        {
            self.position += BLOCK;
        }
    }

    fn keep_pace(&mut self, now: Instant, is_live: bool) {
        let length = self.packet_time();
        // A late wake-up is made good, but by no more than one packet.
        let from = self.due.max(now.checked_sub(length).unwrap_or(now));
        // Live speech sets its own pace: give way to a microphone whose clock runs fast.
        let step = if is_live { length - length / 20 } else { length };
        self.due = from.checked_add(step).unwrap_or(from);
    }
}
