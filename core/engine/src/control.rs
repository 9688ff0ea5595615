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

/// How soon an erasure of the keys is tried again. The dispatcher cannot repeat a kill, so we must retry.
const RETRY: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(crate) struct Control {
    /// Bounded, since the crypto module's queue is, and each token is valid only once.
    orders: Vec<Order>,
    erasure: Erasure,
}

/// The erasure of the keys after a kill.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Erasure {
    #[default]
    Idle,
    Running(Ticket),
    RetryAt(Instant),
}

struct Order {
    order: ControlOrder,
    from: (Bearer, RequestId),
    /// The check of its token, until that has finished.
    checking: Option<Ticket>,
    /// The stores and the erasure that must finish before the answer.
    unfinished: Vec<Ticket>,
    /// The store of the module's counters. The order holds after a restart even if that one fails.
    counters: Option<Ticket>,
    verdict: Result<(), Refusal>,
}

impl Control {
    /// Tells the app of a stored stun or kill, and erases again in case the erasure was interrupted.
    pub(crate) fn new(cx: &mut Context) -> Self {
        if cx.control != ControlState::Active {
            cx.emit(Event::Control { state: cx.control });
        }
        let mut control = Self::default();
        control.erase_if_killed(cx);
        control
    }

    pub(crate) fn handle_order(
        &mut self,
        cx: &mut Context,
        from: (Bearer, RequestId),
        order: ControlOrder,
        token: Token,
    ) {
        let checking = Some(cx.ask_module(CryptoTask::CheckToken(order, token.0)));
        self.orders.push(Order {
            order,
            from,
            checking,
            unfinished: Vec::new(),
            counters: None,
            verdict: Ok(()),
        });
    }

    pub(crate) fn handle_reply(&mut self, cx: &mut Context, ticket: Ticket, reply: &Reply) {
        if self.erasure == Erasure::Running(ticket) {
            self.erasure = match reply {
                Err(error) if is_module_fault(error) => {
                    cx.report(Part::Security, format!("the keys are not erased yet: {error}"));
                    Erasure::RetryAt(cx.after(RETRY))
                }
                _ => Erasure::Idle,
            };
            self.handle_finished(ticket, self.erasure == Erasure::Idle);
        } else if let Some(index) = self.orders.iter().position(|it| it.checking == Some(ticket)) {
            self.orders[index].handle_check(cx, reply);
            if self.orders[index].verdict.is_ok() {
                let erasures = self.erase_if_killed(cx);
                self.orders[index].unfinished.extend(erasures);
            }
        }
    }

    /// Takes the result of a store or of an erasure.
    pub(crate) fn handle_finished(&mut self, ticket: Ticket, has_succeeded: bool) {
        for order in self.orders.iter_mut().filter(|order| order.unfinished.contains(&ticket)) {
            order.unfinished.retain(|&unfinished| unfinished != ticket);
            if !has_succeeded && order.counters != Some(ticket) {
                order.verdict = Err(Refusal::Fault);
            }
        }
    }

    pub(crate) fn timers(&self, table: &mut TimerTable) {
        if let Erasure::RetryAt(at) = self.erasure {
            table.set(Timer::EraseRetry, at);
        }
    }

    pub(crate) fn handle_timeout(&mut self, cx: &mut Context) {
        if matches!(self.erasure, Erasure::RetryAt(at) if at <= cx.now) {
            self.erasure = Erasure::Running(cx.ask_module(CryptoTask::Erase));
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

    /// Returns the tickets of the tasks that it starts.
    fn erase_if_killed(&mut self, cx: &mut Context) -> Vec<Ticket> {
        if cx.control != ControlState::Killed {
            return Vec::new();
        }
        cx.voice(VoiceOrder::EraseReplay);
        if cx.directory.take().is_some() {
            cx.emit(Event::Groups { groups: Vec::new() });
        }
        let keys = cx.ask_module(CryptoTask::Erase);
        self.erasure = Erasure::Running(keys);
        vec![keys, cx.store(Change::Directory(None)), cx.store(Change::Outbox(Default::default()))]
    }
}

impl Order {
    fn handle_check(&mut self, cx: &mut Context, reply: &Reply) {
        self.checking = None;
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
        // The stores are ordered so that a power cut between them leaves the terminal silenced.
        let (counters, control) = if state == ControlState::Active {
            (cx.store_module_memory(), cx.store(Change::Control(state)))
        } else {
            let control = cx.store(Change::Control(state));
            (cx.store_module_memory(), control)
        };
        (self.unfinished, self.counters) = (vec![control, counters], Some(counters));
        if before != state {
            cx.emit(Event::Control { state });
        }
    }
}

fn is_module_fault(error: &CryptoError) -> bool {
    matches!(error, CryptoError::Absent | CryptoError::Failed(_))
}
