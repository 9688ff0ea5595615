//! Tells an integrator whether a plug-in is wired correctly.

use std::{
    error::Error,
    f32::consts::TAU,
    path::Path,
    time::{Duration, Instant},
};

use super::{load, with_watchdog};
use crate::{Decoder, Encoder, Vocoder, pcm};

/// The result of one of [`check_vocoder`]'s checks.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct VocoderFinding {
    /// The name of the check, such as `round trip`.
    pub check: &'static str,
    /// Whether the check passed.
    pub passed: bool,
    /// What was measured and, after a failure, what to check.
    pub detail: String,
}

/// Loads a vocoder plug-in and puts synthetic speech through it. Later releases may add checks.
///
/// This checks the integration, not that the library implements the codec that it names. It runs
/// the library's code in this process. If it does not load, or is too slow, the other checks are
/// skipped.
#[must_use]
pub fn check_vocoder(path: &Path) -> Vec<VocoderFinding> {
    let finding = |check, outcome: Outcome| VocoderFinding {
        check,
        passed: outcome.is_ok(),
        detail: outcome.unwrap_or_else(|error| error.to_string()),
    };
    let vocoder = match load(path) {
        Ok(vocoder) => with_watchdog(vocoder),
        Err(error) => return vec![finding("loading", Err(error.into()))],
    };
    let bench = Bench::new(&*vocoder);
    let mut findings = vec![finding("loading", Ok(bench.summary()))];
    let checks: [(_, Check); _] = [
        ("coding", Bench::coding),
        ("speed", Bench::speed),
        ("frame sizes", Bench::frame_sizes),
        ("round trip", Bench::round_trip),
        ("independence", Bench::independence),
        ("damaged frames", Bench::damaged_frames),
        ("concealment", Bench::concealment),
    ];
    for (name, check) in checks {
        let outcome = check(&bench);
        let is_fatal = outcome.is_err() && matches!(name, "coding" | "speed");
        findings.push(finding(name, outcome));
        if is_fatal {
            break;
        }
    }
    findings
}

type Outcome<T = String> = Result<T, Box<dyn Error>>;
type Check<'a> = fn(&Bench<'a>) -> Outcome;

/// Speech is compared by its level over windows of this length, because a vocoder does not keep the
/// waveform.
const WINDOW: usize = pcm::millis(20);
const MAX_DELAY_WINDOWS: usize = 12;
const MIN_CORRELATION: f32 = 0.85;
const MAX_GAIN_DB: f32 = 10.0;
/// The largest share of real time for coding. One thread waits for both directions, and does all
/// other voice work.
const MAX_LOAD: f64 = 0.8;

struct Bench<'a> {
    vocoder: &'a dyn Vocoder,
    samples: usize,
    bytes: usize,
    speech: Vec<i16>,
}

impl<'a> Bench<'a> {
    fn new(vocoder: &'a dyn Vocoder) -> Self {
        let samples = pcm::samples(vocoder.frame_length());
        let speech = syllables(pcm::millis(2400).next_multiple_of(samples));
        Self { vocoder, samples, bytes: vocoder.frame_size().unwrap_or_default(), speech }
    }

    fn summary(&self) -> String {
        let (name, bytes, length) =
            (self.vocoder.name(), self.bytes, self.vocoder.frame_length().as_millis());
        format!(
            "{name}, {bytes} bytes for each {length} ms, {} bit/s",
            8000 * bytes as u128 / length
        )
    }

    fn coding(&self) -> Outcome {
        self.open()?.round_trip(&self.speech[..self.samples])?;
        Ok("an encoder and a decoder open together, and code a frame".into())
    }

    fn speed(&self) -> Outcome {
        let (mut pair, mut times) = (self.open()?, Vec::new());
        for frame in self.speech.chunks(self.samples).take(15) {
            let start = Instant::now();
            pair.round_trip(frame)?;
            times.push(start.elapsed());
        }
        times.sort_unstable();
        let median: Duration = times[times.len() / 2];
        let load = median.div_duration_f64(self.vocoder.frame_length());
        let measured = format!(
            "encoding and decoding a frame takes {median:.2?}, {:.1}% of real time",
            100.0 * load
        );
        verdict(load <= MAX_LOAD, measured, &format!("it must stay under {:.0}%", 100.0 * MAX_LOAD))
    }

