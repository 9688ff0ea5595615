//! Sending messages in order, one at a time, with exactly one result for each.

use std::{collections::BTreeMap, time::Instant};

use epoc_wire::{Number, message::Content};
use smallvec::SmallVec;

use super::{progress::Progress, retry::Retry};
use crate::{
    bearers::Bearers,
    context::Context,
    error::CommandError,
    event::{Bearer, Event},
    io::Ticket,
    notice::MessageFailure,
    stored::{Change, ControlState, Outbox, Outgoing},
    timer::{Timer, TimerTable},
};

/// The longest text, in UTF-16 code units. With its headers and credentials it fits one Ethernet frame.
pub const MAX_TEXT: usize = 350;
/// The most messages that wait in the outbox.
pub const MAX_OUTBOX: usize = 500;

pub(crate) struct Sender {
    outbox: Outbox,
    in_flight: Option<InFlight>,
    /// The messages in the outbox that have met a temporary failure, by id.
    retries: BTreeMap<u64, Retry>,
    progress: Progress,
}

#[derive(Clone, Copy)]
struct InFlight {
    id: u64,
    bearer: Bearer,
    sent: Instant,
}

impl Sender {
    pub(crate) fn new(cx: &Context, mut outbox: Outbox) -> Self {
        // Encryption may have been turned on since they were written.
        for message in &mut outbox.messages {
            message.encrypted |= cx.settings.encrypt.covers(message.to);
        }
        Self { outbox, in_flight: None, retries: BTreeMap::new(), progress: Progress::default() }
    }

    pub(crate) fn waiting(&self) -> usize {
        self.outbox.messages.len() + self.progress.held_results()
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.in_flight.is_none() && self.progress.held_results() == 0
    }

    /// `can_ever_go` says whether a bearer that is allowed could take a message, now or later.
    pub(crate) fn queue(
        &mut self,
        cx: &mut Context,
        to: Number,
        content: Content,
        can_ever_go: impl FnOnce(&Outgoing) -> bool,
    ) -> Result<u64, CommandError> {
        if let Content::Text(text) = &content {
            match text.encode_utf16().count() {
                0 => return Err(CommandError::EmptyText),
                1..=MAX_TEXT => {}
                length => return Err(CommandError::TextTooLong { length, limit: MAX_TEXT }),
            }
        }
        if self.waiting() >= MAX_OUTBOX {
            return Err(CommandError::OutboxFull(MAX_OUTBOX));
        }
        let id = self.outbox.last_id.wrapping_add(1);
        let encrypted = cx.settings.encrypt.covers(to);
        let message = Outgoing { id, token: cx.rng.u64(..), to, content, encrypted };
        if !can_ever_go(&message) {
            return Err(CommandError::RadioLacks);
        }
        self.outbox.last_id = id;
        self.outbox.messages.push(message);
        self.progress.add(id, to, cx.store(Change::Outbox(self.outbox.clone())));
        Ok(id)
    }

    /// Takes the result of any write.
    pub(crate) fn handle_stored(&mut self, cx: &mut Context, ticket: Ticket, is_stored: bool) {
        self.progress.handle_stored(cx, ticket, is_stored);
    }

    pub(crate) fn handle_result(
        &mut self,
        cx: &mut Context,
        bearers: &Bearers,
        bearer: Bearer,
        id: u64,
        result: Result<(), MessageFailure>,
    ) {
        let current =
            self.in_flight.take_if(|it| it.id == id && (it.bearer == bearer || result.is_ok()));
        let Some(index) = self.outbox.messages.iter().position(|message| message.id == id) else {
            return;
        };
        let message @ &Outgoing { to, .. } = &self.outbox.messages[index];
        let event = match (result, current) {
            // An abandoned attempt can still show that the message was delivered. Its failure is ignored.
            (Ok(()), _) => Event::MessageSent { id, to },
            (Err(_), None) => return,
            (Err(failure), Some(InFlight { sent, .. })) => {
                let (status, may_retry) = match failure {
                    MessageFailure::Refused(status) => (status, false),
                    MessageFailure::Temporary(status) => (Some(status), true),
                    MessageFailure::Unanswered => (None, bearers.can_send(bearer.other(), message)),
                };
                let earlier = self.retries.get(&id).copied();
                if may_retry
                    && let Some(retry) = Retry::after_failure(earlier, bearer, sent, cx.now)
                {
                    self.retries.insert(id, retry);
                    return;
                }
                Event::MessageFailed { id, to, status }
            }
        };
        self.outbox.messages.remove(index);
        self.retries.remove(&id);
        cx.store(Change::Outbox(self.outbox.clone()));
        self.progress.finish(cx, id, event);
    }

    pub(crate) fn timers(&self, cx: &Context, table: &mut TimerTable) {
        let retries = self.retries.values().map(|retry| retry.not_before);
        table.set(Timer::MessageRetry, retries.filter(|&at| at > cx.now).min());
        table.set(Timer::MessageResult, self.progress.deadline());
    }

    pub(crate) fn reconcile(&mut self, cx: &mut Context, bearers: &mut Bearers, is_closing: bool) {
        if cx.control == ControlState::Killed {
            self.retries.clear();
            for Outgoing { id, to, .. } in self.outbox.messages.drain(..) {
                self.progress.finish(cx, id, Event::MessageFailed { id, to, status: None });
            }
        }
        self.progress.release_results(cx);
        let is_active = cx.control == ControlState::Active;
        self.in_flight.take_if(|it| !is_active || !bearers.is_up(it.bearer));
        if self.in_flight.is_some() || !is_active || is_closing {
            return;
        }
        if let Some((message, bearer)) = self.next(cx.now, bearers) {
            let in_flight = InFlight { id: message.id, bearer, sent: cx.now };
            bearers[bearer].send_message(cx, message);
            self.in_flight = Some(in_flight);
        }
    }

    /// The first message that a bearer can carry now. One that must wait for cellular does not block
    /// the rest, and one that waits for a retry blocks only those to its own recipient.
    fn next(&self, now: Instant, bearers: &Bearers) -> Option<(&Outgoing, Bearer)> {
        let mut blocked = SmallVec::<[Number; 8]>::new();
        self.outbox.messages.iter().find_map(|message| {
            let bearer = bearers.for_message(message).filter(|_| !blocked.contains(&message.to))?;
            match self.retries.get(&message.id) {
                Some(retry) if bearers.can_send(retry.failed_on.other(), message) => {
                    Some((message, retry.failed_on.other()))
                }
                Some(retry) if now < retry.not_before => {
                    blocked.push(message.to);
                    None
                }
                _ => Some((message, bearer)),
            }
        })
    }
}
