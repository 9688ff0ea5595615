//! Microphones and loudspeakers: sound cards, the host's own audio, and files.
//!
//! All of them speak 8000 Hz mono to the one thread that drives them, and none makes it wait.

#[cfg(feature = "devices")]
mod card;
mod device;
mod file;
mod host;
mod line;
mod live;
mod resample;
mod timed;
mod wav;
mod worker;

use std::time::{Duration, Instant};

use crate::pcm::SAMPLE_RATE as RATE;

#[cfg(feature = "devices")]
pub use card::{AudioDevice, audio_devices, sound_card};
pub use device::{Device, Direction, Unplug};
pub use file::{PcmFile, WavFile, write_wav};
pub use host::{
    AudioRequest, HostAudio, HostLoudspeaker, HostMicrophone, UnsupportedRate, host_devices,
};
pub use live::{LiveLoudspeaker, LiveMicrophone};
pub use timed::{Recording, Sink, TimedLoudspeaker};
pub use wav::{WavError, read_wav};
pub use worker::Worker;

/// Where our speech comes from.
pub trait Microphone: Send {
    /// Starts listening.
    fn open(&mut self, now: Instant);

    /// Appends what has been heard since the last call. After an error, close it.
    fn read(&mut self, now: Instant, pcm: &mut Vec<i16>) -> Result<(), String>;

    /// How long a sound takes to come out of [`read`](Self::read).
    fn lag(&self) -> Duration {
        Duration::ZERO
    }

    /// Stops listening, and appends what was read but still held back.
    fn close(&mut self, pcm: &mut Vec<i16>);

    /// When to read next, unless woken sooner.
    fn poll_timeout(&self) -> Option<Instant>;
}

/// Where received speech goes.
pub trait Loudspeaker: Send {
    /// Opens or closes as `source` wants, and takes from it what is due. A fault is returned once.
    fn play(&mut self, now: Instant, source: &mut dyn AudioSource) -> Result<(), String>;

    /// Closes at once. The next [`play`](Self::play) opens it again.
    fn close(&mut self);

    /// When to play next, unless woken sooner.
    fn poll_timeout(&self) -> Option<Instant>;
}

/// What a [`Loudspeaker`] plays.
pub trait AudioSource {
    /// Whether the loudspeaker is needed.
    fn is_on(&self) -> bool;

    /// Whether it has only zeros to give for now, and need not be asked for them.
    fn is_silent(&self) -> bool {
        false
    }

    /// How many samples are decoded already, so that taking them early adds no delay.
    fn ready(&self) -> usize {
        0
    }

    /// Fills `pcm` with the next samples.
    fn fill(&mut self, now: Instant, pcm: &mut [i16]);
}

fn samples_in(time: Duration, rate: u32) -> usize {
    usize::try_from(time.as_nanos() * u128::from(rate) / 1_000_000_000).unwrap_or(usize::MAX)
}

fn duration_of(samples: usize, rate: u32) -> Duration {
    Duration::from_secs(samples as u64) / rate
}
