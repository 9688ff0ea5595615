//! Processes the microphone's samples before they are buffered.

use epoc_audio::processing::{BLOCK, Processor};

use crate::tones::{Echoes, ToneFilter};

/// Removes the echo of our tones, suppresses noise and controls the gain (AGC). It lasts from burst
/// to burst, so each starts with the right gain.
pub(super) struct Preprocessor {
    tones: ToneFilter,
    processor: Processor,
    block: [i16; BLOCK],
    filled: usize,
}

impl Preprocessor {
    pub(super) fn new() -> Self {
        let (tones, processor) = Default::default();
        Self { tones, processor, block: [0; BLOCK], filled: 0 }
    }

    pub(super) fn push(
        &mut self,
        mut captured: &[i16],
        echoes: Echoes,
        mut out: impl FnMut(&[i16]),
    ) {
        while !captured.is_empty() {
            let (part, rest) = captured.split_at(captured.len().min(BLOCK - self.filled));
            let room = &mut self.block[self.filled..][..part.len()];
            room.copy_from_slice(part);
            self.tones.apply(echoes, room);
            self.filled = (self.filled + part.len()) % BLOCK;
            if self.filled == 0 {
                self.processor.process(&mut self.block);
                out(&self.block);
            }
            captured = rest;
        }
    }

    /// Outputs the speech that is still buffered, so that it is neither lost nor put in the next
    /// burst.
    pub(super) fn flush(&mut self, out: impl FnMut(&[i16])) {
        let padding = (BLOCK - self.filled) % BLOCK + BLOCK;
        self.push(&[0; 2 * BLOCK][..padding], Echoes::default(), out);
    }
}
