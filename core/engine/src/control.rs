//! Stun, kill and revive (9.2.10): check the token, act at once, store, and only then acknowledge.

use std::time::{Duration, Instant};

use epoc_crypto::CryptoError;
use epoc_wire::ControlOrder;

use crate::{
    bearers::Bearers,
    context::Context,
    crypto::{CryptoTask, Reply},
    event::{Bearer, Event, Part},
    io::Ticket,
    notice::{Answer, Refusal, RequestId, Token},
    stored::{Change, ControlState},
    timer::{Timer, TimerTable},
    voice::VoiceOrder,
};

/// How soon a store or an erasure that failed is tried again. The dispatcher cannot repeat a kill, so we must retry.
const RETRY: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(crate) struct Control {
    /// Bounded, since the crypto module's queue is, and each token is valid only once.
    orders: Vec<Order>,
    /// The stores and the erasure that persist the present state. A failure of one starts a retry.
    latest: Vec<Ticket>,
    retry_at: Option<Instant>,
}

struct Order {
    order: ControlOrder,
    from: (Bearer, RequestId),
    /// The check of its token, until that has finished.
    checking: Option<Ticket>,
    /// The stores and the erasure that must finish before the answer.
    unfinished: Vec<Ticket>,
    verdict: Result<(), Refusal>,
}

impl Control {
    /// Tells the app of a stored stun or kill, and erases again in case the erasure was interrupted.
    pub(crate) fn new(cx: &mut Context) -> Self {
        if cx.control != ControlState::Active {
            cx.emit(Event::Control { state: cx.control });
        }
        Self { latest: erase_if_killed(cx), ..Self::default() }
    }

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
        if let Err(error) = reply
            && is_module_fault(error)
            && self.latest.contains(&ticket)
        {
            cx.report(Part::Security, format!("the keys are not erased yet: {error}"));
            self.retry_at = Some(cx.after(RETRY));
        }
        for order in &mut self.orders {
            order.unfinished.retain(|&unfinished| unfinished != ticket);
            if order.checking.take_if(|checking| *checking == ticket).is_some() {
                order.handle_check(cx, reply);
                if order.verdict.is_ok() {
                    (self.latest, self.retry_at) = (order.unfinished.clone(), None);
                }
            }
        }
    }

    pub(crate) fn handle_stored(&mut self, cx: &Context, ticket: Ticket, stored: bool) {
        if !stored && self.latest.contains(&ticket) {
            self.retry_at = Some(cx.after(RETRY));
        }
        for order in self.orders.iter_mut().filter(|order| order.unfinished.contains(&ticket)) {
            order.unfinished.retain(|&unfinished| unfinished != ticket);
            if !stored {
                order.verdict = Err(Refusal::Fault);
            }
        }
    }

    pub(crate) fn timers(&self, table: &mut TimerTable) {
        table.set(Timer::ControlRetry, self.retry_at);
    }

    pub(crate) fn handle_timeout(&mut self, cx: &mut Context) {
        if self.retry_at.take_if(|at| *at <= cx.now).is_some() {
            self.latest = persist(cx);
        }
    }

    pub(crate) fn answer_finished(&mut self, cx: &mut Context, bearers: &mut Bearers) {
        let is_finished =
            |order: &mut Order| order.checking.is_none() && order.unfinished.is_empty();
        for Order { from: (bearer, id), verdict, .. } in self.orders.extract_if(.., is_finished) {
            bearers[bearer].reply(cx, id, verdict.map(|()| Answer::Done));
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
                self.verdict =
                    Err(if is_module_fault(error) { Refusal::Fault } else { Refusal::Forbidden });
                let order = self.order.name();
                cx.report(Part::Security, format!("an order to {order} was refused: {error}"));
            }
        }
    }

    fn carry_out(&mut self, cx: &mut Context) {
        let state = match self.order {
            ControlOrder::Stun => ControlState::Stunned,
            ControlOrder::Kill => ControlState::Killed,
            ControlOrder::Revive => ControlState::Active,
        };
        let before = std::mem::replace(&mut cx.control, state);
        if state != ControlState::Active {
            cx.voice(VoiceOrder::Silence);
        }
        self.unfinished = persist(cx);
        if before != state {
            cx.emit(Event::Control { state });
        }
    }
}

/// The stores are ordered so that a power cut between them leaves the terminal silenced.
fn persist(cx: &mut Context) -> Vec<Ticket> {
    let state = Change::Control(cx.control);
    let stores = match cx.control {
        ControlState::Active => [cx.store_module_memory(), cx.store(state)],
        _ => [cx.store(state), cx.store_module_memory()],
    };
    stores.into_iter().chain(erase_if_killed(cx)).collect()
}

fn erase_if_killed(cx: &mut Context) -> Vec<Ticket> {
    if cx.control != ControlState::Killed {
        return Vec::new();
    }
    cx.voice(VoiceOrder::EraseReplay);
    if cx.directory.take().is_some() {
        cx.emit(Event::Groups { groups: Vec::new() });
    }
    vec![
        cx.ask_module(CryptoTask::Erase),
        cx.store(Change::Directory(None)),
        cx.store(Change::Outbox(Default::default())),
    ]
}

fn is_module_fault(error: &CryptoError) -> bool {
    matches!(error, CryptoError::Absent | CryptoError::Failed(_))
}
