use epoc_audio::processing::{BLOCK, Processor};

use crate::tones::{Echoes, ToneFilter};

/// Takes our tones and the noise out of the microphone's chunks, and levels them.
/// It lasts from burst to burst, so each starts with the right gain.
pub(super) struct Cleaner {
    tones: ToneFilter,
    processor: Processor,
    block: [i16; BLOCK],
    filled: usize,
}

impl Cleaner {
    pub(super) fn new() -> Self {
        let (tones, processor) = Default::default();
        Self { tones, processor, block: [0; BLOCK], filled: 0 }
    }

    pub(super) fn push(&mut self, mut heard: &[i16], echoes: Echoes, mut out: impl FnMut(&[i16])) {
        while !heard.is_empty() {
            let (part, rest) = heard.split_at(heard.len().min(BLOCK - self.filled));
            let room = &mut self.block[self.filled..][..part.len()];
            room.copy_from_slice(part);
            self.tones.apply(echoes, room);
            self.filled = (self.filled + part.len()) % BLOCK;
            if self.filled == 0 {
                self.processor.process(&mut self.block);
                out(&self.block);
            }
            heard = rest;
        }
    }

    /// Pushes out the speech that is still inside, so that it is neither lost nor in the next burst.
    pub(super) fn flush(&mut self, out: impl FnMut(&[i16])) {
        let padding = (BLOCK - self.filled) % BLOCK + BLOCK;
        self.push(&[0; 2 * BLOCK][..padding], Echoes::default(), out);
    }
}
