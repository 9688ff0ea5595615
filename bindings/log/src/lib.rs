//! Internal to `epoc`: the queue between its log and a callback in another language.
//!
//! The engine logs while it holds its lock, and the host's code must never run under that lock. So a
//! line is only queued there. The thread `epoc-log` passes it to the callback.

use std::{
    collections::VecDeque,
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
    thread::{self, JoinHandle},
};

use tracing::Level;

/// How many lines can wait for a slow callback. Further lines are dropped and counted.
const MAX_WAITING: usize = 1000;

/// Passes lines to a callback, in order and one at a time.
///
/// Its thread starts with the first line. The thread ends when the queue is empty during a
/// [`flush`](Self::flush), or after the queue has been dropped.
pub struct LogQueue(Arc<Shared>);

struct Shared {
    callback: Box<dyn Fn(Level, String) + Send + Sync>,
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    waiting: VecDeque<Entry>,
    /// How many entries have been queued so far.
    queued: u64,
    /// How many entries the callback has finished.
    delivered: u64,
    /// The last thread that was started. It has ended unless `is_running` is true.
    thread: Option<JoinHandle<()>>,
    is_running: bool,
    /// How many threads are waiting in `flush`.
    flushes: usize,
    is_dropped: bool,
}

enum Entry {
    Line(Level, String),
    /// Takes the place of this many lines that found the queue full.
    Dropped(Level, u64),
}

impl LogQueue {
    /// The callback may block, but must not panic or call [`flush`](Self::flush).
    pub fn new(callback: impl Fn(Level, String) + Send + Sync + 'static) -> Self {
        let (state, changed) = Default::default();
        Self(Arc::new(Shared { callback: Box::new(callback), state, changed }))
    }

    /// Queues a line, or counts it as dropped. It never waits for the callback.
    pub fn push(&self, level: Level, line: String) {
        let mut state = self.0.lock();
        state.add(level, line);
        self.wake_thread(&mut state);
    }

    /// Waits until the callback has finished every line that was pushed before this call.
    pub fn flush(&self) {
        let mut state = self.0.lock();
        let last = state.queued;
        self.wake_thread(&mut state);
        state.flushes += 1;
        // The thread goes on if other lines have come since. Otherwise, wait for it to end.
        let is_done = |state: &State| state.delivered >= last && state.delivered < state.queued;
        let mut state = self.0.wait_while(state, |state| state.is_running && !is_done(state));
        state.flushes -= 1;
        let ended = if state.is_running { None } else { state.thread.take() };
        drop(state);
        // An error is a panic of the callback, and there is no log to report it to.
        let _ = ended.map(JoinHandle::join);
    }

    /// If no thread can be started, the lines stay queued and the next call tries again.
    fn wake_thread(&self, state: &mut State) {
        if state.is_running {
            self.0.changed.notify_all();
        } else if !state.waiting.is_empty() {
            let shared = Arc::clone(&self.0);
            let thread = thread::Builder::new().name("epoc-log".into()).spawn(move || shared.run());
            state.thread = thread.ok();
            state.is_running = state.thread.is_some();
        }
    }
}

/// Does not wait: the callback still gets the lines that are queued.
impl Drop for LogQueue {
    fn drop(&mut self) {
        self.0.lock().is_dropped = true;
        self.0.changed.notify_all();
    }
}

impl Shared {
    fn run(&self) {
        let mut state = self.lock();
        loop {
            state = self
                .wait_while(state, |it| it.waiting.is_empty() && it.flushes == 0 && !it.is_dropped);
            let Some(entry) = state.waiting.pop_front() else { break };
            drop(state);
            let (level, line) = entry.into_line();
            (self.callback)(level, line);
            state = self.lock();
            state.delivered += 1;
            self.changed.notify_all();
        }
        state.is_running = false;
        self.changed.notify_all();
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn wait_while<'a>(
        &self,
        state: MutexGuard<'a, State>,
        condition: impl FnMut(&mut State) -> bool,
    ) -> MutexGuard<'a, State> {
        self.changed.wait_while(state, condition).unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn add(&mut self, level: Level, line: String) {
        let is_full = self.waiting.len() >= MAX_WAITING;
        let entry = match self.waiting.back_mut() {
            Some(Entry::Dropped(most_severe, count)) if is_full => {
                (*most_severe, *count) = (level.min(*most_severe), *count + 1);
                return;
            }
            // The notice is a warning. It is an error if an error was dropped, so no filter hides it.
            _ if is_full => Entry::Dropped(level.min(Level::WARN), 1),
            _ => Entry::Line(level, line),
        };
        self.waiting.push_back(entry);
        self.queued += 1;
    }
}

impl Entry {
    fn into_line(self) -> (Level, String) {
        match self {
            Self::Line(level, line) => (level, line),
            Self::Dropped(level, count) => {
                (level, format!("epoc: {count} log lines were dropped: the callback is too slow"))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::{self, Receiver};

    use super::*;

    /// A queue whose callback blocks until the test takes its line.
    fn blocking_queue() -> (LogQueue, Receiver<(Level, String)>) {
        let (sender, lines) = mpsc::sync_channel(0);
        (LogQueue::new(move |level, line| sender.send((level, line)).unwrap()), lines)
    }

    #[test]
    fn a_blocked_callback_delays_no_push_and_is_told_how_many_lines_were_dropped() {
        for (level, notice_level) in [(Level::DEBUG, Level::WARN), (Level::ERROR, Level::ERROR)] {
            let (queue, lines) = blocking_queue();
            queue.push(level, "first".into());
            while !queue.0.lock().waiting.is_empty() {
                thread::yield_now();
            }
            (0..MAX_WAITING + 7).for_each(|at| queue.push(level, at.to_string()));
            drop(queue);

            let mut expected = vec![(level, "first".to_owned())];
            expected.extend((0..MAX_WAITING).map(|at| (level, at.to_string())));
            let notice = "epoc: 7 log lines were dropped: the callback is too slow";
            expected.push((notice_level, notice.into()));
            assert_eq!(lines.iter().collect::<Vec<_>>(), expected);
        }
    }

    #[test]
    fn a_flush_delivers_every_line_and_ends_the_thread_until_the_next_line() {
        let (sender, lines) = mpsc::channel();
        let queue = LogQueue::new(move |_, line| {
            sender.send((line, thread::current().name().map(String::from))).unwrap();
        });
        for _ in 0..100 {
            queue.push(Level::INFO, "a".into());
            queue.push(Level::INFO, "b".into());
            queue.flush();
            let expected = ["a", "b"].map(|line| (line.to_owned(), Some("epoc-log".to_owned())));
            assert_eq!(lines.try_iter().collect::<Vec<_>>(), expected);
            assert_eq!(Arc::strong_count(&queue.0), 1);
        }
    }

    #[test]
    fn a_flush_does_not_wait_for_later_lines() {
        let (queue, lines) = blocking_queue();
        queue.push(Level::INFO, "earlier".into());
        thread::scope(|scope| {
            let flush = scope.spawn(|| queue.flush());
            while queue.0.lock().flushes == 0 {
                thread::yield_now();
            }
            queue.push(Level::INFO, "later".into());
            assert_eq!(lines.recv().unwrap().1, "earlier");
            flush.join().unwrap();
            assert_eq!(lines.recv().unwrap().1, "later");
        });
    }
}
