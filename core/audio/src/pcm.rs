//! The one sample format used inside the terminal: 16-bit mono at 8000 Hz.

use std::time::Duration;

/// Samples a second.
pub const SAMPLE_RATE: u32 = 8000;

const MICROS_PER_SAMPLE: u64 = 1_000_000 / SAMPLE_RATE as u64;

/// The samples in `count` milliseconds.
pub const fn millis(count: usize) -> usize {
    count * (SAMPLE_RATE as usize / 1000)
}

/// The whole samples in `length`.
pub fn samples(length: Duration) -> usize {
    usize::try_from(length.as_micros() / u128::from(MICROS_PER_SAMPLE)).unwrap_or(usize::MAX)
}

/// The duration of this number of samples.
pub const fn duration(samples: usize) -> Duration {
    Duration::from_micros((samples as u64).saturating_mul(MICROS_PER_SAMPLE))
}

/// The root of the mean square, in sample units.
pub fn rms(speech: &[i16]) -> f32 {
    (dot(speech, speech) as f32 / speech.len().max(1) as f32).sqrt()
}

/// Step `at` of a cross-fade that takes `length` steps.
pub(crate) fn cross_fade(from: i16, to: i16, at: usize, length: usize) -> i16 {
    let share = (at + 1) as f32 / (length + 1) as f32;
    (f32::from(from) + share * (f32::from(to) - f32::from(from))) as i16
}

/// The normalised cross-correlation of two waveforms, from -1 to 1.
pub(crate) fn correlation(one: &[i16], other: &[i16]) -> f32 {
    let energy = (dot(one, one) as f32).sqrt() * (dot(other, other) as f32).sqrt();
    dot(one, other) as f32 / energy.max(1.0)
}

fn dot(one: &[i16], other: &[i16]) -> i64 {
    one.iter().zip(other).map(|(&a, &b)| i64::from(i32::from(a) * i32::from(b))).sum()
}
