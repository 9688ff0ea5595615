//! Runs a vendor's [`Radio`] on its own thread, so that it can neither block nor crash the
//! terminal.

use std::{
    collections::VecDeque,
    io,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use super::{Radio, RadioCommand, RadioError, RadioEvent, RadioEvents};
use crate::clock;

/// Two seconds of PCM. Past this, the oldest is dropped.
const MAX_VOICE: usize = 100;
/// A radio that is this far behind has failed.
const MAX_CONTROL: usize = 1024;
/// How long a drop waits for the radio to take its last commands and close.
const CLOSE_TIMEOUT: Duration = Duration::from_millis(800);
const FIRST_BACK_OFF: Duration = Duration::from_millis(250);
const MAX_BACK_OFF: Duration = Duration::from_secs(30);

/// The terminal's handle on a radio.
pub(crate) struct RadioThread(Arc<Shared>);

struct Shared {
    queue: Mutex<Queue>,
    changed: Condvar,
    events: RadioEvents,
}

#[derive(Default)]
struct Queue {
    commands: VecDeque<RadioCommand>,
    /// Control commands were dropped, so only a restart brings the radio into a known state.
    overflowed: bool,
    closing: bool,
    closed: bool,
}

enum Job {
    Start,
    Command(RadioCommand),
}

impl RadioThread {
    /// Starts the radio. `on_event` runs on any thread, [`send`](Self::send)'s too, and must not block.
    pub(crate) fn start(
        radio: Box<dyn Radio>,
        on_event: impl Fn(RadioEvent) + Send + Sync + 'static,
    ) -> io::Result<Self> {
        let events = RadioEvents::new(on_event);
        let shared = Arc::new(Shared { queue: Mutex::default(), changed: Condvar::new(), events });
        let thread_shared = Arc::clone(&shared);
        std::thread::Builder::new()
            .name("epoc-radio".to_owned())
            .spawn(move || thread_shared.run(radio))?;
        Ok(Self(shared))
    }

    /// Queues a command, and never waits for the radio.
    pub(crate) fn send(&self, command: RadioCommand) {
        let has_just_overflowed = self.0.lock().push(command);
        self.0.changed.notify_all();
        if has_just_overflowed {
            self.0.events.send(RadioEvent::Fault("the radio has stopped taking commands".into()));
        }
    }
}

impl Drop for RadioThread {
    fn drop(&mut self) {
        let mut queue = self.0.lock();
        queue.closing = true;
        self.0.changed.notify_all();
        drop(self.0.changed.wait_timeout_while(queue, CLOSE_TIMEOUT, |queue| !queue.closed));
        self.0.events.close();
    }
}

impl Queue {
    /// True if this is the command that overflowed the queue.
    fn push(&mut self, command: RadioCommand) -> bool {
        if self.overflowed {
            return false;
        }
        let is_voice = |command: &RadioCommand| matches!(command, RadioCommand::Voice(_));
        self.commands.push_back(command);
        let voice = self.commands.iter().filter(|command| is_voice(command)).count();
        if voice > MAX_VOICE
            && let Some(oldest) = self.commands.iter().position(is_voice)
        {
            self.commands.remove(oldest);
        } else if self.commands.len() - voice > MAX_CONTROL {
            self.commands.clear();
            self.overflowed = true;
        }
        self.overflowed
    }
}

impl Shared {
    fn run(&self, mut radio: Box<dyn Radio>) {
        let mut job = Some(Job::Start);
        let mut has_started = false;
        let mut restart_at = None;
        let mut back_off = FIRST_BACK_OFF;
        let mut last_failure = clock::now();
        while let Some(current) = job {
            let outcome = match current {
                Job::Start => {
                    restart_at = None;
                    let outcome = catch_panic(|| radio.start(self.events.clone()));
                    has_started |= outcome.is_ok();
                    outcome
                }
                // Commands are delivered even after a failure, because the next one may stop the
                // transmitter.
                Job::Command(command) if has_started => catch_panic(|| radio.command(command)),
                Job::Command(_) => Ok(()),
            };
            if let Err(error) = outcome
                && restart_at.is_none()
            {
                let now = clock::now();
                if now - std::mem::replace(&mut last_failure, now) > 2 * MAX_BACK_OFF {
                    back_off = FIRST_BACK_OFF;
                }
                restart_at = Some(now + back_off);
                back_off = (back_off * 2).min(MAX_BACK_OFF);
                self.events.send(RadioEvent::Fault(error.to_string()));
            }
            job = self.next_job(restart_at);
        }
        if catch_unwind(AssertUnwindSafe(|| drop(radio))).is_err() {
            tracing::warn!("the radio driver panicked while closing");
        }
        self.lock().closed = true;
        self.changed.notify_all();
    }

    /// Waits for the next job. Returns `None` once the terminal is closing and every command has
    /// been delivered.
    fn next_job(&self, restart_at: Option<Instant>) -> Option<Job> {
        let mut queue = self.lock();
        loop {
            let wait = restart_at.map(|due| due - clock::now());
            if std::mem::take(&mut queue.overflowed) || wait == Some(Duration::ZERO) {
                // Commands that were queued before the restart must not reach the restarted radio.
                queue.commands.clear();
                return Some(Job::Start);
            }
            if let Some(command) = queue.commands.pop_front() {
                return Some(Job::Command(command));
            }
            if queue.closing {
                return None;
            }
            queue = match wait {
                Some(wait) => {
                    self.changed.wait_timeout(queue, wait).unwrap_or_else(PoisonError::into_inner).0
                }
                None => self.changed.wait(queue).unwrap_or_else(PoisonError::into_inner),
            };
        }
    }

    fn lock(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Turns a panic in the vendor's code into an error.
fn catch_panic(call: impl FnOnce() -> Result<(), RadioError>) -> Result<(), RadioError> {
    catch_unwind(AssertUnwindSafe(call)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no reason given");
        Err(RadioError::new(format!("the radio driver panicked: {text}")))
    })
}
