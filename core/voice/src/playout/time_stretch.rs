//! Time stretching: moves the delay towards its target by playing slightly faster or slower.

use epoc_audio::{
    VoiceActivityDetector,
    pitch::{self, History},
};

use super::{
    jitter_estimator::JitterEstimator,
    time::{Samples, ms},
};

/// Excess delay must last this long, so that one late callback from the loudspeaker is ignored.
const EXCESS_HOLD_TIME: Samples = ms(80);
/// This much of a pause is played before the rest may be skipped.
const MIN_PAUSE: Samples = ms(100);
/// The least speech between two splices. Shortening then takes at most a seventh of any syllable.
const SHORTEN_EVERY: Samples = ms(120);
const LENGTHEN_EVERY: Samples = ms(60);

#[derive(Default)]
pub(super) struct TimeStretcher {
    pub(super) history: History,
    vad: VoiceActivityDetector,
    /// The length of the pause that is being played.
    pause: Samples,
    excess_since: Option<Samples>,
    /// The speech played since the last splice, while another was needed.
    since_splice: Samples,
}

/// The loudspeaker's request for samples.
#[derive(Clone, Copy)]
pub(super) struct Pull {
    pub(super) now: Samples,
    pub(super) length: Samples,
}

impl TimeStretcher {
    pub(super) fn is_in_pause(&self) -> bool {
        self.pause > 0
    }

    /// Shortens or lengthens a packet's `speech`, which is being played with this `delay`.
    pub(super) fn adjust(
        &mut self,
        speech: &mut Vec<i16>,
        delay: Samples,
        pull: Pull,
        jitter: &JitterEstimator,
    ) {
        let length = speech.len() as Samples;
        self.vad.observe(speech);
        let is_pause = speech.chunks(ms(10) as usize).all(|block| self.vad.is_pause(block));
        let pause_before = std::mem::take(&mut self.pause);
        if is_pause {
            self.pause = pause_before + length;
        }

        // The delay moves in steps of one pull, so less than one step does not count as excess.
        let step = pull.length.max(ms(10));
        let excess = (delay - jitter.target_delay()) / step * step;
        self.excess_since = (excess > 0).then(|| self.excess_since.unwrap_or(pull.now));
        let has_excess =
            self.excess_since.is_some_and(|since| pull.now - since >= EXCESS_HOLD_TIME);
        if !has_excess && delay >= jitter.min_delay() {
            self.since_splice = 0;
            return;
        }

        self.since_splice += length;
        let spacing = if has_excess { SHORTEN_EVERY } else { LENGTHEN_EVERY };
        // A splice waits for a periodic waveform. The threshold falls, so that after one more
        // spacing any waveform is accepted.
        let waited = (self.since_splice - spacing) as f32 / spacing as f32;
        let threshold = if is_pause || waited >= 1.0 { -1.0 } else { 0.8 * (1.0 - waited) };
        if has_excess && is_pause && pause_before >= MIN_PAUSE {
            speech.drain(..excess.min(length) as usize);
        } else if self.since_splice >= spacing {
            let is_spliced = match has_excess {
                true => pitch::shorten(speech, excess as usize, threshold),
                false => pitch::lengthen(&self.history, speech, threshold),
            };
            if is_spliced {
                self.since_splice = 0;
            }
        }
    }
}
