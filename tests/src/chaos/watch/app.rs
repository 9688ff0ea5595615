//! Whether the events tell an app a story that it can follow.

use std::{
    collections::{BTreeMap, HashMap},
    time::Duration,
};

use epoc_engine::{
    event::{Event, Floor},
    stored::Stored,
};
use epoc_wire::{Number, message::Content};

use super::Verdict;
use crate::{chaos::Rule, secs};

/// The server gives a delivery up after this long. Its sender then tries anew, though only our answer may have been lost.
const GIVEN_UP: Duration = secs(20);

#[derive(Default)]
pub(super) struct App {
    /// The group of the call that has started.
    call: Option<Number>,
    /// The recipients of the messages that have no result yet, by id.
    waiting: BTreeMap<u64, Number>,
    /// When each was last shown, since the power came on.
    shown: HashMap<Content, Duration>,
    /// Each text, once for each restart that may have made a new message of it.
    excused: Vec<Content>,
}

impl App {
    pub(super) fn handle_event(&mut self, at: Duration, event: &Event) -> Verdict {
        let (rule, is_sound) = match *event {
            // A call that becomes more urgent starts again.
            Event::CallStarted { group, .. } => {
                (Rule::CallEvents, self.call.replace(group).is_none_or(|old| old == group))
            }
            Event::CallEnded { group, .. } => (Rule::CallEvents, self.call.take() == Some(group)),
            Event::CallFailed { .. } => (Rule::CallEvents, self.call.is_none()),
            Event::Floor(Floor::Granted { .. } | Floor::Taken { .. } | Floor::Queued { .. }) => {
                (Rule::CallEvents, self.call.is_some())
            }
            Event::MessageQueued { id, to, .. } => {
                (Rule::Messages, self.waiting.insert(id, to).is_none())
            }
            Event::MessageSent { id, to, .. } | Event::MessageFailed { id, to, .. } => {
                (Rule::Messages, self.waiting.remove(&id) == Some(to))
            }
            Event::Message { ref content, .. } => {
                let last = self.shown.insert(content.clone(), at);
                (
                    Rule::Messages,
                    last.is_none_or(|last| last + GIVEN_UP <= at) || self.excuse(content),
                )
            }
            _ => return Ok(()),
        };
        if is_sound { Ok(()) } else { Err((rule, format!("gave {event:?} out of turn"))) }
    }

    /// The server will pass a repeat of these on as a new message, and no terminal can tell.
    pub(super) fn expect_repeats(&mut self, contents: impl Iterator<Item = Content>) {
        self.excused.extend(contents);
    }

    fn excuse(&mut self, content: &Content) -> bool {
        let index = self.excused.iter().position(|it| it == content);
        index.map(|index| self.excused.swap_remove(index)).is_some()
    }

    /// A change that was on its way to the disk is undone: that alone may lose or repeat a result.
    pub(super) fn handle_power_cut(&mut self, disk: &Stored, was_storing: bool) {
        (self.call, self.shown) = Default::default();
        if was_storing {
            self.waiting = disk.outbox.messages.iter().map(|it| (it.id, it.to)).collect();
        }
    }

    pub(super) fn conclude(&self, may_wait: impl Fn(Number) -> bool) -> Verdict {
        match (self.call, self.waiting.iter().find(|(_, to)| !may_wait(**to))) {
            (Some(group), _) => Err((Rule::CallEvents, format!("never ended the call of {group}"))),
            (_, Some((id, _))) => Err((Rule::Messages, format!("has no result for message {id}"))),
            _ => Ok(()),
        }
    }
}
