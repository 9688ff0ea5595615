//! Gets a message or an order to one terminal: by cellular and, if that stays unanswered, by radio.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use epoc_wire::{Cause, ControlOrder, Number, directory::GroupChange, location::Rule};

use super::{Issued, Letter, Network, Receipt, Timer};
use crate::{ActionError, Bearer, Event};

const OTHER_BEARER_AFTER: Duration = Duration::from_secs(2);
/// Shorter than the sender's own transaction, so that he still gets the answer.
const GIVE_UP_AFTER: Duration = Duration::from_secs(20);
/// The most challenges that one action may take.
const MAX_CHALLENGES: u8 = 3;
const MAX_PENDING: usize = 65_536;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct OrderId(u64);

#[derive(Debug, Clone)]
pub(crate) enum Order {
    Message(Arc<Letter>),
    Regroup { replace: bool, changes: Vec<GroupChange> },
    InfoUpdate,
    PullPosition,
    LocationRule(Option<Rule>),
    Challenge(Issued),
    Control { order: ControlOrder, token: Vec<u8> },
    KickOff(Cause),
}

/// What a bearer must do outside calls.
#[derive(Debug)]
pub(crate) enum Errand {
    /// Carry an order, and call [`Network::answered`].
    Carry { id: OrderId, user: Number, bearer: Bearer, order: Order },
    /// Stop sending it again, which only cellular does.
    Withdraw(OrderId),
    /// Give a message's sender this SIP status.
    Report(Receipt, u16),
    /// The terminal is off the network for good.
    Forget(Number),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Answer {
    Accepted,
    /// `MSAuthCode`.
    Proof(Vec<u8>),
    OutOfSequence,
    /// With the SIP status, on cellular.
    Refused(Option<u16>),
    /// This bearer cannot carry it, or the terminal is silent there.
    Unreachable,
}

/// Who wants to know the result.
#[derive(Debug, Clone, Copy)]
pub(super) enum Purpose {
    None,
    /// The sender of this entry in the ledger.
    Message(u64),
    /// The dispatcher, under this name.
    Action(&'static str),
    /// The dispatcher, who wants a proof, or this order obeyed, and has used so many challenges.
    Security(Option<ControlOrder>, u8),
}

#[derive(Debug, Default)]
pub(super) struct Orders {
    pending: BTreeMap<OrderId, Delivery>,
    count: u64,
}

#[derive(Debug)]
struct Delivery {
    user: Number,
    order: Order,
    purpose: Purpose,
    carrying: Vec<Bearer>,
    untried: Option<Bearer>,
}

impl Network {
    /// Sends the dispatcher's order `cmd`.
    pub(crate) fn dispatch(
        &mut self,
        now: Instant,
        user: Number,
        cmd: &'static str,
        order: Order,
    ) -> Result<(), ActionError> {
        match &order {
            Order::Message(letter) if self.cx.roster.is_group(user) => {
                self.circulate(now, letter, Purpose::Action(cmd));
            }
            _ if self.cx.roster.user(user).is_none() => return Err(ActionError::NoSuchUser(user)),
            _ if self.order(now, user, order.clone(), Purpose::Action(cmd)) => {}
            _ => return Err(ActionError::NotRegistered(user)),
        }
        Ok(())
    }

    /// Challenges a terminal, or stuns, kills or revives it, first fetching a token if need be.
    pub(crate) fn secure(
        &mut self,
        now: Instant,
        user: Number,
        wish: Option<ControlOrder>,
    ) -> Result<(), ActionError> {
        self.secure_step(now, user, wish, 0, Bearer::Cellular)
    }

    pub(crate) fn answered(&mut self, now: Instant, id: OrderId, bearer: Bearer, answer: Answer) {
        let Some(delivery) = self.orders.pending.get_mut(&id) else { return };
        delivery.carrying.retain(|&other| other != bearer);
        if answer != Answer::Unreachable {
            self.conclude(now, id, Some(bearer), answer);
        } else if delivery.untried.is_some() {
            self.try_other_bearer(id);
        } else if delivery.carrying.is_empty() {
            self.give_up(now, id);
        }
    }

    pub(super) fn try_other_bearer(&mut self, id: OrderId) {
        let Some(delivery) = self.orders.pending.get_mut(&id) else { return };
        if let Some(bearer) = delivery.untried.take() {
            delivery.carrying.push(bearer);
            let (user, order) = (delivery.user, delivery.order.clone());
            self.errands.push_back(Errand::Carry { id, user, bearer, order });
        }
    }

    pub(super) fn give_up(&mut self, now: Instant, id: OrderId) {
        self.conclude(now, id, None, Answer::Unreachable);
    }

    /// False if the terminal is on no bearer that carries such an order.
    pub(super) fn order(&mut self, now: Instant, user: Number, order: Order, why: Purpose) -> bool {
        self.order_by(now, user, order, why, Bearer::Cellular)
    }

