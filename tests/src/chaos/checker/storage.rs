//! Checks that what an app has been told is also on the disk.

use epoc_engine::{
    event::Event,
    stored::{ControlState, Stored, WorkingGroup},
};

use super::CheckResult;
use crate::chaos::Invariant;

/// What the events since power-on have said.
#[derive(Default)]
pub(super) struct Promises {
    control: Option<ControlState>,
    working_group: Option<WorkingGroup>,
    /// The messages that are reported as queued, and have no result.
    queued: Vec<u64>,
}

impl Promises {
    pub(super) fn handle_event(&mut self, event: &Event, disk: &Stored) -> CheckResult {
        match *event {
            Event::Control { state, .. } => self.control = Some(state),
            Event::WorkingGroup { group, .. } => self.working_group = Some(WorkingGroup(group)),
            Event::MessageQueued { id, .. } if disk.outbox.last_id < id => {
                return Err((Invariant::Storage, format!("queued message {id} before storing it")));
            }
            Event::MessageQueued { id, .. } => self.queued.push(id),
            Event::MessageSent { id, .. } | Event::MessageFailed { id, .. } => {
                self.queued.retain(|&queued| queued != id);
            }
            _ => {}
        }
        Ok(())
    }

    /// Call it when the disk has had room for long enough, and nothing has changed for a while.
    pub(super) fn check(&self, disk: &Stored) -> CheckResult {
        let stored: Vec<_> = disk.outbox.messages.iter().map(|message| message.id).collect();
        let what = if self.control.is_some_and(|state| state != disk.control) {
            "stun, kill or revive"
        } else if disk.control == ControlState::Killed {
            return Ok(());
        } else if self.working_group.is_some_and(|group| Some(group) != disk.working_group) {
            "working group"
        } else if self.queued.iter().any(|id| !stored.contains(id)) {
            "outbox"
        } else {
            return Ok(());
        };
        Err((Invariant::Storage, format!("has not stored its {what}")))
    }
}
