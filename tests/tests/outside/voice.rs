//! Test tones that can be recognised after a codec, whatever the delay and even if the machine stalls.

use std::{f32::consts::TAU, path::PathBuf};

use epoc_audio::io::write_wav;
use tempfile::TempDir;

const RATE: usize = 8000;
/// In hertz. None is a multiple of another.
const NOTES: [f32; 6] = [520.0, 1180.0, 760.0, 1420.0, 340.0, 940.0];
const NOTE_SAMPLES: usize = RATE * 2 / 5;
const WINDOW: usize = RATE / 50;
/// How many windows of a note must arrive: a fifth of them.
const ENOUGH: usize = NOTE_SAMPLES / WINDOW / 5;

/// A WAV file of [`NOTES`], between silences in which a call can start and end.
pub(crate) struct Tune(TempDir);

impl Tune {
    pub(crate) fn new() -> Self {
        let note =
            |hertz| (0..NOTE_SAMPLES).map(move |at| (8000.0 * phase(hertz, at).sin()) as i16);
        let pcm: Vec<_> =
            [&[0.0; 2][..], &NOTES, &[0.0; 2]].concat().into_iter().flat_map(note).collect();
        let tune = Self(TempDir::new().unwrap());
        write_wav(&tune.path(), &pcm).unwrap();
        tune
    }

    pub(crate) fn path(&self) -> PathBuf {
        self.0.path().join("tune.wav")
    }

    /// The setting that makes it a terminal's microphone.
    pub(crate) fn input(&self) -> String {
        format!("wav:{}", self.path().display())
    }

    /// Whether 16-bit little-endian audio holds every note, in order, and no other.
    pub(crate) fn is_in(audio: &[u8]) -> bool {
        let pcm: Vec<_> = audio.as_chunks().0.iter().map(|&it| i16::from_le_bytes(it)).collect();
        let windows: Vec<_> = pcm.chunks_exact(WINDOW).filter_map(note_of).collect();
        let runs = windows.chunk_by(|a, b| a == b).filter(|run| run.len() >= ENOUGH);
        let mut heard: Vec<_> = runs.map(|run| run[0]).collect();
        heard.dedup();
        heard == NOTES
    }
}

/// The note that has most of the window's energy, if it is loud.
fn note_of(window: &[i16]) -> Option<f32> {
    let samples = || window.iter().map(|&sample| f32::from(sample));
    let energy: f32 = samples().map(|sample| sample * sample).sum();
    let is_loud = energy / WINDOW as f32 > 2000.0 * 2000.0;
    NOTES.into_iter().filter(|_| is_loud).find(|&hertz| {
        let along = |wave: fn(f32) -> f32| -> f32 {
            samples().enumerate().map(|(at, sample)| sample * wave(phase(hertz, at))).sum()
        };
        2.0 * along(f32::sin).hypot(along(f32::cos)).powi(2) / WINDOW as f32 > 0.7 * energy
    })
}

fn phase(hertz: f32, sample: usize) -> f32 {
    TAU * hertz * sample as f32 / RATE as f32
}
