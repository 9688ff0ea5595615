//! Lengthening and shortening speech by whole pitch periods, which keeps its pitch.

use std::ops::RangeInclusive;

use crate::pcm::{blend, likeness, millis};

/// Pitch from 400 Hz down to 67 Hz.
const PERIODS: RangeInclusive<usize> = 20..=120;
/// How much waveform is compared in looking for a period.
const WINDOW: usize = millis(8);
/// The length of the cross-fade that hides a splice.
const SPLICE: usize = millis(4);
const REMEMBERED: usize = millis(35);

/// The speech that was played last.
#[derive(Debug, Clone)]
pub struct History([i16; REMEMBERED]);

impl Default for History {
    fn default() -> Self {
        Self([0; REMEMBERED])
    }
}

impl History {
    /// Appends `speech`.
    pub fn push(&mut self, speech: &[i16]) {
        let fresh = &speech[speech.len().saturating_sub(REMEMBERED)..];
        self.0.copy_within(fresh.len().., 0);
        self.0[REMEMBERED - fresh.len()..].copy_from_slice(fresh);
    }

    fn last(&self, samples: usize) -> &[i16] {
        &self.0[REMEMBERED - samples..]
    }
}

/// Removes whole periods of at most `limit` samples from the start of `speech`, if its waveform
/// repeats with at least the likeness `least`. Returns whether it did.
pub fn shorten(speech: &mut Vec<i16>, limit: usize, least: f32) -> bool {
    let window = WINDOW.min(speech.len() / 2);
    let longest = limit.min(speech.len() - window).min(*PERIODS.end());
    let fit = |period: usize| likeness(&speech[..window], &speech[period..period + window]);
    // Every shorter period has a multiple in the upper half, and fewer splices sound better.
    let Some(period) = best_period((longest / 2).max(*PERIODS.start())..=longest, least, fit)
    else {
        return false;
    };
    let splice = SPLICE.min(window);
    for at in 0..splice {
        speech[period + at] = blend(speech[at], speech[period + at], at, splice);
    }
    speech.drain(..period);
    true
}

/// Plays the last period of `before` once more at the start of `speech`, if the two have at least
/// the likeness `least`. Returns whether it did.
pub fn lengthen(before: &History, speech: &mut Vec<i16>, least: f32) -> bool {
    let window = WINDOW.min(speech.len());
    let fit = |period: usize| likeness(&speech[..window], &before.last(period)[..window]);
    let Some(period) = best_period(WINDOW..=*PERIODS.end(), least, fit) else { return false };
    let length = speech.len();
    speech.resize(length + period, 0);
    speech.copy_within(..length, period);
    speech[..period].copy_from_slice(before.last(period));
    let splice = SPLICE.min(window);
    for at in 0..splice {
        speech[at] = blend(speech[period + at], speech[at], at, splice);
    }
    true
}

/// Covers for lost speech by repeating the last pitch period while fading out, in the manner of
/// ITU-T G.711 appendix I but with no added delay.
#[derive(Debug, Default)]
pub(crate) struct Concealer {
    history: History,
    period: usize,
    /// Samples made up since the last real one.
    made: usize,
}

impl Concealer {
    const FULL_VOLUME: usize = millis(10);
    const FADE: usize = millis(50);

    /// Takes note of real speech. After a loss, fades it in from the made-up waveform.
    pub(crate) fn pass(&mut self, speech: &mut [i16]) {
        if self.made > 0 {
            let splice = SPLICE.min(speech.len());
            for (at, sample) in speech[..splice].iter_mut().enumerate() {
                *sample = blend(self.next_sample(), *sample, at, splice);
            }
            self.made = 0;
        }
        self.history.push(speech);
    }

    pub(crate) fn conceal(&mut self, speech: &mut [i16]) {
        if self.made == 0 {
            let window = millis(15);
            let recent = self.history.last(window);
            let fit = |period| likeness(recent, &self.history.last(window + period)[..window]);
            self.period = best_period(PERIODS, 0.0, fit).unwrap_or(*PERIODS.end());
        }
        speech.fill_with(|| self.next_sample());
    }

    fn next_sample(&mut self) -> i16 {
        let (earlier, last) = self.history.last(2 * self.period).split_at(self.period);
        let (at, edge) = (self.made % self.period, self.period / 4);
        let mut sample = f32::from(last[at]);
        // The loop's end does not quite meet its start: spread the step over a quarter period.
        if at < edge {
            let step = f32::from(last[self.period - 1]) - f32::from(earlier[self.period - 1]);
            sample += step * (edge - at) as f32 / (edge + 1) as f32;
        }
        let faded = self.made.saturating_sub(Self::FULL_VOLUME) as f32 / Self::FADE as f32;
        self.made = self.made.saturating_add(1);
        (sample * (1.0 - faded).max(0.0)) as i16
    }
}

/// The period that fits best, if that is at least `least`. Of two that fit alike, the longer.
fn best_period(
    periods: RangeInclusive<usize>,
    least: f32,
    fit: impl Fn(usize) -> f32,
) -> Option<usize> {
    let best = periods.map(|period| (period, fit(period))).max_by(|a, b| a.1.total_cmp(&b.1));
    best.filter(|&(_, fit)| fit >= least).map(|(period, _)| period)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A vowel with a period of 70 samples.
    fn vowel(range: std::ops::Range<usize>) -> Vec<i16> {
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

    #[test]
    fn concealment_continues_the_waveform_then_dies_away() {
        let mut concealer = Concealer::default();
        concealer.pass(&mut vowel(0..320));
        let mut made = [1; 640];
        concealer.conceal(&mut made);
        assert_eq!(made[..80], vowel(320..400));
        assert!(likeness(&made[80..240], &vowel(400..560)) > 0.95);
        assert_eq!(made[480..], [0; 160]);
    }
}
