//! Checks that an app receives call and message events in a valid order.

use std::{
    collections::{BTreeMap, HashMap},
    time::Duration,
};

use epoc_engine::{
    event::{Event, Floor},
    stored::Stored,
};
use epoc_wire::{Number, message::Content};

use super::CheckResult;
use crate::{chaos::Invariant, secs};

/// The server abandons a delivery after this long. The sender then sends the message again, so a
/// recipient whose answer was lost shows it twice.
const DELIVERY_TIMEOUT: Duration = secs(20);

#[derive(Default)]
pub(super) struct App {
    /// The group of the call that has started.
    call: Option<Number>,
    /// The recipients of the messages that have no result yet, by id.
    waiting: BTreeMap<u64, Number>,
    /// When each message was last shown, since power-on.
    shown: HashMap<Content, Duration>,
    /// Each text, once for each restart that may have caused it to be sent as a new message.
    allowed_duplicates: Vec<Content>,
}

impl App {
    pub(super) fn handle_event(&mut self, at: Duration, event: &Event) -> CheckResult {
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
                (Invariant::Messages, self.waiting.insert(id, to).is_none())
            }
            Event::MessageSent { id, to, .. } | Event::MessageFailed { id, to, .. } => {
                (Invariant::Messages, self.waiting.remove(&id) == Some(to))
            }
            Event::Message { ref content, .. } => {
                let last = self.shown.insert(content.clone(), at);
                (
                    Invariant::Messages,
                    last.is_none_or(|last| last + DELIVERY_TIMEOUT <= at)
                        || self.take_allowed_duplicate(content),
                )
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

    /// A power cut discards an unfinished write of the outbox. Only then may a result be lost or repeated.
    pub(super) fn handle_power_cut(&mut self, disk: &Stored, was_storing: bool) {
        (self.call, self.shown) = Default::default();
        if was_storing {
            self.waiting = disk.outbox.messages.iter().map(|it| (it.id, it.to)).collect();
        }
    }

    pub(super) fn check_final_state(&self, may_wait: impl Fn(Number) -> bool) -> CheckResult {
        match (self.call, self.waiting.iter().find(|(_, to)| !may_wait(**to))) {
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
