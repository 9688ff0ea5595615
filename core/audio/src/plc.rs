//! Packet loss concealment (PLC), for codecs that have none of their own.

use crate::{
    pcm::{correlation, cross_fade, millis},
    pitch::{History, PERIODS, SPLICE, best_period},
};

/// Conceals lost speech by repeating the last pitch period while fading out, like ITU-T G.711
/// appendix I but with no added delay.
#[derive(Debug, Default)]
pub(crate) struct PacketLossConcealer {
    history: History,
    period: usize,
    /// The samples concealed since the last real one.
    concealed: usize,
}

impl PacketLossConcealer {
    const FULL_VOLUME: usize = millis(10);
    const FADE: usize = millis(50);

    /// Records real speech. After a loss, cross-fades it in from the concealed waveform.
    pub(crate) fn observe(&mut self, speech: &mut [i16]) {
        if self.concealed > 0 {
            let splice = SPLICE.min(speech.len());
            for (at, sample) in speech[..splice].iter_mut().enumerate() {
                *sample = cross_fade(self.next_sample(), *sample, at, splice);
            }
            self.concealed = 0;
        }
        self.history.push(speech);
    }

    pub(crate) fn conceal(&mut self, speech: &mut [i16]) {
        if self.concealed == 0 {
            let window = millis(15);
            let recent = self.history.last(window);
            let fit = |period| correlation(recent, &self.history.last(window + period)[..window]);
            self.period = best_period(PERIODS, 0.0, fit).unwrap_or(*PERIODS.end());
        }
        speech.fill_with(|| self.next_sample());
    }

    fn next_sample(&mut self) -> i16 {
        let (earlier, last) = self.history.last(2 * self.period).split_at(self.period);
        let (at, edge) = (self.concealed % self.period, self.period / 4);
        let mut sample = f32::from(last[at]);
        // The end of the repeated period does not match its start, so the step is spread over a
        // quarter period.
        if at < edge {
            let step = f32::from(last[self.period - 1]) - f32::from(earlier[self.period - 1]);
            sample += step * (edge - at) as f32 / (edge + 1) as f32;
        }
        let faded = self.concealed.saturating_sub(Self::FULL_VOLUME) as f32 / Self::FADE as f32;
        self.concealed = self.concealed.saturating_add(1);
        (sample * (1.0 - faded).max(0.0)) as i16
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pitch::tests::vowel;

    #[test]
    fn concealment_continues_the_waveform_then_fades_out() {
        let mut concealer = PacketLossConcealer::default();
        concealer.observe(&mut vowel(0..320));
        let mut concealed = [1; 640];
        concealer.conceal(&mut concealed);
        assert_eq!(concealed[..80], vowel(320..400));
        assert!(correlation(&concealed[80..240], &vowel(400..560)) > 0.95);
        assert_eq!(concealed[480..], [0; 160]);
    }
}
