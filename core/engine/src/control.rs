//! Stun, kill and revive (9.2.10): check the token, act at once, store, and only then acknowledge.

use epoc_crypto::CryptoError;
use epoc_wire::ControlOrder;

use crate::{
    CryptoTask,
    bearer::{Answer, Carriers, Refusal, RequestId, Token},
    context::Context,
    crypto::Reply,
    event::{Bearer, Event, Part},
    io::Ticket,
    stored::{Change, ControlState},
    voice::VoiceOrder,
};

#[derive(Default)]
pub(crate) struct Control {
    /// No more than the crypto module lets wait, and each token is good once.
    orders: Vec<Order>,
}

struct Order {
    order: ControlOrder,
    from: (Bearer, RequestId),
    checking: Option<Ticket>,
    /// The stores and the erasure that must finish before the answer.
    unfinished: Vec<Ticket>,
    verdict: Result<(), Refusal>,
}

impl Control {
    pub(crate) fn handle_order(
        &mut self,
        cx: &mut Context,
        from: (Bearer, RequestId),
        order: ControlOrder,
        token: Token,
    ) {
        let checking = Some(cx.ask_module(CryptoTask::CheckToken(order, token.0)));
        self.orders.push(Order { order, from, checking, unfinished: Vec::new(), verdict: Ok(()) });
    }

    pub(crate) fn handle_reply(&mut self, cx: &mut Context, ticket: Ticket, reply: &Reply) {
        for order in &mut self.orders {
            if order.checking.take_if(|checking| *checking == ticket).is_some() {
                order.handle_check(cx, reply);
            } else if order.unfinished.contains(&ticket) {
                order.unfinished.retain(|&unfinished| unfinished != ticket);
                if let Err(error) = reply {
                    cx.report(Part::Security, format!("the keys are not erased yet: {error}"));
                }
            }
        }
    }

    pub(crate) fn handle_stored(&mut self, ticket: Ticket, stored: bool) {
        for order in self.orders.iter_mut().filter(|order| order.unfinished.contains(&ticket)) {
            order.unfinished.retain(|&unfinished| unfinished != ticket);
            if !stored {
                order.verdict = Err(Refusal::Fault);
            }
        }
    }

    pub(crate) fn answer_finished(&mut self, cx: &mut Context, carriers: &mut Carriers) {
        let is_finished =
            |order: &mut Order| order.checking.is_none() && order.unfinished.is_empty();
        for Order { from: (bearer, id), verdict, .. } in self.orders.extract_if(.., is_finished) {
            carriers[bearer].reply(cx, id, verdict.map(|()| Answer::Done));
        }
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.orders.is_empty()
    }
}

impl Order {
    fn handle_check(&mut self, cx: &mut Context, reply: &Reply) {
        match reply {
            Ok(_) if cx.control == ControlState::Killed => self.verdict = Err(Refusal::Forbidden),
            Ok(_) => self.carry_out(cx),
            Err(error) => {
                let module_failed = matches!(error, CryptoError::Absent | CryptoError::Failed(_));
                self.verdict = Err(if module_failed { Refusal::Fault } else { Refusal::Forbidden });
                let order = self.order.name();
                cx.report(Part::Security, format!("an order to {order} was refused: {error}"));
            }
        }
    }

    /// The stores are ordered so that a power cut between them leaves the terminal silenced.
    fn carry_out(&mut self, cx: &mut Context) {
        let state = match self.order {
            ControlOrder::Stun => ControlState::Stunned,
            ControlOrder::Kill => ControlState::Killed,
            ControlOrder::Revive => ControlState::Active,
        };
        self.unfinished = match self.order {
            ControlOrder::Revive => {
                vec![cx.store_module_memory(), cx.store(Change::Control(state))]
            }
            _ => vec![cx.store(Change::Control(state)), cx.store_module_memory()],
        };
        if state != ControlState::Active {
            cx.voice(VoiceOrder::Silence);
        }
        if state == ControlState::Killed {
            self.unfinished.extend(erase(cx));
        }
        if std::mem::replace(&mut cx.control, state) != state {
            cx.emit(Event::Control { state });
        }
    }
}

/// Erases what a killed terminal must not keep. It runs at each start too, in case it was cut short.
pub(crate) fn erase(cx: &mut Context) -> [Ticket; 3] {
    cx.voice(VoiceOrder::EraseReplay);
    if cx.directory.take().is_some() {
        cx.emit(Event::Groups { groups: Vec::new() });
    }
    [
        cx.ask_module(CryptoTask::Erase),
        cx.store(Change::Directory(None)),
        cx.store(Change::Outbox(Default::default())),
    ]
}
