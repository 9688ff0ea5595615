//! Voice activity detection (VAD). A doubtful block counts as speech, so that speech is never cut.

use crate::pcm::{millis, rms};

/// A level up to this is inaudible. The smallest magnitude in A-law is 8.
const SILENCE: f32 = 16.0;
/// A pause is at most 10 dB above the noise floor.
const ABOVE_NOISE_FLOOR: f32 = 3.0;
/// A pause is also at least 18 dB below the talker's voice, so that a steady sound is not a pause.
const BELOW_VOICE: f32 = 8.0;
/// Both levels are measured over the current window and the previous one.
const WINDOW: usize = millis(2000);

/// Tracks the level of a talker's voice and the noise floor.
#[derive(Debug, Clone)]
pub struct VoiceActivityDetector {
    /// The lowest and the highest level, in this window and the previous one.
    noise_floor: [f32; 2],
    voice: [f32; 2],
    /// The samples observed in this window.
    observed: usize,
}

impl Default for VoiceActivityDetector {
    fn default() -> Self {
        Self { noise_floor: [f32::MAX; 2], voice: [0.0; 2], observed: 0 }
    }
}

impl VoiceActivityDetector {
    /// Updates both levels from the next 10 ms or more of the burst.
    pub fn observe(&mut self, speech: &[i16]) {
        let level = rms(speech);
        // A microphone gives zeros while it starts. They are not the noise floor.
        if self.observed == 0 && level <= SILENCE {
            return;
        }
        if self.observed >= WINDOW {
            (self.noise_floor, self.voice) = ([level, self.noise_floor[0]], [level, self.voice[0]]);
            self.observed = 0;
        }
        self.observed += speech.len();
        self.noise_floor[0] = self.noise_floor[0].min(level);
        self.voice[0] = self.voice[0].max(level);
    }

    /// Whether this part of the burst holds no speech.
    pub fn is_pause(&self, speech: &[i16]) -> bool {
        let noise_floor = self.noise_floor[0].min(self.noise_floor[1]);
        let voice = self.voice[0].max(self.voice[1]);
        let limit = (noise_floor * ABOVE_NOISE_FLOOR).min(voice / BELOW_VOICE);
        rms(speech) <= limit.max(SILENCE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_background_is_a_pause() {
        for (observed, level, pause) in [
            (&[0][..], 8, true),
            (&[200], 200, false),
            (&[200, 6000], 250, true),
            (&[200, 6000], 700, false),
            (&[0, 200, 6000], 250, true),
            (&[2000, 6000], 2000, false),
            (&[6000, 0], 60, false),
        ] {
            let mut vad = VoiceActivityDetector::default();
            observed.iter().for_each(|&level| vad.observe(&[level; 80]));
            assert_eq!(vad.is_pause(&[level; 80]), pause, "{level} after {observed:?}");
        }
    }
}
