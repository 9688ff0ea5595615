//! Whether a terminal is stunned, going by the orders that have reached it and by its answers.

use epoc_wire::{
    ControlOrder,
    radio::{RadioCommand, RadioEvent},
    sip::Message,
};

/// In the order of their arrival, without those that were refused.
#[derive(Default)]
pub(super) struct Orders(Vec<Order>);

struct Order {
    order: ControlOrder,
    /// `None` once a power cut has left no way to answer it.
    by: Option<Way>,
    is_obeyed: bool,
}

#[derive(PartialEq)]
enum Way {
    Sip { call_id: String },
    Radio,
}

impl Orders {
    /// From when it acknowledges a stun, until a revive has reached it. A kill is for good.
    pub(super) fn is_silenced(&self) -> bool {
        let since_revive = self.0.iter().rev().take_while(|it| it.order != ControlOrder::Revive);
        let kills = self.0.iter().filter(|it| it.order == ControlOrder::Kill);
        !self.0.is_empty() && since_revive.chain(kills).any(|it| it.is_obeyed)
    }

    pub(super) fn handle_sip_in(&mut self, message: &Message) {
        let Message::Request(request) = message else { return };
        let Some(order) = request.headers.control_order() else { return };
        let by = Some(Way::Sip { call_id: request.headers.call_id().into() });
        if self.0.iter().all(|known| known.by != by) {
            self.0.push(Order { order, by, is_obeyed: false });
        }
    }

    pub(super) fn handle_radio_in(&mut self, event: &RadioEvent) {
        if let RadioEvent::Control { order, .. } = *event {
            self.0.push(Order { order, by: Some(Way::Radio), is_obeyed: false });
        }
    }

    /// Returns true if it acknowledges a stun or a kill.
    pub(super) fn handle_sip_out(&mut self, message: &Message) -> bool {
        let Message::Response(response) = message else { return false };
        let by = Way::Sip { call_id: response.headers.call_id().into() };
        response.is_final() && self.answer(by, response.is_success())
    }

    /// Returns true if it acknowledges a stun or a kill.
    pub(super) fn handle_radio_out(&mut self, command: &RadioCommand) -> bool {
        matches!(*command, RadioCommand::ControlResult { accepted } if self.answer(Way::Radio, accepted))
    }

    pub(super) fn handle_power_cut(&mut self) {
        self.0.iter_mut().for_each(|order| order.by = None);
    }

    fn answer(&mut self, by: Way, is_obeyed: bool) -> bool {
        let is_open = |it: &Order| it.by.as_ref() == Some(&by) && !it.is_obeyed;
        let Some(index) = self.0.iter().position(is_open) else { return false };
        if !is_obeyed {
            self.0.remove(index);
            return false;
        }
        self.0[index].is_obeyed = true;
        self.0[index].order != ControlOrder::Revive
    }
}
