//! Telling the pauses in speech from the speech. In doubt it is speech, which is never cut.

use crate::pcm::{millis, rms};

/// Nothing this faint can be heard. A-law's nearest to zero is 8.
const SILENCE: f32 = 16.0;
/// A pause is within 10 dB of the background...
const ABOVE_BACKGROUND: f32 = 3.0;
/// ...and 18 dB below the talker's voice, so that a steady sound is no pause.
const BELOW_VOICE: f32 = 8.0;
/// Both levels are those of the last one to two of these.
const EPOCH: usize = millis(2000);

/// Follows the levels of a talker's voice and background.
#[derive(Debug, Clone)]
pub struct VoiceActivityDetector {
    /// The lowest and the highest level, in this epoch and the one before.
    background: [f32; 2],
    voice: [f32; 2],
    /// How much of this epoch has passed.
    heard: usize,
}

impl Default for VoiceActivityDetector {
    fn default() -> Self {
        Self { background: [f32::MAX; 2], voice: [0.0; 2], heard: 0 }
    }
}

impl VoiceActivityDetector {
    /// Learns from the next 10 ms or more of the burst.
    pub fn observe(&mut self, speech: &[i16]) {
        let level = rms(speech);
        // The zeros of a microphone that is still waking up say nothing of the background.
        if self.heard == 0 && level <= SILENCE {
            return;
        }
        if self.heard >= EPOCH {
            (self.background, self.voice) = ([level, self.background[0]], [level, self.voice[0]]);
            self.heard = 0;
        }
        self.heard += speech.len();
        self.background[0] = self.background[0].min(level);
        self.voice[0] = self.voice[0].max(level);
    }

    /// Whether this part of the burst holds no speech.
    pub fn is_pause(&self, speech: &[i16]) -> bool {
        let background = self.background[0].min(self.background[1]);
        let voice = self.voice[0].max(self.voice[1]);
        let limit = (background * ABOVE_BACKGROUND).min(voice / BELOW_VOICE);
        rms(speech) <= limit.max(SILENCE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_background_is_a_pause() {
        for (heard, level, pause) in [
            (&[0][..], 8, true),
            (&[200], 200, false),
            (&[200, 6000], 250, true),
            (&[200, 6000], 700, false),
            (&[0, 200, 6000], 250, true),
            (&[2000, 6000], 2000, false),
            (&[6000, 0], 60, false),
        ] {
            let mut pauses = VoiceActivityDetector::default();
            heard.iter().for_each(|&level| pauses.observe(&[level; 80]));
            assert_eq!(pauses.is_pause(&[level; 80]), pause, "{level} after {heard:?}");
        }
    }
}
