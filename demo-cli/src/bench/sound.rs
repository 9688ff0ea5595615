//! Virtual microphones and loudspeakers, connected to the terminals through `HostAudio`.

use std::{
    io,
    sync::{Arc, Mutex, MutexGuard, PoisonError, Weak},
    thread,
    time::{Duration, Instant},
};

use epoc::{HostAudio, HostLoudspeaker, HostMicrophone};

use crate::console;

pub(crate) const RATE: u32 = 8000;
const BLOCK: usize = 80;
/// The sample level that marks the start of a beep. Silence is far below it, and the beep far
/// above.
const AUDIBLE: u16 = 1000;

/// Reads and writes every headset's samples, 10 ms at a time, until it is dropped.
pub(crate) struct VirtualSoundDevice(Arc<Mutex<Vec<Headset>>>);

/// One terminal's microphone and loudspeaker.
#[derive(Clone)]
pub(crate) struct Headset(Arc<Mutex<State>>);

struct State {
    microphone: HostMicrophone,
    loudspeaker: HostLoudspeaker,
    /// The samples for the microphone, and how many of them the terminal has taken.
    speech: Vec<i16>,
    spoken: usize,
    /// What the loudspeaker has played.
    played: Vec<i16>,
    /// When the speech, and the loudspeaker's output, first became audible.
    speech_began: Option<Instant>,
    played_began: Option<Instant>,
}

impl VirtualSoundDevice {
    pub(crate) fn start() -> io::Result<Self> {
        let headsets = Arc::default();
        let weak = Arc::downgrade(&headsets);
        console::spawn("sound", move || run_clock(&weak))?;
        Ok(Self(headsets))
    }

    /// Creates a headset, and the `HostAudio` that connects it to a terminal.
    pub(crate) fn add_headset(&self) -> (Headset, HostAudio) {
        let audio = HostAudio::new(RATE).expect("8000 Hz is the terminal's own rate");
        let headset = Headset(Arc::new(Mutex::new(State {
            microphone: audio.microphone(),
            loudspeaker: audio.loudspeaker(),
            speech: Vec::new(),
            spoken: 0,
            played: Vec::new(),
            speech_began: None,
            played_began: None,
        })));
        lock(&self.0).push(headset.clone());
        (headset, audio)
    }
}

impl Headset {
    /// Feeds these samples to the microphone as soon as it is open. Silence follows.
    pub(crate) fn say(&self, speech: &[i16]) {
        let mut state = lock(&self.0);
        (state.speech, state.spoken, state.speech_began) = (speech.to_vec(), 0, None);
    }

    /// How many samples of the speech the terminal has taken.
    pub(crate) fn spoken(&self) -> usize {
        lock(&self.0).spoken
    }

    /// Whether the loudspeaker has been silent for 100 ms.
    pub(crate) fn is_quiet(&self) -> bool {
        lock(&self.0).played.iter().rev().take(10 * BLOCK).all(|&sample| sample == 0)
    }

    /// Takes the samples played since the last call, including silence.
    pub(crate) fn take_played(&self) -> Vec<i16> {
        let mut state = lock(&self.0);
        state.played_began = None;
        std::mem::take(&mut state.played)
    }

    /// The delay from this headset's microphone to the `listener`'s loudspeaker.
    pub(crate) fn delay_to(&self, listener: &Self) -> Option<Duration> {
        let began = lock(&self.0).speech_began?;
        lock(&listener.0).played_began?.checked_duration_since(began)
    }
}

impl State {
    /// The microphone gives the 10 ms before `now`, and the loudspeaker plays the 10 ms after it.
    fn tick(&mut self, now: Instant) {
        let mut block = [0; BLOCK];
        let rest = self.speech.iter().skip(self.spoken);
        block.iter_mut().zip(rest).for_each(|(slot, &sample)| *slot = sample);
        let taken = self.microphone.push(&block);
        self.spoken += taken;
        let began = first_audible(&block[..taken]).map(|at| now - duration(BLOCK - at));
        self.speech_began = self.speech_began.or(began);

        self.loudspeaker.pull(&mut block);
        self.played.extend(block);
        self.played_began =
            self.played_began.or(first_audible(&block).map(|at| now + duration(at)));
    }
}

/// How long so many samples last.
pub(crate) fn duration(samples: usize) -> Duration {
    Duration::from_secs(samples as u64) / RATE
}

/// A 1000 Hz tone of 200 ms, whose sharp start can be timed.
pub(crate) fn beep() -> Vec<i16> {
    [0, 5657, 8000, 5657, 0, -5657, -8000, -5657].repeat(200)
}

/// Whether `heard` has at least 90% as many loud frames as `spoken`.
///
/// A codec changes the samples and the jitter buffer changes the pauses, so only loudness is
/// compared.
pub(crate) fn is_complete(spoken: &[i16], heard: &[i16]) -> bool {
    let frames_above = |pcm: &[i16], floor: f64, share_of_peak: f64| {
        let levels: Vec<_> = pcm.chunks(2 * BLOCK).map(level).collect();
        let threshold = (levels.iter().copied().fold(0.0, f64::max) * share_of_peak).max(floor);
        levels.iter().filter(|&&level| level > threshold).count()
    };
    frames_above(heard, 20.0, 0.04) >= frames_above(spoken, 200.0, 0.1) * 9 / 10
}

/// The level of a frame in the telephone band. Taking differences removes DC offset and hum.
fn level(frame: &[i16]) -> f64 {
    let steps = frame.windows(3).map(|w| (f64::from(w[2]) - f64::from(w[0])).powi(2));
    (steps.sum::<f64>() / frame.len() as f64).sqrt()
}

fn run_clock(headsets: &Weak<Mutex<Vec<Headset>>>) {
    let (period, mut next) = (duration(BLOCK), Instant::now());
    while let Some(headsets) = headsets.upgrade() {
        let now = Instant::now();
        lock(&headsets).iter().for_each(|headset| lock(&headset.0).tick(now));
        // After a stall, do not catch up: a rapid series of reads would cause loudspeaker
        // underruns.
        next = (next + period).max(now + period / 2);
        thread::sleep(next.saturating_duration_since(Instant::now()));
    }
}

fn first_audible(block: &[i16]) -> Option<usize> {
    block.iter().position(|sample| sample.unsigned_abs() > AUDIBLE)
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pause_or_a_softer_voice_passes_and_a_lost_word_does_not() {
        let spoken = beep().repeat(5);
        let softer: Vec<_> = spoken.iter().map(|sample| sample / 4).collect();
        let (first, rest) = softer.split_at(1600);
        assert!(is_complete(&spoken, &[first, &[0; 8000], rest].concat()));
        assert!(!is_complete(&spoken, &[&[0; 8000], rest].concat()));
        assert!(!is_complete(&spoken, &[0; 8000]));
    }
}
