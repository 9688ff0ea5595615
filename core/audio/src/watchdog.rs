//! Calls an integrator's code on a thread of its own, so that a call that hangs does not hang the caller.

use std::{
    mem,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError, Weak,
        mpsc::{self, Receiver, SyncSender},
    },
    time::{Duration, Instant},
};

use crate::{guarded, io::Worker};

/// How long the voice thread waits for one call. It is also how far a part may fall behind real time.
pub(crate) const CALL_TIMEOUT: Duration = Duration::from_millis(500);
/// A part gets no new work while this many of its threads are stuck.
const MAX_STUCK: usize = 3;

/// Runs the part `P` on a thread that starts with the first call. Each call returns an `R`.
pub struct Watchdog<P, B, R> {
    /// Sent to the thread and back with each call, so that a frame needs no allocation.
    pub buffers: B,
    thread_name: &'static str,
    open: Arc<dyn Fn() -> Result<P, String> + Send + Sync>,
    thread: Option<PartThread<P, B, R>>,
    stuck: StuckThreads,
    lag: Lag,
}

/// Why a call through a [`Watchdog`] has no result.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum WatchdogError {
    /// The call has not returned.
    #[error("it did not answer within {} ms", .0.as_millis())]
    Timeout(Duration),
    /// The call was not made, because too many threads are stuck.
    #[error("it has not returned from earlier calls")]
    Stuck,
    /// The call was not made, because the part is too far behind.
    #[error("it is too slow to keep up with speech")]
    TooSlow,
    /// The part did not open or has panicked, or the system gave no thread.
    #[error("{0}")]
    Failed(String),
}

/// The abandoned threads of one part. An entry's strong count falls to zero when its thread ends.
#[derive(Clone, Default)]
pub struct StuckThreads(Arc<Mutex<Vec<Weak<()>>>>);

type Work<P, B, R> = fn(&mut P, &mut B) -> R;

/// The order of the fields matters on drop: the channels close, the thread is joined, and a thread
/// that still runs is counted as stuck.
struct PartThread<P, B, R> {
    jobs: SyncSender<(Work<P, B, R>, B)>,
    answers: Receiver<(Result<R, String>, B)>,
    /// A call has timed out, and its answer has not been seen.
    is_overdue: bool,
    worker: Worker,
    _stuck_guard: StuckGuard,
}

/// Counts its thread as stuck if that is still running when this is dropped.
struct StuckGuard {
    thread: Weak<()>,
    stuck: StuckThreads,
}

/// How far a part is behind real time. One that answers each call just within the timeout would
/// otherwise hold up its caller for minutes.
struct Lag {
    /// A call may take this long without falling behind.
    allowance: Duration,
    behind: Duration,
    last_return: Instant,
}

