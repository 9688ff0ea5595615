//! Audio that the host application captures and plays itself.

use std::{
    fmt, io,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    task::Waker,
    time::Duration,
};

use super::{
    Device, Direction,
    device::{Driver, OpenHandle, START_TIMEOUT},
    resample::RATES,
    ring_buffer::RingBuffer,
};
use crate::{
    guarded,
    watchdog::{StuckThreads, Watchdog, WatchdogError},
};

/// How long a stop may keep the next start waiting.
const STOP_TIMEOUT: Duration = Duration::from_secs(1);

type RequestHandler = Arc<dyn Fn(AudioRequest) -> Result<(), String> + Send + Sync>;

/// The host's own microphone and loudspeaker, in place of the default sound device.
///
/// Take the two handles, say how to start and stop with [`on_request`](Self::on_request), and give
/// the rest to the terminal's builder. Samples are 16-bit mono.
pub struct HostAudio {
    microphone: HostMicrophone,
    loudspeaker: HostLoudspeaker,
    on_request: RequestHandler,
}

impl HostAudio {
    /// Audio at `sample_rate`, from 4000 to 384000 Hz. At 8000 Hz nothing is resampled.
    pub fn new(sample_rate: u32) -> Result<Self, UnsupportedRate> {
        if !RATES.contains(&sample_rate) {
            return Err(UnsupportedRate(sample_rate));
        }
        Ok(Self {
            microphone: HostMicrophone(Arc::new(RingBuffer::new(sample_rate))),
            loudspeaker: HostLoudspeaker(Arc::new(RingBuffer::new(sample_rate))),
            on_request: Arc::new(|_| Ok(())),
        })
    }

    /// The handle that takes captured sound.
    pub fn microphone(&self) -> HostMicrophone {
        self.microphone.clone()
    }

    /// The handle that gives sound to play.
    pub fn loudspeaker(&self) -> HostLoudspeaker {
        self.loudspeaker.clone()
    }

    /// Tells the host when to start and stop. A host that runs all the time needs no listener.
    ///
    /// Capture and playback each have a thread for these calls, on which starts and stops
    /// alternate. The listener may block. The device is reported as failed if a start returns an
    /// error or panics, or if no samples are pushed or pulled for 3 s after a start, or for 1 s
    /// later on.
    ///
    /// If a start has not returned after 3 s, or a stop after 1 s, the next calls come from a new
    /// thread. A start that returns after its stop is followed by one more stop.
    #[must_use]
    pub fn on_request(
        mut self,
        listener: impl Fn(AudioRequest) -> Result<(), String> + Send + Sync + 'static,
    ) -> Self {
        self.on_request = Arc::new(listener);
        self
    }
}

/// What the terminal asks of the host's audio.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum AudioRequest {
    /// Open the microphone, and [`push`](HostMicrophone::push) what it hears.
    StartCapture,
    /// Close the microphone.
    StopCapture,
    /// Open the loudspeaker, and [`pull`](HostLoudspeaker::pull) what it should play.
    StartPlayback,
    /// Close the loudspeaker. The last sound was pulled some 200 ms ago.
    StopPlayback,
}

/// Takes the host's captured sound. It never locks, allocates or waits, and may outlive the terminal.
#[derive(Clone)]
pub struct HostMicrophone(Arc<RingBuffer>);

impl HostMicrophone {
    /// Hands over the next samples, best 10 or 20 ms at a time, from one thread at a time.
    ///
    /// Returns how many were taken: none while the terminal is not capturing, and at least a second's
    /// worth when it is keeping up.
    pub fn push(&self, samples: &[i16]) -> usize {
        self.0.capture(samples.iter().copied())
    }
}

/// Gives the host sound to play. It never locks, allocates or waits, and may outlive the terminal.
#[derive(Clone)]
pub struct HostLoudspeaker(Arc<RingBuffer>);

impl HostLoudspeaker {
    /// Fills all of `samples`. Call it at the pace of playing, best for 10 or 20 ms and for at most
    /// 500 ms, from one thread at a time.
    ///
    /// Returns how many came from the terminal. The rest are silence.
    pub fn pull(&self, samples: &mut [i16]) -> usize {
        samples.fill(0);
        let mut slots = samples.iter_mut();
        self.0
            .render(slots.len(), |sample| slots.next().into_iter().for_each(|slot| *slot = sample))
    }
}

