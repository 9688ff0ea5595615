//! Holds captured speech until it is sent, and afterwards in case it must be sent again.

use std::{collections::VecDeque, ops::Range};

use epoc_audio::{VoiceActivityDetector, pcm, processing::BLOCK};
use epoc_engine::voice::RESEND_SPAN;

/// The most of a burst that is kept once it has been sent: the usual talk time.
const KEPT: usize = pcm::millis(60_000);
/// The buffer grows by this much at a time. Few bursts are longer.
const STEP: usize = pcm::millis(13_000);

/// The speech of one burst. Positions count samples from its start.
#[derive(Clone)]
pub(super) struct CaptureBuffer {
    samples: VecDeque<i16>,
    /// The position of the oldest sample still kept.
    start: usize,
    /// The furthest position that has been sent.
    sent: usize,
    vad: VoiceActivityDetector,
    /// The position up to which `vad` has observed the speech.
    observed: usize,
}

impl CaptureBuffer {
    pub(super) fn new() -> Self {
        Self {
            samples: VecDeque::with_capacity(STEP),
            start: 0,
            sent: 0,
            vad: VoiceActivityDetector::default(),
            observed: 0,
        }
    }

    /// The positions that are kept.
    pub(super) fn span(&self) -> Range<usize> {
        self.start..self.start + self.samples.len()
    }

    /// How many samples have never been sent.
    pub(super) fn unsent(&self) -> usize {
        self.span().end - self.sent
    }

    pub(super) fn push(&mut self, speech: &[i16]) {
        if self.samples.capacity() - self.samples.len() < speech.len() {
            self.samples.reserve_exact(STEP.max(speech.len()));
        }
        self.samples.extend(speech);
        while self.observed + BLOCK <= self.span().end {
            self.vad.observe(&self.block(self.observed));
            self.observed += BLOCK;
        }
    }

    /// Fills `out` from position `from`, with zeros past the end.
    pub(super) fn read(&self, from: usize, out: &mut [i16]) {
        let mut kept = self.samples.iter().skip(from - self.start).copied();
        out.fill_with(|| kept.next().unwrap_or(0));
    }

    /// Whether there is no speech in what has been captured of `span`.
    pub(super) fn is_pause(&self, span: Range<usize>) -> bool {
        span.step_by(BLOCK).all(|from| self.vad.is_pause(&self.block(from)))
    }

    /// Records that everything before `position` has been sent, and drops what is too old to send
    /// again.
    pub(super) fn mark_sent(&mut self, position: usize) {
        self.sent = self.sent.max(position);
        let start = position.saturating_sub(pcm::samples(RESEND_SPAN));
        let start = start.min(self.span().end.saturating_sub(KEPT)).max(self.start);
        self.samples.drain(..start - self.start);
        self.start = start;
    }

    /// Gives back the spare memory.
    pub(super) fn trimmed(mut self) -> Self {
        self.samples.shrink_to_fit();
        self
    }

    fn block(&self, from: usize) -> [i16; BLOCK] {
        let mut block = [0; BLOCK];
        self.read(from, &mut block);
        block
    }
}