impl<P: 'static, B: Default + Send + 'static, R: Send + 'static> Watchdog<P, B, R> {
    /// `open` makes the part, on its thread. Calls that keep taking over `allowance` are refused.
    pub fn new(
        thread_name: &'static str,
        allowance: Duration,
        stuck: StuckThreads,
        open: impl Fn() -> Result<P, String> + Send + Sync + 'static,
    ) -> Self {
        let lag = Lag { allowance, behind: Duration::ZERO, last_return: Instant::now() };
        Self { buffers: B::default(), thread_name, open: Arc::new(open), thread: None, stuck, lag }
    }

    /// Calls a part that any thread may call. After a timeout, the next call gets a new thread.
    pub fn call_shared(&mut self, work: Work<P, B, R>) -> Result<R, WatchdogError> {
        self.stuck.check()?;
        let outcome = self.call(CALL_TIMEOUT, work);
        self.abandon_if_overdue();
        outcome
    }

    /// After a timeout, calls fail at once until that call returns or its thread is abandoned.
    pub(crate) fn call(
        &mut self,
        timeout: Duration,
        work: Work<P, B, R>,
    ) -> Result<R, WatchdogError> {
        let start = Instant::now();
        if self.lag.at(start) > CALL_TIMEOUT {
            return Err(WatchdogError::TooSlow);
        }
        let thread = match &mut self.thread {
            Some(thread) => thread,
            None => self.thread.insert(self.spawn()?),
        };
        if thread.is_overdue && thread.answers.try_recv().is_err() {
            return Err(WatchdogError::Timeout(timeout));
        }
        let sent = thread.jobs.send((work, mem::take(&mut self.buffers))).ok();
        let answer = sent.and_then(|()| thread.answers.recv_timeout(timeout).ok());
        thread.is_overdue = answer.is_none();
        self.lag.add_call(start, start.elapsed().min(timeout));
        let Some((outcome, buffers)) = answer else {
            tracing::warn!(thread = self.thread_name, ?timeout, "a call has not returned");
            return Err(WatchdogError::Timeout(timeout));
        };
        self.buffers = buffers;
        outcome.map_err(WatchdogError::Failed)
    }

    pub(crate) fn abandon_if_overdue(&mut self) {
        self.thread.take_if(|thread| thread.is_overdue);
    }

    fn spawn(&self) -> Result<PartThread<P, B, R>, WatchdogError> {
        let (jobs, next_job) = mpsc::sync_channel::<(Work<P, B, R>, B)>(1);
        let (answer, answers) = mpsc::sync_channel(1);
        let (open, alive) = (Arc::clone(&self.open), Arc::new(()));
        let guard = StuckGuard { thread: Arc::downgrade(&alive), stuck: self.stuck.clone() };
        let serve = move || {
            let _alive = alive;
            let mut part = guarded(|| open()).flatten();
            for (work, mut buffers) in next_job {
                let part = part.as_mut().map_err(|error| error.clone());
                let outcome = part.and_then(|part| guarded(|| work(part, &mut buffers)));
                // This fails only if the caller has abandoned this thread, and then no job follows.
                let _ = answer.send((outcome, buffers));
            }
        };
        let worker = Worker::spawn(self.thread_name, CALL_TIMEOUT, serve)
            .map_err(|error| WatchdogError::Failed(format!("cannot start a thread: {error}")))?;
        Ok(PartThread { jobs, answers, is_overdue: false, worker, _stuck_guard: guard })
    }
}

impl StuckThreads {
    /// Fails while the limit is reached.
    pub(crate) fn check(&self) -> Result<(), WatchdogError> {
        let mut stuck = self.lock();
        stuck.retain(|thread| thread.strong_count() > 0);
        if stuck.len() < MAX_STUCK { Ok(()) } else { Err(WatchdogError::Stuck) }
    }

    fn lock(&self) -> MutexGuard<'_, Vec<Weak<()>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<P, B, R> Drop for PartThread<P, B, R> {
    fn drop(&mut self) {
        if self.is_overdue {
            self.worker.detach();
        }
    }
}

impl Drop for StuckGuard {
    fn drop(&mut self) {
        if self.thread.strong_count() > 0 {
            self.stuck.lock().push(self.thread.clone());
        }
    }
}

impl Lag {
    /// A part catches up while it is not called.
    fn at(&self, now: Instant) -> Duration {
        self.behind.saturating_sub(now.saturating_duration_since(self.last_return))
    }

    fn add_call(&mut self, start: Instant, length: Duration) {
        self.behind = (self.at(start) + length).saturating_sub(self.allowance);
        self.last_return = start + length;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_part_that_is_slower_than_real_time_falls_behind() {
        // The time of each call and between two calls, and the lag after 100 of them, in ms.
        for (length, pause, behind) in [(1, 19, 0), (20, 0, 0), (40, 20, 20), (30, 0, 1000)] {
            let (ms, mut now) = (Duration::from_millis, Instant::now());
            let mut lag = Lag { allowance: ms(20), behind: ms(0), last_return: now };
            for _ in 0..100 {
                lag.add_call(now, ms(length));
                now += ms(length + pause);
            }
            assert_eq!(lag.behind, ms(behind), "calls of {length} ms");
            assert_eq!(lag.at(now + ms(behind)), ms(0));
        }
    }
}
