//! Slow jobs, done one after another on a thread that lives only while there are any.

use std::{
    collections::VecDeque,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    thread,
    time::Duration,
};

use epoc_audio::{guarded, io::Worker};

/// With more jobs than this waiting, the disk, crypto module or network has hung.
const MAX_JOBS: usize = 1024;

type Job = Box<dyn FnOnce() + Send>;

pub(super) struct JobQueue {
    name: &'static str,
    /// How long a drop waits for the jobs that are left.
    join_timeout: Duration,
    /// `Some` while a thread is working through them.
    jobs: Arc<Mutex<Option<VecDeque<Job>>>>,
    worker: Option<Worker>,
}

impl JobQueue {
    pub(super) fn new(name: &'static str, join_timeout: Duration) -> Self {
        Self { name, join_timeout, jobs: Arc::default(), worker: None }
    }

    /// The error says why the job will not be done.
    pub(super) fn push(&mut self, job: impl FnOnce() + Send + 'static) -> Result<(), String> {
        let mut jobs = lock(&self.jobs);
        match &mut *jobs {
            Some(waiting) if waiting.len() >= MAX_JOBS => {
                return Err(format!("{MAX_JOBS} earlier tasks have not finished"));
            }
            Some(waiting) => waiting.push_back(Box::new(job)),
            None => {
                let thread_jobs = Arc::clone(&self.jobs);
                let worker =
                    Worker::spawn(self.name, self.join_timeout, move || work(&thread_jobs))
                        .map_err(|error| format!("cannot start a thread: {error}"))?;
                *jobs = Some(VecDeque::from([Box::new(job) as Job]));
                // The previous thread has no job left, and is ending by itself.
                if let Some(mut last) = self.worker.replace(worker) {
                    last.detach();
                }
            }
        }
        Ok(())
    }
}

fn work(jobs: &Mutex<Option<VecDeque<Job>>>) {
    loop {
        let mut waiting = lock(jobs);
        let Some(job) = waiting.as_mut().and_then(VecDeque::pop_front) else {
            return *waiting = None;
        };
        drop(waiting);
        if guarded(job).is_err() {
            tracing::error!(thread = thread::current().name(), "a task has panicked");
        }
    }
}

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
