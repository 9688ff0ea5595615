//! The speech of a chaos run. Each cycle of 10 samples names its burst and its frame, so a frame can
//! be recognised at the loudspeaker, after decryption, transcoding and time stretching.

use crate::speech::{FRAME, LEVELS, level};

/// A cycle is these digits as positive levels, and then the same digits as negative levels.
const DIGITS: usize = 5;
const CYCLE: usize = 2 * DIGITS;
/// The most frames of one burst that can be told apart: about 160 s.
const MAX_FRAMES: usize = 1 << 13;

/// One 20 ms frame of one burst.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct FrameId {
    /// The burst's index in the run.
    pub(super) burst: usize,
    pub(super) frame: usize,
}

/// Fills `samples` with a burst's speech, from sample `from` on.
pub(super) fn write(burst: usize, from: usize, samples: &mut [i16]) {
    for (sample, index) in samples.iter_mut().zip(from..) {
        let number = burst * MAX_FRAMES + index / FRAME % MAX_FRAMES;
        let digit = (number >> (LEVELS.ilog2() as usize * (index % DIGITS))) % LEVELS;
        *sample = if index % CYCLE < DIGITS { level(digit) } else { -level(digit) };
    }
}

/// The frames of which `samples` hold a whole cycle, in order.
pub(super) fn read(mut samples: &[i16]) -> impl Iterator<Item = FrameId> {
    std::iter::from_fn(move || {
        loop {
            let cycle: &[i16; CYCLE] = samples.first_chunk()?;
            let Some(number) = number_in(cycle) else {
                samples = &samples[1..];
                continue;
            };
            while let Some(rest) = samples.strip_prefix(cycle) {
                samples = rest;
            }
            return Some(FrameId { burst: number / MAX_FRAMES, frame: number % MAX_FRAMES });
        }
    })
}

fn number_in(cycle: &[i16; CYCLE]) -> Option<usize> {
    (0..DIGITS).rev().try_fold(0, |number, place| {
        let sample = Some(cycle[place]).filter(|&it| it > 0 && -it == cycle[place + DIGITS])?;
        Some(number * LEVELS + (0..LEVELS).find(|&digit| level(digit) == sample)?)
    })
}
