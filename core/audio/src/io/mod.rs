//! Microphones and loudspeakers: sound devices, the host's own audio, and files.
//!
//! They all exchange 8000 Hz mono with the one thread that drives them, and never block it.

mod device;
mod file;
mod host;
mod live;
mod resample;
mod ring_buffer;
#[cfg(feature = "devices")]
mod sound_device;
mod timed;
mod wav;
mod worker;

use std::time::{Duration, Instant};

use crate::pcm::SAMPLE_RATE as RATE;

pub use device::{CloseGuard, Device, Direction};
pub use file::{PcmFile, WavFile, write_wav};
pub use host::{
    AudioRequest, HostAudio, HostLoudspeaker, HostMicrophone, UnsupportedRate, host_devices,
};
pub use live::{LiveLoudspeaker, LiveMicrophone};
#[cfg(feature = "devices")]
pub use sound_device::{AudioDevice, audio_devices, sound_device};
pub use timed::{Sink, TimedLoudspeaker, TimedMicrophone};
pub use wav::{WavError, read_wav};
pub use worker::Worker;

/// Where our speech comes from.
pub trait Microphone: Send {
    /// Starts capturing.
    fn open(&mut self, now: Instant);

    /// Appends the samples captured since the last call. After an error, close the microphone.
    fn read(&mut self, now: Instant, pcm: &mut Vec<i16>) -> Result<(), String>;

    /// How long a sound takes to come out of [`read`](Self::read).
    fn latency(&self) -> Duration {
        Duration::ZERO
    }

    /// Stops capturing, and appends the samples that were read but are still buffered.
    fn close(&mut self, pcm: &mut Vec<i16>);

    /// Why it did not stop after a [`close`](Self::close). Each fault is returned once.
    fn take_stop_failure(&mut self) -> Option<String> {
        None
    }

    /// When to read next, unless woken sooner.
    fn poll_timeout(&self) -> Option<Instant>;
}

/// Where received speech goes.
pub trait Loudspeaker: Send {
    /// Opens or closes as `source` requires, and takes the samples that are due. Each fault is
    /// returned once.
    fn play(&mut self, now: Instant, source: &mut dyn AudioSource) -> Result<(), String>;

    /// Closes at once. The next [`play`](Self::play) opens it again.
    fn close(&mut self);

    /// When to play next, unless woken sooner.
    fn poll_timeout(&self) -> Option<Instant>;
}

/// What a [`Loudspeaker`] plays.
pub trait AudioSource {
    /// Whether the loudspeaker is needed.
    fn is_active(&self) -> bool;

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