    fn order_by(
        &mut self,
        now: Instant,
        user: Number,
        order: Order,
        purpose: Purpose,
        first: Bearer,
    ) -> bool {
        let second = if first == Bearer::Radio { Bearer::Cellular } else { Bearer::Radio };
        let is_usable = |bearer| {
            self.cx.roster.presence(user, bearer).registered
                && (bearer == Bearer::Cellular || self.cx.scenario.radio.carries(&order))
        };
        let (bearer, untried) = match is_usable(first) {
            _ if self.orders.pending.len() >= MAX_PENDING => return false,
            true => (first, Some(second)),
            false if is_usable(second) => (second, Some(first)),
            false => return false,
        };
        self.orders.count += 1;
        let id = OrderId(self.orders.count);
        self.errands.push_back(Errand::Carry { id, user, bearer, order: order.clone() });
        let delivery = Delivery { user, order, purpose, carrying: vec![bearer], untried };
        self.orders.pending.insert(id, delivery);
        self.cx.timers.set(Timer::OtherBearer(id), now + OTHER_BEARER_AFTER);
        self.cx.timers.set(Timer::GiveUp(id), now + GIVE_UP_AFTER);
        true
    }

    /// A long order is getting through, page by page: it has its full time again.
    pub(crate) fn note_progress(&mut self, now: Instant, id: OrderId) {
        if self.orders.pending.contains_key(&id) {
            self.cx.timers.set(Timer::OtherBearer(id), now + OTHER_BEARER_AFTER);
            self.cx.timers.set(Timer::GiveUp(id), now + GIVE_UP_AFTER);
        }
    }

    fn secure_step(
        &mut self,
        now: Instant,
        user: Number,
        wish: Option<ControlOrder>,
        challenges: u8,
        first: Bearer,
    ) -> Result<(), ActionError> {
        let subscriber = self.cx.roster.user(user).ok_or(ActionError::NoSuchUser(user))?;
        let token = wish.and_then(|order| Some((order, self.centre.token(user, order)?)));
        let (order, challenges) = match token {
            Some((order, token)) => (Order::Control { order, token }, challenges),
            None => {
                let issued = self.centre.issue(subscriber, &mut self.cx.random)?;
                (Order::Challenge(issued), challenges + 1)
            }
        };
        let is_sent = self.order_by(now, user, order, Purpose::Security(wish, challenges), first);
        is_sent.then_some(()).ok_or(ActionError::NotRegistered(user))
    }

    fn conclude(&mut self, now: Instant, id: OrderId, bearer: Option<Bearer>, mut answer: Answer) {
        let Some(delivery) = self.orders.pending.remove(&id) else { return };
        let Delivery { user, order, purpose, carrying, .. } = delivery;
        self.cx.timers.stop(Timer::OtherBearer(id));
        self.cx.timers.stop(Timer::GiveUp(id));
        self.errands.extend(carrying.contains(&Bearer::Cellular).then_some(Errand::Withdraw(id)));
        let cmd = match purpose {
            Purpose::None => return,
            Purpose::Message(record) => {
                let status = match answer {
                    Answer::Accepted => 200,
                    Answer::Refused(Some(status)) => status,
                    _ => 480,
                };
                return self.settle_message(record, status);
            }
            Purpose::Action(cmd) => cmd,
            Purpose::Security(wish, challenges) => {
                if self.weigh_answer(user, &order, &mut answer, wish.is_some(), challenges)
                    && let Some(bearer) = bearer
                    && self.secure_step(now, user, wish, challenges, bearer).is_ok()
                {
                    return;
                }
                wish.map_or("challenge", ControlOrder::name)
            }
        };
        let status = match answer {
            Answer::Refused(status) => status,
            Answer::OutOfSequence if bearer == Some(Bearer::Cellular) => Some(432),
            _ => None,
        };
        let accepted = answer == Answer::Accepted;
        self.cx.log.push(Event::Outcome { cmd, user, accepted, bearer, status });
        if accepted && matches!(order, Order::Control { order: ControlOrder::Kill, .. }) {
            self.errands.push_back(Errand::Forget(user));
        }
    }

    /// Tells the centre how a challenge or a token fared; true if another step follows.
    fn weigh_answer(
        &mut self,
        user: Number,
        order: &Order,
        answer: &mut Answer,
        wants_token: bool,
        challenges: u8,
    ) -> bool {
        match (order, &*answer) {
            (Order::Challenge(issued), Answer::Proof(proof)) => {
                let is_proved = self.centre.verify(user, issued, proof).is_some();
                if !wants_token || !is_proved {
                    *answer = if is_proved { Answer::Accepted } else { Answer::Refused(None) };
                }
                wants_token && is_proved && challenges <= MAX_CHALLENGES
            }
            (Order::Challenge(issued), Answer::OutOfSequence) => {
                self.centre.resynchronise(user, issued);
                challenges < MAX_CHALLENGES
            }
            (Order::Control { order, .. }, _) => {
                self.centre.spend(user, *order);
                // The terminal may have accepted a later challenge whose answer never came.
                matches!(answer, Answer::Refused(_)) && challenges == 0
            }
            _ => false,
        }
    }
}

impl Orders {
    pub(super) fn pending(&self) -> impl Iterator<Item = String> {
        self.pending.values().map(|delivery| format!("a message or order for {}", delivery.user))
    }
}
