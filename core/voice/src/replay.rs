//! Keeps the last received bursts, so that they can be played again.

use std::{collections::VecDeque, ops::Range};

use epoc_audio::pcm::millis;

const MAX_BURSTS: usize = 10;
/// The limit for all bursts together. The oldest speech is dropped first.
const MAX_SAMPLES: usize = millis(60_000);

/// The last bursts as they were heard. Positions count all the samples ever recorded.
#[derive(Default)]
pub(crate) struct Replay {
    samples: VecDeque<i16>,
    end: u64,
    /// Where each burst starts, newest first.
    starts: VecDeque<u64>,
    recording: Option<Segment>,
    playing: Range<u64>,
}

/// What is replayed as one burst.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Segment {
    Burst(u64),
    /// The mix of talkers who overlap.
    Mixed(u64),
}

impl Replay {
    pub(crate) fn erase(&mut self) {
        *self = Self::default();
    }

    pub(crate) fn record(&mut self, segment: Segment, speech: &[i16]) {
        if self.recording.replace(segment) != Some(segment) {
            self.samples.reserve_exact(MAX_SAMPLES - self.samples.len());
            self.starts.truncate(MAX_BURSTS - 1);
            self.starts.push_front(self.end);
        }
        self.stop();
        self.samples.drain(..(self.samples.len() + speech.len()).saturating_sub(MAX_SAMPLES));
        self.samples.extend(speech);
        self.end += speech.len() as u64;
    }

    pub(crate) fn start(&mut self, back: usize) -> bool {
        let Some(&start) = self.starts.get(back) else { return false };
        let end = back.checked_sub(1).map_or(self.end, |newer| self.starts[newer]);
        let kept = start.max(self.oldest())..end;
        let is_kept = !kept.is_empty();
        if is_kept {
            self.playing = kept;
        }
        is_kept
    }

    pub(crate) fn stop(&mut self) {
        self.playing = 0..0;
    }

    pub(crate) fn is_playing(&self) -> bool {
        !self.playing.is_empty()
    }

    /// Fills `out` with the burst being replayed, or with zeros.
    pub(crate) fn fill(&mut self, out: &mut [i16]) {
        let oldest = self.oldest();
        out.fill_with(|| self.playing.next().map_or(0, |at| self.samples[(at - oldest) as usize]));
    }

    fn oldest(&self) -> u64 {
        self.end - self.samples.len() as u64
    }
}
