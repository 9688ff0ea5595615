//! Checks that an app receives call and message events in a valid order.

use std::{
    collections::{BTreeMap, HashSet},
    time::Duration,
};

use epoc_engine::{
    event::{Event, Floor},
    stored::{Outbox, Outgoing, Stored},
};
use epoc_wire::{Number, message::Content};

use super::CheckResult;
use crate::chaos::Invariant;

#[derive(Default)]
pub(super) struct App {
    /// The group of the call that has started.
    call: Option<Number>,
    /// The accepted messages that have no result yet, by id.
    waiting: BTreeMap<u64, Waiting>,
    /// The outbox that it last asked to store.
    outbox: Outbox,
    /// The messages that it has shown since power-on.
    shown: HashSet<Content>,
    /// Each text, once for each time that the server has had cause to take it for a new message.
    allowed_duplicates: Vec<Content>,
}

pub(super) struct Waiting {
    pub(super) to: Number,
    pub(super) content: Content,
    /// When it was accepted.
    pub(super) since: Duration,
    is_queued: bool,
}

impl App {
    pub(super) fn handle_accepted(
        &mut self,
        since: Duration,
        id: u64,
        to: Number,
        content: Content,
    ) {
        self.waiting.insert(id, Waiting { to, content, since, is_queued: false });
    }

    pub(super) fn handle_store(&mut self, outbox: &Outbox) {
        self.outbox.clone_from(outbox);
    }

    /// The messages that it may still send again.
    pub(super) fn unfinished(&self) -> impl Iterator<Item = &Waiting> {
        self.waiting.values()
    }

    pub(super) fn handle_event(&mut self, event: &Event) -> CheckResult {
        let (invariant, is_valid) = match *event {
            // A call that becomes more urgent is reported as started again.
            Event::CallStarted { group, .. } => {
                (Invariant::CallEvents, self.call.replace(group).is_none_or(|old| old == group))
            }
            Event::CallEnded { group, .. } => {
                (Invariant::CallEvents, self.call.take() == Some(group))
            }
            Event::CallFailed { .. } => (Invariant::CallEvents, self.call.is_none()),
            Event::Floor(Floor::Granted { .. } | Floor::Taken { .. } | Floor::Queued { .. }) => {
                (Invariant::CallEvents, self.call.is_some())
            }
            Event::MessageQueued { id, to, .. } => {
                let message = self.waiting.get_mut(&id).filter(|it| it.to == to && !it.is_queued);
                (Invariant::Messages, message.map(|it| it.is_queued = true).is_some())
            }
            Event::MessageSent { id, to, .. } | Event::MessageFailed { id, to, .. } => {
                (Invariant::Messages, self.waiting.remove(&id).is_some_and(|it| it.to == to))
            }
            Event::Message { ref content, .. } => {
                let is_new = self.shown.insert(content.clone());
                (Invariant::Messages, is_new || self.take_allowed_duplicate(content))
            }
            _ => return Ok(()),
        };
        if is_valid { Ok(()) } else { Err((invariant, format!("gave {event:?} out of order"))) }
    }

    /// Allows one duplicate of each. The server forwards it as a new message, so no terminal can detect it.
    pub(super) fn allow_duplicates(&mut self, contents: impl Iterator<Item = Content>) {
        self.allowed_duplicates.extend(contents);
    }

    fn take_allowed_duplicate(&mut self, content: &Content) -> bool {
        let index = self.allowed_duplicates.iter().position(|it| it == content);
        index.map(|index| self.allowed_duplicates.swap_remove(index)).is_some()
    }

    /// A power cut discards an unfinished or failed write of the outbox. Only then may a result be lost or repeated.
    pub(super) fn handle_power_cut(&mut self, disk: &Stored) {
        (self.call, self.shown) = Default::default();
        if std::mem::replace(&mut self.outbox, disk.outbox.clone()) != disk.outbox {
            let since = |id| self.waiting.get(&id).map_or(Duration::ZERO, |it| it.since);
            let stored = disk.outbox.messages.iter().cloned();
            let waiting = |it: Outgoing| {
                (
                    it.id,
                    Waiting {
                        to: it.to,
                        content: it.content,
                        since: since(it.id),
                        is_queued: true,
                    },
                )
            };
            self.waiting = stored.map(waiting).collect();
        }
    }

    pub(super) fn check_final_state(&self, may_wait: impl Fn(Number) -> bool) -> CheckResult {
        match (self.call, self.waiting.iter().find(|(_, it)| !may_wait(it.to))) {
            (Some(group), _) => {
                Err((Invariant::CallEvents, format!("never ended the call of {group}")))
            }
            (_, Some((id, _))) => {
                Err((Invariant::Messages, format!("has no result for message {id}")))
            }
            _ => Ok(()),
        }
    }
}
