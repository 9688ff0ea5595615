//! Sending messages in order, one at a time, with exactly one result for each.

use epoc_wire::{Number, message::Content};

use crate::{
    bearers::Bearers,
    context::Context,
    error::CommandError,
    event::{Bearer, Event},
    stored::{Change, ControlState, Outbox, Outgoing},
};

/// The longest text, in UTF-16 code units. With its headers and credentials it fits one Ethernet frame.
pub const MAX_TEXT: usize = 350;
/// The most messages that wait in the outbox.
pub const MAX_OUTBOX: usize = 500;

pub(crate) struct Sender {
    outbox: Outbox,
    in_flight: Option<(u64, Bearer)>,
}

impl Sender {
    pub(crate) fn new(cx: &Context, mut outbox: Outbox) -> Self {
        // Encryption may have been turned on since they were written.
        for message in &mut outbox.messages {
            message.encrypted |= cx.settings.encrypt.covers(message.to);
        }
        Self { outbox, in_flight: None }
    }

    pub(crate) fn waiting(&self) -> usize {
        self.outbox.messages.len()
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.in_flight.is_none()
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
        cx.store(Change::Outbox(self.outbox.clone()));
        cx.emit(Event::MessageQueued { id, to });
        Ok(id)
    }

    pub(crate) fn handle_result(
        &mut self,
        cx: &mut Context,
        bearer: Bearer,
        id: u64,
        result: Result<(), Option<u16>>,
    ) {
        let is_current = self.in_flight == Some((id, bearer));
        // An abandoned attempt can still show that the message was delivered. Its failure is ignored.
        if result.is_err() && !is_current {
            return;
        }
        self.in_flight.take_if(|(in_flight, _)| *in_flight == id);
        let Some(index) = self.outbox.messages.iter().position(|message| message.id == id) else {
            return;
        };
        let to = self.outbox.messages.remove(index).to;
        cx.store(Change::Outbox(self.outbox.clone()));
        cx.emit(match result {
            Ok(()) => Event::MessageSent { id, to },
            Err(status) => Event::MessageFailed { id, to, status },
        });
    }

    /// Sends the first message that a bearer can carry now. One that must wait for cellular does not block the rest.
    pub(crate) fn reconcile(&mut self, cx: &mut Context, bearers: &mut Bearers) {
        if cx.control == ControlState::Killed {
            self.in_flight = None;
            for Outgoing { id, to, .. } in self.outbox.messages.drain(..) {
                cx.emit(Event::MessageFailed { id, to, status: None });
            }
        }
        let is_active = cx.control == ControlState::Active;
        self.in_flight.take_if(|(_, on)| !is_active || !bearers.is_up(*on));
        if self.in_flight.is_some() || !is_active {
            return;
        }
        let mut messages = self.outbox.messages.iter();
        let next = messages.find_map(|message| Some((message, bearers.for_message(message)?)));
        if let Some((message, bearer)) = next {
            self.in_flight = Some((message.id, bearer));
            bearers[bearer].send_message(cx, message);
        }
    }
}
