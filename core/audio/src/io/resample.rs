//! Conversion between sample rates.

use std::ops::RangeInclusive;

use rubato::{
    Async, FixedAsync, Resampler as _, SincInterpolationParameters, SincInterpolationType,
    WindowFunction, audioadapter_buffers::direct::InterleavedSlice,
};

/// The sample rates that can be converted.
pub(super) const RATES: RangeInclusive<u32> = 4000..=384_000;

/// The filter's length in samples of the lower rate: 3 ms of delay at 8000 Hz, and flat to 3400 Hz.
const TAPS: u32 = 48;

/// Converts a mono stream, and compensates for the filter's delay. With equal rates, samples are
/// unchanged.
pub(super) struct Resampler {
    filter: Option<Filter>,
}

struct Filter {
    sinc: Async<f32>,
    from: u32,
    to: u32,
    input: Vec<f32>,
    output: Vec<f32>,
    /// The filter's delay, in output samples.
    delay: usize,
    /// Output still to be dropped, to undo the filter's delay.
    skip: usize,
    taken: u64,
    given: u64,
}

impl Resampler {
    /// Both rates are in [`RATES`].
    pub(super) fn new(from: u32, to: u32) -> Self {
        Self { filter: (from != to).then(|| Filter::new(from, to)) }
    }

    /// Appends to `output` all the samples that can be computed from the input so far.
    pub(super) fn convert(&mut self, input: &[i16], output: &mut Vec<i16>) {
        match &mut self.filter {
            None => output.extend_from_slice(input),
            Some(filter) => {
                filter.taken += input.len() as u64;
                input.iter().for_each(|&sample| filter.push(sample, output));
            }
        }
    }

    /// Appends what the filter still holds, and resets it.
    pub(super) fn flush(&mut self, output: &mut Vec<i16>) {
        let Some(filter) = &mut self.filter else { return };
        let due = (filter.taken * u64::from(filter.to)).div_ceil(filter.from.into());
        let end = output.len() + due.saturating_sub(filter.given) as usize;
        while output.len() < end {
            filter.push(0, output);
        }
        output.truncate(end);
        filter.reset();
    }
}

impl Filter {
    fn new(from: u32, to: u32) -> Self {
        let lower = from.min(to);
        let taps = (TAPS * from / lower).next_multiple_of(8) as usize;
        let parameters = SincInterpolationParameters::new(taps, WindowFunction::Blackman)
            .f_cutoff(0.95)
            .oversampling_factor((128 * lower / from).max(8) as usize)
            .interpolation(SincInterpolationType::Linear);
        let ratio = f64::from(to) / f64::from(from);
        let millisecond = from as usize / 1000;
        let sinc = Async::new_sinc(ratio, 1.0, &parameters, millisecond, 1, FixedAsync::Input)
            .expect("both rates are in RATES");
        let (input, output) =
            (Vec::with_capacity(millisecond), vec![0.0; sinc.output_frames_max()]);
        // rubato's own figure is rounded down, and ignores that the first output sample is one step
        // late.
        let delay = (taps as f64 * ratio / 2.0).round() as usize - 1;
        Self { sinc, from, to, input, output, delay, skip: delay, taken: 0, given: 0 }
    }

    fn reset(&mut self) {
        self.sinc.reset();
        self.input.clear();
        (self.skip, self.taken, self.given) = (self.delay, 0, 0);
    }

    fn push(&mut self, sample: i16, output: &mut Vec<i16>) {
        self.input.push(sample.into());
        if self.input.len() < self.sinc.input_frames_next() {
            return;
        }
        let room = self.output.len();
        let source = InterleavedSlice::new(&self.input, 1, self.input.len())
            .expect("the size is the slice's own");
        let mut target = InterleavedSlice::new_mut(&mut self.output, 1, room)
            .expect("the size is the slice's own");
        let (_, made) = self
            .sinc
            .process_into_buffer(&source, &mut target, None)
            .expect("the filter chose both sizes");
        self.input.clear();
        let skipped = made.min(self.skip);
        self.skip -= skipped;
        self.given += (made - skipped) as u64;
        output.extend(self.output[skipped..made].iter().map(|sample| sample.round() as i16));
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;

    const COMMON: [u32; 9] =
        [4000, 11_025, 16_000, 22_050, 32_000, 44_100, 48_000, 96_000, 384_000];

    fn convert(from: u32, to: u32, input: &[i16]) -> Vec<i16> {
        let (mut resampler, mut output) = (Resampler::new(from, to), Vec::new());
        input.chunks(333).for_each(|piece| resampler.convert(piece, &mut output));
        resampler.flush(&mut output);
        output
    }

    fn level_after(hertz: f64, from: u32, to: u32) -> f64 {
        let tone = (0..from / 5)
            .map(|n| (10_000.0 * (TAU * hertz * f64::from(n) / f64::from(from)).sin()) as i16);
        let output = convert(from, to, &tone.collect::<Vec<_>>());
        let middle = &output[output.len() / 4..output.len() * 3 / 4];
        let power =
            middle.iter().map(|&it| f64::from(it).powi(2)).sum::<f64>() / middle.len() as f64;
        (2.0 * power).sqrt() / 10_000.0
    }

    #[test]
    fn resampling_keeps_length_and_timing() {
        for (from, to) in COMMON.into_iter().flat_map(|rate| [(rate, 8000), (8000, rate)]) {
            let mut input = vec![10_000; from as usize / 5];
            input[from as usize / 25..from as usize * 2 / 25].fill(0);
            let output = convert(from, to, &input);
            assert_eq!(output.len(), to as usize / 5);
            let edge = output.iter().skip(2).position(|&it| it < 5000).unwrap() + 2;
            let error = edge as f64 / f64::from(to) - 0.04;
            assert!(
                error.abs() <= 1.0 / f64::from(from.min(to)) + 1e-9,
                "{from} to {to}: {error} s"
            );
            assert!(output[0] > 4000, "{from} to {to} starts with {}", output[0]);
        }
    }

    #[test]
    fn the_speech_band_passes_without_aliasing() {
        for rate in [16_000, 44_100, 48_000] {
            for hertz in [300.0, 1000.0, 3400.0] {
                assert!(
                    (level_after(hertz, rate, 8000) - 1.0).abs() < 0.02,
                    "{hertz} Hz from {rate}"
                );
                assert!(
                    (level_after(hertz, 8000, rate) - 1.0).abs() < 0.02,
                    "{hertz} Hz to {rate}"
                );
            }
            assert!(level_after(4600.0, rate, 8000) < 0.001);
        }
    }
}
