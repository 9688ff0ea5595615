//! Threads that run other people's code, and so may never come back.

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

/// A thread that is joined on drop if it ends soon enough, and otherwise left behind.
#[derive(Debug)]
pub struct Worker {
    thread: Option<JoinHandle<()>>,
    ended: Mutex<Receiver<Infallible>>,
    patience: Duration,
}

impl Worker {
    /// Starts `work`. Tell it to end before dropping the worker, which waits for at most `patience`.
    pub fn spawn(
        name: &str,
        patience: Duration,
        work: impl FnOnce() + Send + 'static,
    ) -> io::Result<Self> {
        let (alive, ended) = mpsc::channel();
        let thread = thread::Builder::new().name(name.to_owned()).spawn(move || {
            let _alive = alive;
            work();
        })?;
        Ok(Self { thread: Some(thread), ended: Mutex::new(ended), patience })
    }

    /// Leaves the thread behind without waiting.
    pub fn abandon(&mut self) {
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
            .recv_timeout(self.patience)
        {
            // A panic has been printed already, and there is nobody left to tell.
            Err(RecvTimeoutError::Disconnected) => drop(thread.join()),
            Err(RecvTimeoutError::Timeout) => {
                tracing::warn!(name = thread.thread().name(), "a thread is stuck")
            }
        }
    }
}
