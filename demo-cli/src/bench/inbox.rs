//! Waits, with a timeout, for expected events.

use std::{
    cell::RefCell,
    fmt::Debug,
    io,
    sync::mpsc::{self, Receiver},
    thread,
    time::{Duration, Instant},
};

use crate::{console, failure::Failure};

/// Far longer than any step takes, even on a busy machine.
pub(crate) const STEP_TIMEOUT: Duration = Duration::from_secs(15);

/// The events of one terminal or server, each with its arrival time. Each event can be taken once.
pub(crate) struct Inbox<E> {
    owner: String,
    arrivals: Receiver<(Instant, E)>,
    pending: RefCell<Vec<(Instant, E)>>,
}

impl<E: Debug + Send + 'static> Inbox<E> {
    pub(crate) fn new(
        owner: &str,
        events: impl Iterator<Item = E> + Send + 'static,
    ) -> io::Result<Self> {
        let (sender, arrivals) = mpsc::channel();
        console::spawn("inbox", move || {
            events.for_each(|event| _ = sender.send((Instant::now(), event)));
        })?;
        Ok(Self { owner: owner.into(), arrivals, pending: RefCell::default() })
    }

    /// Takes the first event that is `wanted`. Fails if none arrives within [`STEP_TIMEOUT`].
    pub(crate) fn expect(
        &self,
        what: &str,
        wanted: impl Fn(&E) -> bool,
    ) -> Result<(Instant, E), Failure> {
        self.take(STEP_TIMEOUT, wanted).ok_or_else(|| {
            let pending = self.pending.borrow();
            let last = pending.iter().rev().take(6).rev().map(|(_, it)| format!("\n  {it:?}"));
            let (owner, last) = (&self.owner, last.collect::<String>());
            Failure::Other(format!("{owner} did not report {what}.\nThe last events were:{last}"))
        })
    }

    /// Takes the first event that is `wanted`, or returns `None` after the timeout.
    pub(crate) fn take(
        &self,
        timeout: Duration,
        wanted: impl Fn(&E) -> bool,
    ) -> Option<(Instant, E)> {
        let (mut pending, deadline) = (self.pending.borrow_mut(), Instant::now() + timeout);
        loop {
            if let Some(index) = pending.iter().position(|(_, event)| wanted(event)) {
                return Some(pending.remove(index));
            }
            let timeout = deadline.saturating_duration_since(Instant::now());
            pending.push(self.arrivals.recv_timeout(timeout).ok()?);
        }
    }

    /// Drops the events so far, so that a later step does not mistake them for its own.
    pub(crate) fn clear(&self) {
        self.pending.borrow_mut().clear();
        self.arrivals.try_iter().for_each(drop);
    }
}

/// Waits until `probe` has an answer.
pub(crate) fn wait_for<T>(
    what: &str,
    timeout: Duration,
    probe: impl Fn() -> Option<T>,
) -> Result<T, Failure> {
    let deadline = Instant::now() + timeout;
    while Instant::now() < deadline {
        if let Some(answer) = probe() {
            return Ok(answer);
        }
        thread::sleep(Duration::from_millis(10));
    }
    Err(Failure::Other(format!("it waited in vain for {what}")))
}
