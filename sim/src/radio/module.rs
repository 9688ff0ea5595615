//! One module, and what is on the air to and from it. Each direction keeps its order.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use epoc_wire::{
    CallKind, ControlOrder, Number,
    radio::{RadioCommand, RadioEvent},
};

use crate::network::{Issued, OrderId};

/// The most that is on the air in one direction; more is lost.
const MAX_ON_AIR: usize = 4096;
/// The most challenges, or orders, that wait for an answer.
const MAX_UNANSWERED: usize = 8;

#[derive(Debug, Default)]
pub(super) struct Module {
    /// Who it registers as, whenever it has coverage.
    pub(super) user: Option<Number>,
    pub(super) registered: bool,
    /// Challenges of this registration that failed.
    pub(super) failures: u8,
    /// With the order that each belongs to, unless it is the registration's.
    pub(super) challenges: VecDeque<(Issued, Option<OrderId>)>,
    pub(super) controls: VecDeque<OrderId>,
    pub(super) call: Option<Tuned>,
    /// Counts the voice that it has sent.
    pub(super) sent: u32,
    uplink: VecDeque<(Instant, RadioCommand)>,
    downlink: VecDeque<(Instant, Air)>,
}

/// A module's part in a call.
#[derive(Debug)]
pub(super) struct Tuned {
    pub(super) group: Number,
    /// As the terminal knows it.
    pub(super) kind: CallKind,
    /// The burst being received, and what to add to its sequence numbers.
    pub(super) burst: Option<(u32, u16)>,
    pub(super) highest: u16,
}

/// An event on its way to the terminal.
#[derive(Debug)]
pub(super) struct Air {
    pub(super) event: RadioEvent,
    /// The group whose call it is about.
    pub(super) call: Option<Number>,
    /// The order that it carries.
    pub(super) order: Option<OrderId>,
}

impl Module {
    /// Puts a command on the air, or hands it back if it has no delay and nothing is ahead of it.
    pub(super) fn transmit(
        &mut self,
        now: Instant,
        delay: Option<Duration>,
        command: RadioCommand,
    ) -> Option<RadioCommand> {
        if delay.is_none() && self.uplink.is_empty() {
            return Some(command);
        }
        if self.uplink.len() < MAX_ON_AIR {
            self.uplink.push_back((now + delay.unwrap_or_default(), command));
        }
        None
    }

    pub(super) fn receive(&mut self, due: Instant, air: Air) {
        if self.downlink.len() < MAX_ON_AIR {
            self.downlink.push_back((due, air));
        }
    }

    pub(super) fn next_command(&mut self, now: Instant) -> Option<RadioCommand> {
        self.uplink.pop_front_if(|(due, _)| *due <= now).map(|(_, command)| command)
    }

    pub(super) fn next_event(&mut self, now: Instant) -> Option<Air> {
        self.downlink.pop_front_if(|(due, _)| *due <= now).map(|(_, air)| air)
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        let (up, down) = (self.uplink.front(), self.downlink.front());
        up.map(|(due, _)| *due).into_iter().chain(down.map(|(due, _)| *due)).min()
    }

    pub(super) fn challenge(&mut self, issued: Issued, order: Option<OrderId>) -> RadioEvent {
        let event = RadioEvent::Challenge(issued.challenge().clone());
        if self.challenges.len() == MAX_UNANSWERED {
            self.challenges.pop_front();
        }
        self.challenges.push_back((issued, order));
        event
    }

    pub(super) fn control(
        &mut self,
        id: OrderId,
        order: ControlOrder,
        token: Vec<u8>,
    ) -> RadioEvent {
        if self.controls.len() == MAX_UNANSWERED {
            self.controls.pop_front();
        }
        self.controls.push_back(id);
        RadioEvent::Control { order, token }
    }

    /// Drops the news of calls that the terminal has not heard yet and no longer wants.
    pub(super) fn drop_calls(&mut self, is_stale: impl Fn(Number) -> bool) {
        self.downlink.retain(|(_, air)| !air.call.is_some_and(&is_stale));
    }

    /// The terminal calls the group whose call is just being announced to it, so that announcement
    /// becomes the answer. False if there is none on the air.
    pub(super) fn answer_with_announcement(&mut self, group: Number) -> bool {
        let is_announcement = |air: &Air| {
            air.call == Some(group) && matches!(air.event, RadioEvent::IncomingCall { .. })
        };
        let Some(place) = self.downlink.iter().rposition(|(_, air)| is_announcement(air)) else {
            return false;
        };
        self.downlink[place].1.event = RadioEvent::CallConnected;
        true
    }

    /// Coverage is gone, and so is all that was on the air. Gives the orders that this fails.
    pub(super) fn fall_silent(&mut self) -> Vec<OrderId> {
        self.uplink.retain(|(_, command)| !matches!(command, RadioCommand::Voice(_)));
        let lost = self.downlink.drain(..).filter_map(|(_, air)| air.order);
        let unproved = self.challenges.drain(..).filter_map(|(_, order)| order);
        lost.chain(unproved).chain(self.controls.drain(..)).collect()
    }
}
