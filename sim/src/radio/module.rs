//! One radio module, with its uplink and downlink queues. Each direction keeps its order.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use epoc_wire::{
    CallKind, ControlOrder, Number,
    radio::{RadioCommand, RadioEvent},
};

use crate::network::{IssuedChallenge, OrderId};

/// The most items in one direction's queue. Further items are dropped.
const MAX_QUEUED: usize = 4096;
/// The most challenges, or orders, that wait for an answer.
const MAX_UNANSWERED: usize = 8;

#[derive(Debug, Default)]
pub(super) struct Module {
    /// The user as whom the module registers whenever it has coverage.
    pub(super) user: Option<Number>,
    pub(super) registered: bool,
    /// Challenges of this registration that failed.
    pub(super) failures: u8,
    /// The unanswered challenges, each with its order. A registration's challenge has no order.
    pub(super) challenges: VecDeque<(IssuedChallenge, Option<OrderId>)>,
    pub(super) controls: VecDeque<OrderId>,
    pub(super) call: Option<ModuleCall>,
    /// The number of voice packets that the module has sent.
    pub(super) sent: u32,
    /// The number of voice packets that it has had from its terminal. It wraps.
    pub(super) received: u16,
    uplink: VecDeque<(Instant, RadioCommand)>,
    downlink: VecDeque<(Instant, DownlinkEvent)>,
}

/// A module's part in a call.
#[derive(Debug)]
pub(super) struct ModuleCall {
    pub(super) group: Number,
    /// The kind that was last announced to the terminal.
    pub(super) kind: CallKind,
    /// The burst being received, and what to add to its sequence numbers.
    pub(super) burst: Option<(u32, u16)>,
    pub(super) highest: u16,
}

/// An event on its way to the terminal.
#[derive(Debug)]
pub(super) struct DownlinkEvent {
    pub(super) event: RadioEvent,
    /// The group whose call it is about.
    pub(super) call: Option<Number>,
    /// The order that it carries.
    pub(super) order: Option<OrderId>,
}

impl Module {
    /// Queues a command on the uplink. Returns it instead if it has no delay and the queue is
    /// empty.
    pub(super) fn transmit(
        &mut self,
        now: Instant,
        delay: Option<Duration>,
        command: RadioCommand,
    ) -> Option<RadioCommand> {
        if delay.is_none() && self.uplink.is_empty() {
            return Some(command);
        }
        if self.uplink.len() < MAX_QUEUED {
            self.uplink.push_back((now + delay.unwrap_or_default(), command));
        }
        None
    }

    pub(super) fn receive(&mut self, due: Instant, item: DownlinkEvent) {
        if self.downlink.len() < MAX_QUEUED {
            self.downlink.push_back((due, item));
        }
    }

    pub(super) fn next_command(&mut self, now: Instant) -> Option<RadioCommand> {
        self.uplink.pop_front_if(|(due, _)| *due <= now).map(|(_, command)| command)
    }

    pub(super) fn next_event(&mut self, now: Instant) -> Option<DownlinkEvent> {
        self.downlink.pop_front_if(|(due, _)| *due <= now).map(|(_, item)| item)
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        let (up, down) = (self.uplink.front(), self.downlink.front());
        up.map(|(due, _)| *due).into_iter().chain(down.map(|(due, _)| *due)).min()
    }

    pub(super) fn challenge(
        &mut self,
        issued: IssuedChallenge,
        order: Option<OrderId>,
    ) -> RadioEvent {
        let event = RadioEvent::Challenge(issued.challenge().clone());
        if self.challenges.len() == MAX_UNANSWERED {
            self.challenges.pop_front();
        }
        self.challenges.push_back((issued, order));
        event
    }

    /// How many of the unanswered challenges have reached the terminal.
    pub(super) fn challenges_received(&self) -> usize {
        let queued = self.downlink.iter().map(|(_, item)| &item.event);
        let queued = queued.filter(|event| matches!(event, RadioEvent::Challenge(_))).count();
        self.challenges.len().saturating_sub(queued)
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

    /// Drops the queued events of calls that the terminal no longer wants.
    pub(super) fn drop_calls(&mut self, is_stale: impl Fn(Number) -> bool) {
        self.downlink.retain(|(_, item)| !item.call.is_some_and(&is_stale));
    }

    /// Turns a queued `IncomingCall` for this group into `CallConnected`, for a terminal that calls
    /// the group at the same time. Returns false if none is queued.
    pub(super) fn answer_with_announcement(&mut self, group: Number) -> bool {
        let is_announcement = |item: &DownlinkEvent| {
            item.call == Some(group) && matches!(item.event, RadioEvent::IncomingCall { .. })
        };
        let Some(index) = self.downlink.iter().rposition(|(_, item)| is_announcement(item)) else {
            return false;
        };
        self.downlink[index].1.event = RadioEvent::CallConnected;
        true
    }

    /// Drops the queued voice, events and challenges when the module leaves the network. Returns
    /// the orders that fail as a result.
    pub(super) fn drop_in_flight(&mut self) -> Vec<OrderId> {
        self.uplink.retain(|(_, command)| !matches!(command, RadioCommand::Voice(_)));
        let lost = self.downlink.drain(..).filter_map(|(_, item)| item.order);
        let unanswered = self.challenges.drain(..).filter_map(|(_, order)| order);
        lost.chain(unanswered).chain(self.controls.drain(..)).collect()
    }
}
