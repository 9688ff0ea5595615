//! Tracks whether a terminal is stunned or killed, from the orders that it has received and its answers.

use epoc_wire::{
    ControlOrder,
    radio::{RadioCommand, RadioEvent},
    sip::Message,
};

/// The orders in order of arrival, without those that were refused.
#[derive(Default)]
pub(super) struct Orders(Vec<Order>);

struct Order {
    order: ControlOrder,
    /// `None` after a power cut, when the order can no longer be answered.
    origin: Option<Origin>,
    is_accepted: bool,
    /// It is a revive that the terminal has obeyed. It may still be refused, if it cannot be stored.
    is_obeyed: bool,
}

#[derive(PartialEq)]
enum Origin {
    Sip { call_id: String },
    Radio,
}

impl Orders {
    /// True from when the terminal acknowledges a stun until it receives a revive. A kill is permanent.
    pub(super) fn is_silenced(&self) -> bool {
        let since_revive = self.0.iter().rev().take_while(|it| it.order != ControlOrder::Revive);
        let kills = self.0.iter().filter(|it| it.order == ControlOrder::Kill);
        !self.0.is_empty() && since_revive.chain(kills).any(|it| it.is_accepted)
    }

    pub(super) fn handle_sip_in(&mut self, message: &Message) {
        let Message::Request(request) = message else { return };
        let Some(order) = request.headers.control_order() else { return };
        let origin = Some(Origin::Sip { call_id: request.headers.call_id().into() });
        if self.0.iter().all(|known| known.origin != origin) {
            self.0.push(Order { order, origin, is_accepted: false, is_obeyed: false });
        }
    }

    pub(super) fn handle_radio_in(&mut self, event: &RadioEvent) {
        if let RadioEvent::Control { order, .. } = *event {
            self.0.push(Order {
                order,
                origin: Some(Origin::Radio),
                is_accepted: false,
                is_obeyed: false,
            });
        }
    }

    /// Returns true if it acknowledges a stun or a kill.
    pub(super) fn handle_sip_out(&mut self, message: &Message) -> bool {
        let Message::Response(response) = message else { return false };
        let origin = Origin::Sip { call_id: response.headers.call_id().into() };
        response.is_final() && self.answer(origin, response.is_success())
    }

    /// Returns true if it acknowledges a stun or a kill.
    pub(super) fn handle_radio_out(&mut self, command: &RadioCommand) -> bool {
        matches!(*command, RadioCommand::ControlResult { accepted } if self.answer(Origin::Radio, accepted))
    }

    pub(super) fn handle_revived(&mut self) {
        let is_open = |it: &&mut Order| it.origin.is_some() && !it.is_accepted && !it.is_obeyed;
        let revive = self.0.iter_mut().filter(is_open).find(|it| it.order == ControlOrder::Revive);
        revive.into_iter().for_each(|it| it.is_obeyed = true);
    }

    pub(super) fn handle_power_cut(&mut self) {
        self.0.iter_mut().for_each(|order| order.origin = None);
    }

    fn answer(&mut self, origin: Origin, is_accepted: bool) -> bool {
        let is_open = |it: &Order| it.origin.as_ref() == Some(&origin) && !it.is_accepted;
        let Some(index) = self.0.iter().position(is_open) else { return false };
        if !is_accepted && !self.0[index].is_obeyed {
            self.0.remove(index);
            return false;
        }
        self.0[index].is_accepted = true;
        self.0[index].order != ControlOrder::Revive
    }
}
