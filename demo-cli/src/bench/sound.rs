//! Stand-ins for the microphones and loudspeakers, given to the terminals as a host app would.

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
/// Silence on either side of a beep's start is well below this, and the beep well above.
const AUDIBLE: u16 = 1000;

/// Moves every headset's sound, 10 ms at a time, until it is dropped.
pub(crate) struct SoundCard(Arc<Mutex<Vec<Headset>>>);

/// One terminal's microphone and loudspeaker.
#[derive(Clone)]
pub(crate) struct Headset(Arc<Mutex<State>>);

struct State {
    microphone: HostMicrophone,
    loudspeaker: HostLoudspeaker,
    /// What the microphone is to hear, and how much of it the terminal has taken.
    speech: Vec<i16>,
    spoken: usize,
    /// What the loudspeaker has played.
    tape: Vec<i16>,
    /// When the speech, and the tape, first became audible.
    speech_began: Option<Instant>,
    tape_began: Option<Instant>,
}

impl SoundCard {
    pub(crate) fn start() -> io::Result<Self> {
        let headsets = Arc::default();
        let weak = Arc::downgrade(&headsets);
        console::spawn("sound", move || keep_time(&weak))?;
        Ok(Self(headsets))
    }

    /// A headset, and the end of it that goes to the terminal.
    pub(crate) fn plug_in(&self) -> (Headset, HostAudio) {
        let audio = HostAudio::new(RATE).expect("8000 Hz is the terminal's own rate");
        let headset = Headset(Arc::new(Mutex::new(State {
            microphone: audio.microphone(),
            loudspeaker: audio.loudspeaker(),
            speech: Vec::new(),
            spoken: 0,
            tape: Vec::new(),
            speech_began: None,
            tape_began: None,
        })));
        lock(&self.0).push(headset.clone());
        (headset, audio)
    }
}

impl Headset {
    /// Speaks as soon as the microphone is open. Silence follows.
    pub(crate) fn say(&self, speech: &[i16]) {
        let mut state = lock(&self.0);
        (state.speech, state.spoken, state.speech_began) = (speech.to_vec(), 0, None);
    }

    /// How many samples of it the terminal has taken.
    pub(crate) fn spoken(&self) -> usize {
        lock(&self.0).spoken
    }

    /// Whether the loudspeaker has been silent for 100 ms.
    pub(crate) fn is_quiet(&self) -> bool {
        lock(&self.0).tape.iter().rev().take(10 * BLOCK).all(|&sample| sample == 0)
    }

    /// What has been played since the last time, pauses and all.
    pub(crate) fn take_tape(&self) -> Vec<i16> {
        let mut state = lock(&self.0);
        state.tape_began = None;
        std::mem::take(&mut state.tape)
    }

    /// From our speech entering the microphone to its leaving the `listener`'s loudspeaker.
    pub(crate) fn delay_to(&self, listener: &Self) -> Option<Duration> {
        let began = lock(&self.0).speech_began?;
        lock(&listener.0).tape_began?.checked_duration_since(began)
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
        self.tape.extend(block);
        self.tape_began = self.tape_began.or(first_audible(&block).map(|at| now + duration(at)));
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

/// Whether `heard` holds at least nine tenths as much sound as `spoken`, pauses apart.
///
/// A codec changes the samples and the playout buffer the pauses, so only loudness is compared.
pub(crate) fn came_through(spoken: &[i16], heard: &[i16]) -> bool {
    let frames_above = |pcm: &[i16], floor: f64, share_of_peak: f64| {
        let levels: Vec<_> = pcm.chunks(2 * BLOCK).map(level).collect();
        let threshold = (levels.iter().copied().fold(0.0, f64::max) * share_of_peak).max(floor);
        levels.iter().filter(|&&level| level > threshold).count()
    };
    frames_above(heard, 20.0, 0.04) >= frames_above(spoken, 200.0, 0.1) * 9 / 10
}

/// The strength of what a telephone carries: differences leave out an offset and hum.
fn level(frame: &[i16]) -> f64 {
    let steps = frame.windows(3).map(|w| (f64::from(w[2]) - f64::from(w[0])).powi(2));
    (steps.sum::<f64>() / frame.len() as f64).sqrt()
}

fn keep_time(headsets: &Weak<Mutex<Vec<Headset>>>) {
    let (period, mut next) = (duration(BLOCK), Instant::now());
    while let Some(headsets) = headsets.upgrade() {
        let now = Instant::now();
        lock(&headsets).iter().for_each(|headset| lock(&headset.0).tick(now));
        // After a stall, all go on from where they were: a rush would drain the loudspeakers.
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
        assert!(came_through(&spoken, &[first, &[0; 8000], rest].concat()));
        assert!(!came_through(&spoken, &[&[0; 8000], rest].concat()));
        assert!(!came_through(&spoken, &[0; 8000]));
    }
}
