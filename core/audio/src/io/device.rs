//! Starts and stops a device on a thread of its own, and notices when it dies.
//!
//! Opening a Bluetooth headset can take seconds, and a host's callback can take for ever.

use std::{
    fmt, io,
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
    task::Waker,
    time::{Duration, Instant},
};

use super::{Worker, line::Line};
use crate::guarded;

/// How long a device may take from being opened to its first callback.
const START_LIMIT: Duration = Duration::from_secs(3);
/// How long a running device may go without a callback.
const STALL_LIMIT: Duration = Duration::from_secs(1);
const STOP_PATIENCE: Duration = Duration::from_millis(200);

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

/// One direction of a sound card or of the host's audio.
pub struct Device {
    name: String,
    shared: Arc<Shared>,
    /// The line in use, once there is one.
    line: Option<Arc<Line>>,
    /// When it counts as dead, unless it calls back first. Set while open.
    deadline: Option<Instant>,
    live: bool,
    _worker: Worker,
}

/// Closes a [`Device`] for good, even if the thread that owns it is stuck.
pub struct Unplug(Arc<Shared>);

/// The slow part of a device. Both calls may block or panic.
pub(super) trait Driver: Send + 'static {
    /// The line of every opening, if it is always the same.
    fn fixed_line(&self) -> Option<Arc<Line>> {
        None
    }

    fn start(&mut self, opening: &Opening) -> Result<(), String>;

    /// Follows every `start`, failed or not.
    fn stop(&mut self);
}

/// A driver's way to speak about one opening. Once that is over, it is ignored.
#[derive(Clone)]
pub(super) struct Opening {
    shared: Arc<Shared>,
    number: u64,
}

struct Shared {
    state: Mutex<State>,
    changed: Condvar,
    waker: Waker,
    fixed_line: Option<Arc<Line>>,
}

#[derive(Default)]
struct State {
    openings: u64,
    /// The number of the opening that should be running.
    wanted: Option<u64>,
    line: Option<Arc<Line>>,
    failure: Option<String>,
    unplugged: bool,
}

impl Device {
    pub(super) fn new(name: String, driver: impl Driver, waker: Waker) -> io::Result<Self> {
        let fixed_line = driver.fixed_line();
        let shared = Arc::new(Shared {
            state: Mutex::default(),
            changed: Condvar::new(),
            waker,
            fixed_line,
        });
        let theirs = Arc::clone(&shared);
        let worker = Worker::spawn("epoc-device", STOP_PATIENCE, move || drive(driver, &theirs))?;
        Ok(Self { name, shared, line: None, deadline: None, live: false, _worker: worker })
    }

    /// A handle that closes this device when dropped.
    pub fn unplug_on_drop(&self) -> Unplug {
        Unplug(Arc::clone(&self.shared))
    }

    pub(super) fn open(&mut self, now: Instant) {
        self.close();
        self.deadline = Some(now + START_LIMIT);
        let mut state = self.shared.lock();
        if !state.unplugged {
            state.openings += 1;
            state.wanted = Some(state.openings);
            state.line =
                self.shared.fixed_line.clone().inspect(|line| line.open(&self.shared.waker));
            self.shared.changed.notify_one();
        }
    }

    pub(super) fn close(&mut self) {
        (self.line, self.live) = (None, false);
        if self.deadline.take().is_some() {
            self.shared.stop(&mut self.shared.lock());
        }
    }

    pub(super) fn is_open(&self) -> bool {
        self.deadline.is_some()
    }

    /// The line, once the device has called back.
    pub(super) fn line(&self) -> Option<&Line> {
        self.line.as_deref().filter(|_| self.live)
    }

    /// Takes note of what the device has done. After an error, close it.
    pub(super) fn check(&mut self, now: Instant) -> Result<(), String> {
        let Some(deadline) = &mut self.deadline else { return Ok(()) };
        let failure = {
            let mut state = self.shared.lock();
            if self.line.is_none() {
                self.line.clone_from(&state.line);
            }
            state.failure.take()
        };
        let activity = self.line.as_ref().map_or(Duration::ZERO, |line| line.take_activity());
        if !activity.is_zero() {
            (*deadline, self.live) = (now + activity + STALL_LIMIT, true);
        }
        match failure {
            Some(failure) => Err(format!("{} failed: {failure}", self.name)),
            None if now < *deadline => Ok(()),
            None if self.live => Err(format!("{} has stopped: is it still plugged in?", self.name)),
            None => Err(format!("{} did not start within {} s", self.name, START_LIMIT.as_secs())),
        }
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        self.deadline
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        drop(self.unplug_on_drop());
    }
}

impl Drop for Unplug {
    fn drop(&mut self) {
        let mut state = self.0.lock();
        state.unplugged = true;
        self.0.stop(&mut state);
    }
}

impl Opening {
    /// Hands over the line that the device's callback uses.
    #[cfg(feature = "devices")]
    pub(super) fn connect(&self, line: Arc<Line>) {
        let mut state = self.shared.lock();
        if state.wanted == Some(self.number) {
            line.open(&self.shared.waker);
            state.line = Some(line);
        }
    }

    pub(super) fn fail(&self, reason: String) {
        let mut state = self.shared.lock();
        if state.wanted == Some(self.number) {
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
        if let Some(line) = state.line.take() {
            line.close();
        }
        self.changed.notify_one();
    }

    /// Sleeps until another opening than `running` is wanted, or none ever will be.
    fn next_wish(&self, running: Option<u64>) -> Option<u64> {
        let state = self
            .changed
            .wait_while(self.lock(), |state| state.wanted == running && !state.unplugged);
        state.unwrap_or_else(PoisonError::into_inner).wanted
    }
}

fn drive(mut driver: impl Driver, shared: &Arc<Shared>) {
    while let Some(number) = shared.next_wish(None) {
        let opening = Opening { shared: Arc::clone(shared), number };
        if let Err(reason) = guarded(|| driver.start(&opening)).flatten() {
            opening.fail(reason);
        }
        shared.next_wish(Some(number));
        if let Err(error) = guarded(|| driver.stop()) {
            tracing::warn!(?error, "an audio device did not stop");
        }
    }
}
