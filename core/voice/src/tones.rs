//! The signal tones, and the filter that keeps them out of the microphone.
//!
//! Muting the microphone during a tone would cut the first word. So every tone uses only two pure
//! frequencies, with a fade at each edge, and two narrow notch filters remove just those.

use std::{
    collections::VecDeque,
    f32::consts::{PI, TAU},
    time::{Duration, Instant},
};

use epoc_audio::pcm::{self, SAMPLE_RATE, millis};
use epoc_engine::voice::Tone;

const AMPLITUDE: f32 = 6000.0;
const FADE_LENGTH: usize = millis(30);
/// The longest echo path: from our output, through a headset and the air, to our input.
const ECHO_DELAY: Duration = Duration::from_millis(400);
/// The width of a notch as a fraction of its frequency: about three semitones.
const NOTCH_WIDTH: f32 = 1.0 / 6.0;

#[derive(Debug, Clone, Copy)]
enum Pitch {
    Low,
    High,
}

impl Pitch {
    const ALL: [Self; 2] = [Self::Low, Self::High];

    fn radians_per_sample(self) -> f32 {
        let hertz = match self {
            Self::Low => 480.0,
            Self::High => 1440.0,
        };
        TAU * hertz / SAMPLE_RATE as f32
    }
}

/// A pitch, or `None` for silence, and its length in milliseconds.
type Note = (Option<Pitch>, usize);

fn notes(tone: Tone) -> &'static [Note] {
    const LOW: Option<Pitch> = Some(Pitch::Low);
    const HIGH: Option<Pitch> = Some(Pitch::High);
    match tone {
        Tone::TalkPermit => &[(HIGH, 80), (None, 10), (HIGH, 80)],
        Tone::Deny => &[(LOW, 180), (None, 60), (LOW, 180)],
        Tone::TalkTimeWarning => &[(HIGH, 250)],
        Tone::TimeOut => &[(HIGH, 150), (LOW, 450)],
        Tone::Emergency => {
            &[(HIGH, 120), (LOW, 120), (HIGH, 120), (LOW, 120), (HIGH, 120), (LOW, 120)]
        }
    }
}

/// The tones that wait for the loudspeaker, each at most once.
#[derive(Debug, Default)]
pub(crate) struct Tones {
    queue: VecDeque<Tone>,
    note: usize,
    sample: usize,
    /// For each pitch, when it was last given to the loudspeaker.
    last_played: [Option<Instant>; 2],
}

impl Tones {
    pub(crate) fn play(&mut self, tone: Tone) {
        // A tone that gives the floor's state replaces the queued tones, because only the newest
        // state is true. An emergency tone is never cut.
        let is_floor_state = |tone| matches!(tone, Tone::TalkPermit | Tone::Deny | Tone::TimeOut);
        if is_floor_state(tone) && !self.queue.contains(&Tone::Emergency) {
            self.stop();
        }
        if !self.queue.contains(&tone) {
            self.queue.push_back(tone);
        }
    }

    pub(crate) fn stop(&mut self) {
        self.queue.clear();
        (self.note, self.sample) = (0, 0);
    }

    pub(crate) fn is_silent(&self) -> bool {
        self.queue.is_empty()
    }

    /// Adds the tones to `out`.
    pub(crate) fn mix(&mut self, now: Instant, out: &mut [i16]) {
        let end = now.checked_add(pcm::duration(out.len()));
        for slot in out {
            let Some(notes) = self.queue.front().copied().map(notes) else { return };
            let (pitch, length) = notes[self.note];
            let length = millis(length);
            if let Some(pitch) = pitch {
                let edge = self.sample.min(length - self.sample).min(FADE_LENGTH) as f32
                    / FADE_LENGTH as f32;
                let envelope = (1.0 - (PI * edge).cos()) / 2.0;
                let wave = (pitch.radians_per_sample() * self.sample as f32).sin();
                *slot = slot.saturating_add((AMPLITUDE * envelope * wave) as i16);
                self.last_played[pitch as usize] = end;
            }
            self.sample = (self.sample + 1) % length;
            if self.sample == 0 {
                self.note = (self.note + 1) % notes.len();
                if self.note == 0 {
                    self.queue.pop_front();
                }
            }
        }
    }

    pub(crate) fn echoes(&self, now: Instant) -> Echoes {
        let is_recent = |at| now.saturating_duration_since(at) < ECHO_DELAY;
        Echoes(self.last_played.map(|at| at.is_some_and(is_recent)))
    }
}

/// For each pitch, whether its echo may be reaching the microphone.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Echoes([bool; 2]);

/// Notch filters that remove the echo of our tones. With no echo, speech is unchanged.
#[derive(Debug, Default)]
pub(crate) struct ToneFilter([[f32; 2]; 2]);

impl ToneFilter {
    pub(crate) fn apply(&mut self, echoes: Echoes, speech: &mut [i16]) {
        for ((pitch, echoing), memory) in Pitch::ALL.into_iter().zip(echoes.0).zip(&mut self.0) {
            if !echoing {
                *memory = [0.0; 2];
                continue;
            }
            // The notch subtracts the output of a resonator whose gain at this pitch is one.
            let width = (pitch.radians_per_sample() * NOTCH_WIDTH / 2.0).tan();
            let damping = (1.0 - width) / (1.0 + width);
            let tuning = (1.0 + damping) * pitch.radians_per_sample().cos();
            for sample in &mut *speech {
                let input = f32::from(*sample);
                let state = input + tuning * memory[0] - damping * memory[1];
                *sample = (input - (1.0 - damping) / 2.0 * (state - memory[1])) as i16;
                *memory = [state, memory[0]];
            }
        }
    }
}