    fn frame_sizes(&self) -> Outcome {
        let (coded, decoded) = self.solo_run()?;
        let bytes = used_length(&coded, self.bytes);
        let samples = used_length(&decoded, self.samples);
        let measured = format!(
            "{bytes} of {} bytes and {samples} of {} samples are written",
            self.bytes, self.samples
        );
        // A frame may end in reserved bits, but they cannot be half of it.
        verdict(
            bytes > self.bytes / 2 && samples == self.samples,
            measured,
            "check `frame_bytes` and `frame_ms`",
        )
    }

    fn round_trip(&self) -> Outcome {
        let (_, decoded) = self.solo_run()?;
        let (correlation, delay) = correlation(&self.speech, &decoded);
        let gain = 20.0 * (pcm::rms(&decoded).max(0.01) / pcm::rms(&self.speech)).log10();
        let measured = format!(
            "the envelope correlates at {correlation:.2}, at {gain:+.1} dB and about {delay:?} late"
        );
        let advice = "check the byte order, and that samples are 16-bit at 8000 Hz";
        verdict(correlation >= MIN_CORRELATION && gain.abs() <= MAX_GAIN_DB, measured, advice)
    }

    fn independence(&self) -> Outcome {
        let (first, again) = (self.solo_run()?, self.solo_run()?);
        let (mut ours, mut theirs) = (self.open()?, self.open()?);
        for (frame, other) in
            self.speech.chunks(self.samples).zip(self.speech.rchunks(self.samples))
        {
            ours.round_trip(frame)?;
            theirs.round_trip(other)?;
        }
        // A vocoder may use random excitation, so exact output is required only if two solo runs
        // were equal.
        let same = (first.0 != again.0 || first.0 == ours.coded)
            && (first.1 != again.1 || first.1 == ours.decoded)
            && correlation(&first.1, &ours.decoded).0 >= MIN_CORRELATION;
        let measured = format!(
            "a second pair of instances {} the first",
            if same { "does not disturb" } else { "disturbs" }
        );
        verdict(same, measured, "keep all state in the instance, and none in globals")
    }

    /// The decoder may refuse a damaged frame or decode it. It must recover afterwards.
    fn damaged_frames(&self) -> Outcome {
        let (mut pair, mut noise) = (self.open()?, Noise::default());
        for round in 0..20 {
            let frame: Vec<_> =
                (0..self.bytes).map(|_| [0, 0xFF, noise.next() as u8][round.min(2)]).collect();
            if let Err(error) = pair.decoder.decode(&frame, &mut vec![0; self.samples])
                && !error.to_string().starts_with("`decode` returned")
            {
                return Err(error.into());
            }
        }
        self.speech.chunks(self.samples).try_for_each(|frame| pair.round_trip(frame))?;
        let settled = pcm::millis(400);
        let (correlation, _) = correlation(&self.speech[settled..], &pair.decoded[settled..]);
        let measured = format!("after 20 frames of rubbish, speech correlates at {correlation:.2}");
        verdict(correlation >= MIN_CORRELATION, measured, "the decoder must recover by itself")
    }

    fn concealment(&self) -> Outcome {
        let mut pair = self.open()?;
        let before = &self.speech[..pcm::millis(200).next_multiple_of(self.samples)];
        before.chunks(self.samples).try_for_each(|frame| pair.round_trip(frame))?;
        let (mut frame, mut loudest) = (vec![0; self.samples], 0.0_f32);
        for _ in 0..pcm::millis(500).div_ceil(self.samples) {
            if !pair.decoder.conceal(None, &mut frame)? {
                return Ok("left to the terminal".into());
            }
            loudest = loudest.max(pcm::rms(&frame));
        }
        let speech = envelope(&pair.decoded).into_iter().fold(1.0, f32::max);
        let (peak, end) = (loudest / speech, pcm::rms(&frame) / speech);
        let measured = format!(
            "a loss of 500 ms peaks at {:.0}% of the speech and ends at {:.0}%",
            100.0 * peak,
            100.0 * end
        );
        verdict(peak <= 2.0 && end <= 0.5, measured, "it must fade, or leave `conceal` NULL")
    }

    fn open(&self) -> Outcome<Pair> {
        let parameters = self.vocoder.parameters();
        let (encoder, decoder) =
            (self.vocoder.encoder(parameters)?, self.vocoder.decoder(parameters)?);
        Ok(Pair { encoder, decoder, bytes: self.bytes, coded: Vec::new(), decoded: Vec::new() })
    }

    /// The test speech, encoded and then decoded, with no other instance open.
    fn solo_run(&self) -> Outcome<(Vec<u8>, Vec<i16>)> {
        let mut pair = self.open()?;
        self.speech.chunks(self.samples).try_for_each(|frame| pair.round_trip(frame))?;
        Ok((pair.coded, pair.decoded))
    }
}

