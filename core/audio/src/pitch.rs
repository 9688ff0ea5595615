//! Time stretching: lengthens or shortens speech by whole pitch periods, which keeps its pitch.

use std::ops::RangeInclusive;

use crate::pcm::{correlation, cross_fade, millis};

/// The pitch periods that are searched, in samples: 400 Hz down to 67 Hz.
pub(crate) const PERIODS: RangeInclusive<usize> = 20..=120;
/// How much waveform is compared in looking for a period.
const WINDOW: usize = millis(8);
/// The length of the cross-fade that hides a splice.
pub(crate) const SPLICE: usize = millis(4);
const HISTORY_LENGTH: usize = millis(35);

/// The speech that was played last.
#[derive(Debug, Clone)]
pub struct History([i16; HISTORY_LENGTH]);

impl Default for History {
    fn default() -> Self {
        Self([0; HISTORY_LENGTH])
    }
}

impl History {
    /// Appends `speech`.
    pub fn push(&mut self, speech: &[i16]) {
        let fresh = &speech[speech.len().saturating_sub(HISTORY_LENGTH)..];
        self.0.copy_within(fresh.len().., 0);
        self.0[HISTORY_LENGTH - fresh.len()..].copy_from_slice(fresh);
    }

    pub(crate) fn last(&self, samples: usize) -> &[i16] {
        &self.0[HISTORY_LENGTH - samples..]
    }
}

/// Removes whole periods of at most `limit` samples from the start of `speech`, if its waveform
/// repeats with a correlation of at least `threshold`. Returns whether it did.
pub fn shorten(speech: &mut Vec<i16>, limit: usize, threshold: f32) -> bool {
    let window = WINDOW.min(speech.len() / 2);
    let longest = limit.min(speech.len() - window).min(*PERIODS.end());
    let fit = |period: usize| correlation(&speech[..window], &speech[period..period + window]);
    // Every shorter period has a multiple in the upper half, and fewer splices sound better.
    let Some(period) = best_period((longest / 2).max(*PERIODS.start())..=longest, threshold, fit)
    else {
        return false;
    };
    let splice = SPLICE.min(window);
    for at in 0..splice {
        speech[period + at] = cross_fade(speech[at], speech[period + at], at, splice);
    }
    speech.drain(..period);
    true
}

/// Repeats the last period of `before` at the start of `speech`, if their correlation is at least
/// `threshold`. Returns whether it did.
pub fn lengthen(before: &History, speech: &mut Vec<i16>, threshold: f32) -> bool {
    let window = WINDOW.min(speech.len());
    let fit = |period: usize| correlation(&speech[..window], &before.last(period)[..window]);
    let Some(period) = best_period(WINDOW..=*PERIODS.end(), threshold, fit) else { return false };
    let length = speech.len();
    speech.resize(length + period, 0);
    speech.copy_within(..length, period);
    speech[..period].copy_from_slice(before.last(period));
    let splice = SPLICE.min(window);
    for at in 0..splice {
        speech[at] = cross_fade(speech[period + at], speech[at], at, splice);
    }
    true
}

/// The period with the best `fit`, if that is at least `threshold`. In a tie the longer one wins.
pub(crate) fn best_period(
    periods: RangeInclusive<usize>,
    threshold: f32,
    fit: impl Fn(usize) -> f32,
) -> Option<usize> {
    let best = periods.map(|period| (period, fit(period))).max_by(|a, b| a.1.total_cmp(&b.1));
    best.filter(|&(_, fit)| fit >= threshold).map(|(period, _)| period)
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    /// A vowel with a period of 70 samples.
    pub(crate) fn vowel(range: std::ops::Range<usize>) -> Vec<i16> {
        let harmonic = |at: usize, k: usize| {
            (std::f32::consts::TAU * (at * k % 70) as f32 / 70.0).sin() * 6000.0 / k as f32
        };
        range.map(|at| (1..6).map(|k| harmonic(at, k)).sum::<f32>() as i16).collect()
    }

    #[test]
    fn shortening_leaves_an_unbroken_waveform() {
        let mut speech = vowel(0..160);
        assert!(shorten(&mut speech, 160, 0.9));
        assert_eq!(speech, vowel(0..90));
    }

    #[test]
    fn what_does_not_repeat_is_not_shortened() {
        let mut click = vec![0; 160];
        click[10] = 9000;
        assert!(!shorten(&mut click, 160, 0.5));
        assert!(!shorten(&mut Vec::new(), 160, -1.0));
    }

    #[test]
    fn lengthening_leaves_an_unbroken_waveform() {
        let mut before = History::default();
        before.push(&vowel(0..320));
        let mut speech = vowel(320..480);
        assert!(lengthen(&before, &mut speech, 0.9));
        assert_eq!(speech, vowel(320..550));
    }
}
