//! The volume control and the level meters.

use epoc_audio::pcm::millis;

const FULL_SCALE: f32 = i16::MAX as f32;

/// Recent peaks, from 0 to 1 of full scale.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct Levels {
    /// The microphone's level, before any processing.
    pub microphone: f32,
    /// The level that is sent to the loudspeaker.
    pub speaker: f32,
}

/// A peak meter that rises at once and falls slowly enough to be read ten times a second.
#[derive(Debug, Default)]
pub(crate) struct Meter(f32);

impl Meter {
    const HALF_LIFE: usize = millis(100);

    pub(crate) fn observe(&mut self, samples: &[i16]) {
        let peak = samples.iter().map(|sample| sample.saturating_abs()).max().unwrap_or(0);
        let fallen = self.0 * (-(samples.len() as f32) / Self::HALF_LIFE as f32).exp2();
        self.0 = fallen.max(f32::from(peak) / FULL_SCALE);
    }

    pub(crate) fn peak(&self) -> f32 {
        self.0
    }
}

/// A gain with a soft limiter, so that peaks do not clip.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Volume(f32);

impl Volume {
    const MAX: f32 = 8.0;
    /// The limiter leaves levels below this fraction of full scale unchanged.
    const KNEE: f32 = 0.7;

    pub(crate) fn new(gain: f32) -> Self {
        Self(if gain.is_nan() { 1.0 } else { gain.clamp(0.0, Self::MAX) })
    }

    pub(crate) fn apply(self, samples: &mut [i16]) {
        if self.0 == 1.0 {
            return;
        }
        for sample in samples {
            let mut level = f32::from(*sample) * self.0 / FULL_SCALE;
            if self.0 > 1.0 && level.abs() > Self::KNEE {
                let (over, room) = (level.abs() - Self::KNEE, 1.0 - Self::KNEE);
                level = (Self::KNEE + room * over / (over + room)).copysign(level);
            }
            *sample = (level * FULL_SCALE).round() as i16;
        }
    }
}
