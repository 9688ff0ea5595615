//! A test signal that shows whether its start, middle and end arrived.

use std::f32::consts::TAU;

use epoc_audio::pcm::{SAMPLE_RATE, millis};

/// Each note is the formant of a vowel, since a vocoder does not keep a pure tone.
const NOTES: [f32; 5] = [400.0, 1000.0, 1600.0, 700.0, 1300.0];
const PITCH: f32 = 100.0;
const NOTE: usize = millis(300);
const WINDOW: usize = millis(20);

pub(crate) fn melody() -> Vec<i16> {
    let vowel = |formant: f32, at| {
        let harmonics = (1..=30_u8).map(|n| PITCH * f32::from(n));
        let sound = |hertz: f32| angle(hertz, at).sin() / (1.0 + (hertz - formant).abs() / 40.0);
        (6000.0 * harmonics.map(sound).sum::<f32>()) as i16
    };
    NOTES.into_iter().flat_map(|formant| (0..NOTE).map(move |at| vowel(formant, at))).collect()
}

/// Asserts that every note was heard, in order, each for at least `least_ms` of its 300.
#[track_caller]
pub(crate) fn assert_heard(pcm: &[i16], least_ms: usize) {
    let notes: Vec<_> = pcm.chunks_exact(WINDOW).filter_map(note_in).collect();
    let mut rest = notes.iter();
    let whole = (0..NOTES.len()).all(|note| {
        rest.by_ref().filter(|&&it| it == note).nth(millis(least_ms) / WINDOW - 1).is_some()
    });
    assert!(whole, "the notes heard, 20 ms each: {notes:?}");
}

fn note_in(window: &[i16]) -> Option<usize> {
    let amplitude = |hertz| {
        let along = |wave: fn(f32) -> f32| -> f32 {
            window.iter().enumerate().map(|(at, &it)| f32::from(it) * wave(angle(hertz, at))).sum()
        };
        2.0 * along(f32::sin).hypot(along(f32::cos)) / WINDOW as f32
    };
    let loudest = NOTES.map(amplitude).into_iter().enumerate().max_by(|a, b| a.1.total_cmp(&b.1));
    loudest.filter(|&(_, amplitude)| amplitude > 1500.0).map(|(note, _)| note)
}

fn angle(hertz: f32, at: usize) -> f32 {
    TAU * hertz * at as f32 / SAMPLE_RATE as f32
}