/// An encoder that feeds a decoder, and all that has passed through them.
struct Pair {
    encoder: Box<dyn Encoder>,
    decoder: Box<dyn Decoder>,
    bytes: usize,
    coded: Vec<u8>,
    decoded: Vec<i16>,
}

impl Pair {
    fn round_trip(&mut self, speech: &[i16]) -> Outcome<()> {
        let (mut coded, mut decoded) = (vec![0; self.bytes], vec![0; speech.len()]);
        self.encoder.encode(speech, &mut coded)?;
        self.decoder.decode(&coded, &mut decoded)?;
        self.coded.extend(coded);
        self.decoded.extend(decoded);
        Ok(())
    }
}

fn verdict(passed: bool, measured: String, advice: &str) -> Outcome {
    if passed { Ok(measured) } else { Err(format!("{measured}: {advice}").into()) }
}

/// The number of leading positions in a frame up to the last one that was ever non-zero.
fn used_length<T: Default + PartialEq>(frames: &[T], length: usize) -> usize {
    let last = |frame: &[T]| frame.iter().rposition(|value| *value != T::default());
    frames.chunks(length).filter_map(last).max().map_or(0, |at| at + 1)
}

fn envelope(speech: &[i16]) -> Vec<f32> {
    speech.chunks_exact(WINDOW).map(pcm::rms).collect()
}

/// The best correlation of the two envelopes, and the delay that gives it.
fn correlation(input: &[i16], decoded: &[i16]) -> (f32, Duration) {
    let (input, decoded) = (envelope(input), envelope(decoded));
    let centred = |values: &[f32]| {
        let mean = values.iter().sum::<f32>() / values.len() as f32;
        values.iter().map(|value| value - mean).collect::<Vec<_>>()
    };
    let dot = |one: &[f32], other: &[f32]| one.iter().zip(other).map(|(a, b)| a * b).sum::<f32>();
    let at_delay = |delay: usize| {
        let (input, decoded) = (centred(&input[..input.len() - delay]), centred(&decoded[delay..]));
        let scale = (dot(&input, &input).sqrt() * dot(&decoded, &decoded).sqrt()).max(1.0);
        (dot(&input, &decoded) / scale, pcm::duration(delay * WINDOW))
    };
    (0..=MAX_DELAY_WINDOWS).map(at_delay).max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default()
}

/// Vowels of uneven length and loudness on a gliding pitch, with pauses between them.
fn syllables(length: usize) -> Vec<i16> {
    /// Milliseconds of sound and of pause, loudness, and the first two formants.
    const SYLLABLES: [(usize, usize, f32, [f32; 2]); 6] = [
        (320, 80, 1.0, [700.0, 1200.0]),
        (160, 160, 0.4, [300.0, 2200.0]),
        (400, 60, 0.8, [500.0, 900.0]),
        (140, 240, 1.0, [550.0, 1800.0]),
        (260, 100, 0.3, [350.0, 800.0]),
        (200, 280, 0.7, [700.0, 1200.0]),
    ];
    let (mut speech, mut noise, mut phase) = (Vec::new(), Noise::default(), 0.0);
    for (sound, pause, loudness, formants) in SYLLABLES {
        let samples = pcm::millis(sound);
        speech.extend((0..samples).map(|at| {
            let progress = at as f32 / samples as f32;
            let pitch = 150.0 - 40.0 * progress;
            phase = (phase + TAU * pitch / pcm::SAMPLE_RATE as f32) % TAU;
            let resonance = |hertz: f32| {
                formants.iter().map(|it| 1.0 / (1.0 + ((hertz - it) / 120.0).powi(2))).sum::<f32>()
            };
            let voice: f32 =
                (1..=22).map(|n| n as f32).map(|n| resonance(n * pitch) * (n * phase).sin()).sum();
            (3500.0 * loudness * (progress * TAU / 2.0).sin().sqrt() * voice) as i16
                + noise.next() / 1024
        }));
        speech.extend((0..pcm::millis(pause)).map(|_| noise.next() / 1024));
    }
    speech.resize(length, 0);
    speech
}

/// Pseudo-random noise with a fixed seed, so that the findings are reproducible.
#[derive(Default)]
struct Noise(u32);

impl Noise {
    fn next(&mut self) -> i16 {
        self.0 = self.0.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        (self.0 >> 16) as i16
    }
}
