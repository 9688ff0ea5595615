//! Starts and stops a device on a thread of its own, and detects when it fails or stalls.
//!
//! Opening a Bluetooth headset can take seconds, and a host's callback may never return.

use std::{
    fmt, io,
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
    task::Waker,
    time::{Duration, Instant},
};

use super::{Worker, ring_buffer::RingBuffer};
use crate::guarded;

/// How long a device may take from being opened to its first callback.
pub(super) const START_TIMEOUT: Duration = Duration::from_secs(3);
/// How long a running device may go without a callback.
const STALL_TIMEOUT: Duration = Duration::from_secs(1);
const JOIN_TIMEOUT: Duration = Duration::from_millis(200);

/// Which way sound goes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    /// From a microphone.
    Input,
    /// To a loudspeaker.
    Output,
}

impl fmt::Display for Direction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Input => "microphone",
            Self::Output => "loudspeaker",
        })
    }
}

/// One direction of a sound device or of the host's audio.
pub struct Device {
    name: String,
    shared: Arc<Shared>,
    /// The ring buffer in use, once there is one.
    ring: Option<Arc<RingBuffer>>,
    /// The watchdog's deadline: the device has failed unless it calls back first. Set while open.
    deadline: Option<Instant>,
    live: bool,
    _worker: Worker,
}

/// Closes a [`Device`] permanently when dropped, even if the thread that owns the device is stuck.
pub struct CloseGuard(Arc<Shared>);

/// The slow part of a device. Both calls may block or panic.
pub(super) trait Driver: Send + 'static {
    /// The ring buffer, if the driver uses the same one each time it starts.
    fn fixed_ring(&self) -> Option<Arc<RingBuffer>> {
        None
    }

    fn start(&mut self, handle: &OpenHandle) -> Result<(), String>;

    /// Called after every `start`, whether that failed or not.
    fn stop(&mut self) -> Result<(), String>;
}

/// A driver reports on one open of its device through this. After that open is closed, reports are
/// ignored.
#[derive(Clone)]
pub(super) struct OpenHandle {
    shared: Arc<Shared>,
    generation: u64,
}

struct Shared {
    state: Mutex<State>,
    changed: Condvar,
    waker: Waker,
    fixed_ring: Option<Arc<RingBuffer>>,
}

#[derive(Default)]
struct State {
    /// How often the device has been opened. Each open is one generation.
    last_generation: u64,
    /// The generation that should be running, or `None` if the device should be closed.
    wanted: Option<u64>,
    ring: Option<Arc<RingBuffer>>,
    failure: Option<String>,
    stop_failure: Option<String>,
    shut_down: bool,
}

impl Device {
    pub(super) fn new(name: String, driver: impl Driver, waker: Waker) -> io::Result<Self> {
        let fixed_ring = driver.fixed_ring();
        let shared = Arc::new(Shared {
            state: Mutex::default(),
            changed: Condvar::new(),
            waker,
            fixed_ring,
        });
        let thread_shared = Arc::clone(&shared);
        let worker =
            Worker::spawn("epoc-device", JOIN_TIMEOUT, move || drive(driver, &thread_shared))?;
        Ok(Self { name, shared, ring: None, deadline: None, live: false, _worker: worker })
    }

    /// A handle that closes this device when dropped.
    pub fn close_guard(&self) -> CloseGuard {
        CloseGuard(Arc::clone(&self.shared))
    }

    pub(super) fn open(&mut self, now: Instant) {
        self.close();
        self.deadline = Some(now + START_TIMEOUT);
        let mut state = self.shared.lock();
        if !state.shut_down {
            state.last_generation += 1;
            state.wanted = Some(state.last_generation);
            state.ring =
                self.shared.fixed_ring.clone().inspect(|ring| ring.open(&self.shared.waker));
            self.shared.changed.notify_one();
        }
    }

    pub(super) fn close(&mut self) {
        (self.ring, self.live) = (None, false);
        if self.deadline.take().is_some() {
            self.shared.stop(&mut self.shared.lock());
        }
    }

    pub(super) fn is_open(&self) -> bool {
        self.deadline.is_some()
    }

    /// The ring buffer, once the device has called back.
    pub(super) fn ring(&self) -> Option<&RingBuffer> {
        self.ring.as_deref().filter(|_| self.live)
    }

    /// Checks for a reported failure or a stall. After an error, close the device.
    pub(super) fn check(&mut self, now: Instant) -> Result<(), String> {
        let Some(deadline) = &mut self.deadline else { return Ok(()) };
        let failure = {
            let mut state = self.shared.lock();
            if self.ring.is_none() {
                self.ring.clone_from(&state.ring);
            }
            state.failure.take()
        };
        let activity = self.ring.as_ref().map_or(Duration::ZERO, |ring| ring.take_activity());
        if !activity.is_zero() {
            (*deadline, self.live) = (now + activity + STALL_TIMEOUT, true);
        }
        match failure {
            Some(failure) => Err(format!("{} failed: {failure}", self.name)),
            None if now < *deadline => Ok(()),
            None if self.live => Err(format!("{} has stopped: is it still plugged in?", self.name)),
            None => {
                Err(format!("{} did not start within {} s", self.name, START_TIMEOUT.as_secs()))
            }
        }
    }

    pub(super) fn take_stop_failure(&self) -> Option<String> {
        let failure = self.shared.lock().stop_failure.take()?;
        Some(format!("{} did not stop: {failure}", self.name))
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        self.deadline
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        drop(self.close_guard());
    }
}

impl Drop for CloseGuard {
    fn drop(&mut self) {
        let mut state = self.0.lock();
        state.shut_down = true;
        self.0.stop(&mut state);
    }
}

impl OpenHandle {
    /// Registers the ring buffer that the device's callback uses.
    #[cfg(feature = "devices")]
    pub(super) fn connect(&self, ring: Arc<RingBuffer>) {
        let mut state = self.shared.lock();
        if state.wanted == Some(self.generation) {
            ring.open(&self.shared.waker);
            state.ring = Some(ring);
        }
    }

    pub(super) fn fail(&self, reason: String) {
        let mut state = self.shared.lock();
        if state.wanted == Some(self.generation) {
            state.failure.get_or_insert(reason);
            self.shared.waker.wake_by_ref();
        }
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn stop(&self, state: &mut State) {
        (state.wanted, state.failure) = (None, None);
        if let Some(ring) = state.ring.take() {
            ring.close();
        }
        self.changed.notify_one();
    }

    /// Waits until the wanted generation differs from `running`, or the device is closed
    /// permanently.
    fn wait_for_change(&self, running: Option<u64>) -> Option<u64> {
        let state = self
            .changed
            .wait_while(self.lock(), |state| state.wanted == running && !state.shut_down);
        state.unwrap_or_else(PoisonError::into_inner).wanted
    }
}

fn drive(mut driver: impl Driver, shared: &Arc<Shared>) {
    while let Some(generation) = shared.wait_for_change(None) {
        let handle = OpenHandle { shared: Arc::clone(shared), generation };
        if let Err(reason) = guarded(|| driver.start(&handle)).flatten() {
            handle.fail(reason);
        }
        shared.wait_for_change(Some(generation));
        if let Err(error) = guarded(|| driver.stop()).flatten() {
            tracing::warn!(?error, "an audio device did not stop");
            shared.lock().stop_failure = Some(error);
            shared.waker.wake_by_ref();
        }
    }
}
