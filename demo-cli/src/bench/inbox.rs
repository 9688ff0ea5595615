//! Waiting for what should happen next.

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
pub(crate) const PATIENCE: Duration = Duration::from_secs(15);

/// One party's events, each with the moment when it came, and each to be taken once.
pub(crate) struct Inbox<E> {
    owner: String,
    arrivals: Receiver<(Instant, E)>,
    untaken: RefCell<Vec<(Instant, E)>>,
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
        Ok(Self { owner: owner.into(), arrivals, untaken: RefCell::default() })
    }

    /// Takes the first event that is `wanted`, waiting for it if need be.
    pub(crate) fn expect(
        &self,
        what: &str,
        wanted: impl Fn(&E) -> bool,
    ) -> Result<(Instant, E), Failure> {
        self.take(PATIENCE, wanted).ok_or_else(|| {
            let untaken = self.untaken.borrow();
            let last = untaken.iter().rev().take(6).rev().map(|(_, it)| format!("\n  {it:?}"));
            let (owner, last) = (&self.owner, last.collect::<String>());
            Failure::Other(format!("{owner} did not report {what}.\nThe last events were:{last}"))
        })
    }

    /// The same, for an event that may well not come.
    pub(crate) fn take(
        &self,
        patience: Duration,
        wanted: impl Fn(&E) -> bool,
    ) -> Option<(Instant, E)> {
        let (mut untaken, deadline) = (self.untaken.borrow_mut(), Instant::now() + patience);
        loop {
            if let Some(index) = untaken.iter().position(|(_, event)| wanted(event)) {
                return Some(untaken.remove(index));
            }
            let patience = deadline.saturating_duration_since(Instant::now());
            untaken.push(self.arrivals.recv_timeout(patience).ok()?);
        }
    }

    /// Drops what has come so far, so that it cannot pass for a later step's.
    pub(crate) fn clear(&self) {
        self.untaken.borrow_mut().clear();
        self.arrivals.try_iter().for_each(drop);
    }
}

/// Waits until `probe` has an answer.
pub(crate) fn wait_for<T>(
    what: &str,
    patience: Duration,
    probe: impl Fn() -> Option<T>,
) -> Result<T, Failure> {
    let deadline = Instant::now() + patience;
    while Instant::now() < deadline {
        if let Some(answer) = probe() {
            return Ok(answer);
        }
        thread::sleep(Duration::from_millis(10));
    }
    Err(Failure::Other(format!("it waited in vain for {what}")))
}
