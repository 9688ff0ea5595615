//! Threads that run foreign code, and so may never end.

use std::{
    convert::Infallible,
    io,
    sync::{
        Mutex, PoisonError,
        mpsc::{self, Receiver, RecvTimeoutError},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

/// A thread that is joined on drop if it ends in time, and is otherwise detached.
#[derive(Debug)]
pub struct Worker {
    thread: Option<JoinHandle<()>>,
    ended: Mutex<Receiver<Infallible>>,
    join_timeout: Duration,
}

impl Worker {
    /// Starts `work`. Tell it to end before dropping the worker, which waits for at most `join_timeout`.
    pub fn spawn(
        name: &str,
        join_timeout: Duration,
        work: impl FnOnce() + Send + 'static,
    ) -> io::Result<Self> {
        let (alive, ended) = mpsc::channel();
        let thread = thread::Builder::new().name(name.to_owned()).spawn(move || {
            let _alive = alive;
            work();
        })?;
        Ok(Self { thread: Some(thread), ended: Mutex::new(ended), join_timeout })
    }

    /// Detaches the thread without waiting.
    pub fn detach(&mut self) {
        self.thread = None;
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        let Some(thread) =
            self.thread.take().filter(|it| it.thread().id() != thread::current().id())
        else {
            return;
        };
        match self
            .ended
            .get_mut()
            .unwrap_or_else(PoisonError::into_inner)
            .recv_timeout(self.join_timeout)
        {
            // A panic has been printed already, and there is no caller to report it to.
            Err(RecvTimeoutError::Disconnected) => drop(thread.join()),
            Err(RecvTimeoutError::Timeout) => {
                tracing::warn!(name = thread.thread().name(), "a thread is stuck")
            }
        }
    }
}