/// A sample rate that [`HostAudio`] cannot convert.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("a sample rate of {0} Hz is not supported: use {low} to {high} Hz", low = RATES.start(), high = RATES.end())]
pub struct UnsupportedRate(u32);

/// The host's microphone and loudspeaker, whose callbacks wake `waker`.
pub fn host_devices(audio: HostAudio, waker: &Waker) -> io::Result<[Device; 2]> {
    let device = |direction: Direction, ring, start, stop| {
        let driver = Host::new(ring, Arc::clone(&audio.on_request), start, stop);
        Device::new(format!("the host's {direction}"), driver, waker.clone())
    };
    Ok([
        device(
            Direction::Input,
            audio.microphone.0,
            AudioRequest::StartCapture,
            AudioRequest::StopCapture,
        )?,
        device(
            Direction::Output,
            audio.loudspeaker.0,
            AudioRequest::StartPlayback,
            AudioRequest::StopPlayback,
        )?,
    ])
}

struct Host {
    ring: Arc<RingBuffer>,
    watchdog: Watchdog<Requests, (), Result<(), String>>,
    stuck: StuckThreads,
    /// The host has been asked to start, and not yet to stop.
    is_started: Arc<AtomicBool>,
}

/// The host's callback for one direction.
#[derive(Clone)]
struct Requests {
    on_request: RequestHandler,
    start: AudioRequest,
    stop: AudioRequest,
    is_started: Arc<AtomicBool>,
}

impl Host {
    fn new(
        ring: Arc<RingBuffer>,
        on_request: RequestHandler,
        start: AudioRequest,
        stop: AudioRequest,
    ) -> Self {
        let (stuck, is_started) = (StuckThreads::default(), Arc::default());
        let requests = Requests { on_request, start, stop, is_started: Arc::clone(&is_started) };
        let open = move || Ok(requests.clone());
        let watchdog = Watchdog::new("epoc-host-audio", START_TIMEOUT, stuck.clone(), open);
        Self { ring, watchdog, stuck, is_started }
    }
}

impl Driver for Host {
    fn fixed_ring(&self) -> Option<Arc<RingBuffer>> {
        Some(Arc::clone(&self.ring))
    }

    fn start(&mut self, _: &OpenHandle) -> Result<(), String> {
        self.stuck.check().map_err(|error| error.to_string())?;
        self.is_started.store(true, Ordering::SeqCst);
        let outcome = self.watchdog.call(START_TIMEOUT, |requests, ()| requests.start());
        self.watchdog.abandon_if_overdue();
        match outcome {
            // Sound may flow although the call has not returned. If none does, the device reports it.
            Err(WatchdogError::Timeout(_)) => Ok(()),
            outcome => outcome.map_err(|error| error.to_string())?,
        }
    }

    /// Each start gets its stop, even at the limit of stuck threads.
    fn stop(&mut self) -> Result<(), String> {
        if !self.is_started.swap(false, Ordering::SeqCst) {
            return Ok(());
        }
        let outcome = self.watchdog.call(STOP_TIMEOUT, |requests, ()| requests.stop());
        self.watchdog.abandon_if_overdue();
        outcome.map_err(|error| error.to_string())?
    }
}

impl Requests {
    fn start(&self) -> Result<(), String> {
        let outcome = guarded(|| (self.on_request)(self.start)).flatten();
        // A start that its stop has overtaken would leave the device open.
        if !self.is_started.load(Ordering::SeqCst)
            && let Err(error) = self.stop()
        {
            tracing::warn!(?error, "the host's audio started late, and did not stop");
        }
        outcome
    }

    fn stop(&self) -> Result<(), String> {
        (self.on_request)(self.stop)
    }
}

impl fmt::Debug for HostAudio {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HostAudio")
            .field("sample_rate", &self.microphone.0.rate)
            .finish_non_exhaustive()
    }
}

impl fmt::Debug for HostMicrophone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HostMicrophone").finish_non_exhaustive()
    }
}

impl fmt::Debug for HostLoudspeaker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HostLoudspeaker").finish_non_exhaustive()
    }
}
