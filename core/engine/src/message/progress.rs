//! Tells the app about our messages: `MessageQueued` once one is stored, and never after its result.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use epoc_wire::Number;

use crate::{context::Context, event::Event, io::Ticket};

/// How long a result waits for the write of its message, in case the disk hangs.
const MAX_HOLD: Duration = Duration::from_secs(2);

/// Both lists are bounded by the size of the outbox.
#[derive(Default)]
pub(super) struct Progress {
    /// The messages that have had no event yet, oldest first.
    unstored: Vec<Unstored>,
    /// The network can be faster than the disk, so results wait here.
    results: VecDeque<HeldResult>,
}

struct Unstored {
    id: u64,
    to: Number,
    /// The first write that holds it. It is `None` once that has failed.
    write: Option<Ticket>,
}

struct HeldResult {
    id: u64,
    event: Event,
    deadline: Instant,
}

impl Progress {
    pub(super) fn add(&mut self, id: u64, to: Number, write: Ticket) {
        self.unstored.push(Unstored { id, to, write: Some(write) });
    }

    pub(super) fn finish(&mut self, cx: &Context, id: u64, event: Event) {
        self.results.push_back(HeldResult { id, event, deadline: cx.after(MAX_HOLD) });
    }

    /// Takes the result of any write.
    pub(super) fn handle_stored(&mut self, cx: &mut Context, ticket: Ticket, is_stored: bool) {
        let ours = self.unstored.iter().position(|message| message.write == Some(ticket));
        // Each write holds the whole outbox, so it stores the earlier messages too.
        let stored = match ours {
            _ if cx.writes.has_stored_outbox() => self.unstored.len(),
            Some(index) if is_stored => index + 1,
            Some(index) => return self.unstored[index].write = None,
            None => return,
        };
        for Unstored { id, to, .. } in self.unstored.drain(..stored) {
            cx.emit(Event::MessageQueued { id, to });
        }
    }

    /// Gives the app the results that need not wait, in order.
    pub(super) fn release_results(&mut self, cx: &mut Context) {
        while let Some(&HeldResult { id, deadline, .. }) = self.results.front() {
            let is_writing = self.unstored.iter().any(|it| it.id == id && it.write.is_some());
            if is_writing && cx.now < deadline {
                return;
            }
            self.unstored.retain(|message| message.id != id);
            if let Some(result) = self.results.pop_front() {
                cx.emit(result.event);
            }
        }
    }

    pub(super) fn held_results(&self) -> usize {
        self.results.len()
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.results.front().map(|result| result.deadline)
    }
}
