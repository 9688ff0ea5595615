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
pub(super) const PATIENCE: Duration = Duration::from_secs(15);

/// One party's events, each with the moment when it came, and each to be taken once.
pub(super) struct Inbox<E> {
    owner: String,
    arrivals: Receiver<(Instant, E)>,
    untaken: RefCell<Vec<(Instant, E)>>,
}

impl<E: Debug + Send + 'static> Inbox<E> {
    pub(super) fn new(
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
    pub(super) fn expect(
        &self,
        what: &str,
        wanted: impl Fn(&E) -> bool,
    ) -> Result<(Instant, E), Failure> {
        let (mut untaken, deadline) = (self.untaken.borrow_mut(), Instant::now() + PATIENCE);
        loop {
            if let Some(index) = untaken.iter().position(|(_, event)| wanted(event)) {
                return Ok(untaken.remove(index));
            }
            let patience = deadline.saturating_duration_since(Instant::now());
            let Ok(arrival) = self.arrivals.recv_timeout(patience) else { break };
            untaken.push(arrival);
        }
        let last = untaken.iter().rev().take(6).rev().map(|(_, event)| format!("\n  {event:?}"));
        let (owner, last) = (&self.owner, last.collect::<String>());
        Err(failed(&format!("{owner} did not report {what}. The last events were:{last}")))
    }

    /// Drops what has come so far, so that it cannot pass for a later step's.
    pub(super) fn clear(&self) {
        self.untaken.borrow_mut().clear();
        self.arrivals.try_iter().for_each(drop);
    }
}

/// Waits until `probe` has an answer.
pub(super) fn wait_for<T>(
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
    Err(failed(&format!("it waited in vain for {what}")))
}

pub(super) fn failed(reason: &str) -> Failure {
    Failure::other(format!("the demo failed: {reason}"))
}
