//! Telling the pauses in speech from the speech. In doubt it is speech, which is never cut.

use crate::pcm::{SAMPLE_RATE, rms};

/// Nothing this faint can be heard. A-law's nearest to zero is 8.
const SILENCE: f32 = 16.0;
/// A pause is within 6 dB of the background...
const ABOVE_BACKGROUND: f32 = 2.0;
/// ...and 18 dB below the talker's voice, so that a steady sound is no pause.
const BELOW_VOICE: f32 = 8.0;
/// The share by which both estimates give way in a second.
const DRIFT: f32 = 0.2;

/// Follows the levels of a talker's voice and background.
#[derive(Debug, Clone)]
pub struct Pauses {
    background: f32,
    voice: f32,
}

impl Default for Pauses {
    fn default() -> Self {
        Self { background: f32::from(i16::MAX), voice: 0.0 }
    }
}

impl Pauses {
    /// Learns from the next 10 ms or more of the burst.
    pub fn observe(&mut self, speech: &[i16]) {
        let level = rms(speech);
        let drift = 1.0 + DRIFT * speech.len() as f32 / SAMPLE_RATE as f32;
        self.background = level.min(self.background * drift).max(1.0);
        self.voice = level.max(self.voice / drift);
    }

    /// Whether this part of the burst holds no speech.
    pub fn is_pause(&self, speech: &[i16]) -> bool {
        let limit = (self.background * ABOVE_BACKGROUND).min(self.voice / BELOW_VOICE);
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
            (&[200, 6000], 500, false),
            (&[2000, 6000], 2000, false),
            (&[0, 6000], 60, false),
        ] {
            let mut pauses = Pauses::default();
            heard.iter().for_each(|&level| pauses.observe(&[level; 80]));
            assert_eq!(pauses.is_pause(&[level; 80]), pause, "{level} after {heard:?}");
        }
    }
}
