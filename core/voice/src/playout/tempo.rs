//! Steers the delay towards its target by playing a little faster or slower.

use epoc_audio::{
    VoiceActivityDetector,
    pitch::{self, History},
};

use super::{
    jitter::Jitter,
    time::{Samples, ms},
};

/// Extra delay must last this long to be real, and not a late call from the loudspeaker.
const CONFIRM: Samples = ms(80);
/// So much of a pause is played before the rest may be skipped.
const KEPT_PAUSE: Samples = ms(100);
/// The least speech between two splices. Shortening then takes at most a seventh of any syllable.
const SHORTEN_EVERY: Samples = ms(120);
const LENGTHEN_EVERY: Samples = ms(60);

#[derive(Default)]
pub(super) struct Tempo {
    pub(super) history: History,
    pauses: VoiceActivityDetector,
    /// The length of the pause that is being played.
    pause: Samples,
    over_since: Option<Samples>,
    /// The speech that has passed since the last splice, while one was wanted.
    wanting: Samples,
}

/// The loudspeaker's request for samples.
#[derive(Clone, Copy)]
pub(super) struct Pull {
    pub(super) now: Samples,
    pub(super) length: Samples,
}

impl Tempo {
    /// Shortens or lengthens a packet's `speech`, which is being played with this `delay`.
    pub(super) fn adjust(
        &mut self,
        speech: &mut Vec<i16>,
        delay: Samples,
        pull: Pull,
        jitter: &Jitter,
    ) {
        let length = speech.len() as Samples;
        self.pauses.observe(speech);
        let is_pause = speech.chunks(ms(10) as usize).all(|block| self.pauses.is_pause(block));
        let pause_before = std::mem::take(&mut self.pause);
        if is_pause {
            self.pause = pause_before + length;
        }

        // The delay moves in steps of the loudspeaker's chunks, so less than a step is no excess.
        let step = pull.length.max(ms(10));
        let excess = (delay - jitter.target()) / step * step;
        self.over_since = (excess > 0).then(|| self.over_since.unwrap_or(pull.now));
        let is_over = self.over_since.is_some_and(|since| pull.now - since >= CONFIRM);
        if !is_over && delay >= jitter.least() {
            self.wanting = 0;
            return;
        }

        self.wanting += length;
        let spacing = if is_over { SHORTEN_EVERY } else { LENGTHEN_EVERY };
        // A splice waits for a steady waveform, but within one more spacing settles for any.
        let waited = (self.wanting - spacing) as f32 / spacing as f32;
        let likeness = if is_pause || waited >= 1.0 { -1.0 } else { 0.8 * (1.0 - waited) };
        if is_over && is_pause && pause_before >= KEPT_PAUSE {
            speech.drain(..excess.min(length) as usize);
        } else if self.wanting >= spacing {
            let is_spliced = match is_over {
                true => pitch::shorten(speech, excess as usize, likeness),
                false => pitch::lengthen(&self.history, speech, likeness),
            };
            if is_spliced {
                self.wanting = 0;
            }
        }
    }
}
