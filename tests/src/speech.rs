//! A test signal in which each 20 ms frame encodes its own number, so that a test can tell exactly
//! what was lost or repeated. Only G.711 and the radio's PCM preserve the numbers.

use std::time::Duration;

use epoc_audio::Codecs;
use epoc_wire::media::Format;

/// The samples in a frame.
pub const FRAME: usize = 160;
/// How long a frame lasts.
pub const FRAME_TIME: Duration = Duration::from_millis(20);
/// Frame numbers wrap here, after about 20 s.
pub const FRAMES: usize = LEVELS * LEVELS;
pub(crate) const LEVELS: usize = 32;

/// The sample at `index`: a square wave, whose amplitude in each half of a frame encodes one digit.
pub(crate) fn sample(index: usize) -> i16 {
    let frame = index / FRAME % FRAMES;
    let digit = if index % FRAME < FRAME / 2 { frame % LEVELS } else { frame / LEVELS };
    if index % 8 < 4 { level(digit) } else { -level(digit) }
}

/// The first `frames` frames of the signal.
pub fn recording(frames: usize) -> Vec<i16> {
    (0..frames * FRAME).map(sample).collect()
}

/// The numbers of the whole frames in a packet.
pub(crate) fn frames_in(codecs: &Codecs, format: &Format, payload: &[u8]) -> Vec<usize> {
    let mut samples = Vec::new();
    if ["PCMA", "L16"].contains(&format.name.as_str())
        && codecs.decoder(format).and_then(|mut it| it.decode(payload, &mut samples)).is_err()
    {
        return Vec::new();
    }
    let digit = |sample: i16| (0..LEVELS).find(|&digit| level(digit) == sample.saturating_abs());
    let number = |frame: &[i16]| Some(digit(frame[0])? + LEVELS * digit(frame[FRAME - 1])?);
    samples.chunks_exact(FRAME).filter_map(number).collect()
}

/// The amplitude of a digit: one of 32 values, in two loud segments, that A-law encodes exactly.
pub(crate) fn level(digit: usize) -> i16 {
    (((digit % 16) as i16 * 16) + 0x108) << (4 + digit / 16)
}
