//! Delivers a message or an order to one terminal: by cellular and, if there is no answer, by
//! radio.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use epoc_wire::{Cause, ControlOrder, Number, directory::GroupChange, location::Rule};

use super::{IssuedChallenge, Network, ReplyTo, ShortMessage, Timer};
use crate::{ActionError, Bearer, Event, Observation};

const OTHER_BEARER_AFTER: Duration = Duration::from_secs(2);
/// This is shorter than the sender's SIP transaction timeout, so the sender still gets the result.
const GIVE_UP_AFTER: Duration = Duration::from_secs(20);
/// The most challenges that one action may take.
const MAX_CHALLENGES: u8 = 3;
const MAX_PENDING: usize = 65_536;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct OrderId(u64);

#[derive(Debug, Clone)]
pub(crate) enum Order {
    Message(Arc<ShortMessage>),
    Regroup { replace: bool, changes: Vec<GroupChange> },
    InfoUpdate,
    PullPosition,
    LocationRule(Option<Rule>),
    Challenge(IssuedChallenge),
    Control { order: ControlOrder, token: Vec<u8> },
    KickOff(Cause),
}

/// What a bearer must do outside calls.
#[derive(Debug)]
pub(crate) enum BearerTask {
    /// Deliver an order, and call [`Network::answered`].
    Deliver { id: OrderId, user: Number, bearer: Bearer, order: Order },
    /// Stop retransmitting an order. Only cellular retransmits.
    Cancel(OrderId),
    /// Give a message's sender this SIP status.
    Report(ReplyTo, u16),
    /// Remove a killed terminal from both bearers.
    Deregister(Number),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Answer {
    Accepted,
    /// `MSAuthCode`.
    Proof(Vec<u8>),
    OutOfSequence,
    /// Holds the SIP status if the bearer is cellular.
    Refused(Option<u16>),
    /// This bearer cannot carry the order, or the terminal does not answer on it.
    Unreachable,
}

/// Who receives an order's result.
#[derive(Debug, Clone, Copy)]
pub(super) enum Purpose {
    None,
    /// The sender of the message with this record number.
    Message(u64),
    /// The dispatcher, as the outcome of the action with this name.
    Action(&'static str),
    /// The dispatcher, as the outcome of a challenge (`None`) or a control order. The number counts
    /// the challenges used so far.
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
    in_flight: Vec<Bearer>,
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
            Order::Message(message) if self.cx.roster.is_group(user) => {
                self.send_to_group(now, message, Purpose::Action(cmd));
            }
            _ if self.cx.roster.user(user).is_none() => return Err(ActionError::NoSuchUser(user)),
            _ if self.send_order(now, user, order.clone(), Purpose::Action(cmd)) => {}
            _ => return Err(ActionError::NotRegistered(user)),
        }
        Ok(())
    }

    /// Challenges, stuns, kills or revives a terminal. It first fetches a token if necessary.
    pub(crate) fn send_security_order(
        &mut self,
        now: Instant,
        user: Number,
        control: Option<ControlOrder>,
    ) -> Result<(), ActionError> {
        self.security_step(now, user, control, 0, Bearer::Cellular)
    }

    pub(crate) fn answered(&mut self, now: Instant, id: OrderId, bearer: Bearer, answer: Answer) {
        let Some(delivery) = self.orders.pending.get_mut(&id) else { return };
        delivery.in_flight.retain(|&other| other != bearer);
        if answer != Answer::Unreachable {
            self.complete(now, id, Some(bearer), answer);
        } else if delivery.untried.is_some() {
            self.try_other_bearer(id);
        } else if delivery.in_flight.is_empty() {
            self.give_up(now, id);
        }
    }

    pub(super) fn try_other_bearer(&mut self, id: OrderId) {
        let Some(delivery) = self.orders.pending.get_mut(&id) else { return };
        if let Some(bearer) = delivery.untried.take() {
            delivery.in_flight.push(bearer);
            let (user, order) = (delivery.user, delivery.order.clone());
            self.tasks.push_back(BearerTask::Deliver { id, user, bearer, order });
        }
    }

    pub(super) fn give_up(&mut self, now: Instant, id: OrderId) {
        self.complete(now, id, None, Answer::Unreachable);
    }

    /// False if the terminal is on no bearer that carries such an order.
    pub(super) fn send_order(
        &mut self,
        now: Instant,
        user: Number,
        order: Order,
        purpose: Purpose,
    ) -> bool {
        self.send_order_via(now, user, order, purpose, Bearer::Cellular)
    }

    fn send_order_via(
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
        self.tasks.push_back(BearerTask::Deliver { id, user, bearer, order: order.clone() });
        let delivery = Delivery { user, order, purpose, in_flight: vec![bearer], untried };
        self.orders.pending.insert(id, delivery);
        self.cx.timers.set(Timer::OtherBearer(id), now + OTHER_BEARER_AFTER);
        self.cx.timers.set(Timer::GiveUp(id), now + GIVE_UP_AFTER);
        true
    }

    /// Restarts the timers of a multi-page order after a page is acknowledged.
    pub(crate) fn restart_order_timers(&mut self, now: Instant, id: OrderId) {
        if self.orders.pending.contains_key(&id) {
            self.cx.timers.set(Timer::OtherBearer(id), now + OTHER_BEARER_AFTER);
            self.cx.timers.set(Timer::GiveUp(id), now + GIVE_UP_AFTER);
        }
    }

    fn security_step(
        &mut self,
        now: Instant,
        user: Number,
        control: Option<ControlOrder>,
        challenges: u8,
        first: Bearer,
    ) -> Result<(), ActionError> {
        let subscriber = self.cx.roster.user(user).ok_or(ActionError::NoSuchUser(user))?;
        let token = control.and_then(|order| Some((order, self.centre.token(user, order)?)));
        let (order, challenges) = match token {
            Some((order, token)) => (Order::Control { order, token }, challenges),
            None => {
                let issued = self.centre.issue(subscriber, &mut self.cx.random)?;
                (Order::Challenge(issued), challenges + 1)
            }
        };
        let is_sent =
            self.send_order_via(now, user, order, Purpose::Security(control, challenges), first);
        is_sent.then_some(()).ok_or(ActionError::NotRegistered(user))
    }

    fn complete(&mut self, now: Instant, id: OrderId, bearer: Option<Bearer>, mut answer: Answer) {
        let Some(delivery) = self.orders.pending.remove(&id) else { return };
        let Delivery { user, order, purpose, in_flight, .. } = delivery;
        self.cx.timers.stop(Timer::OtherBearer(id));
        self.cx.timers.stop(Timer::GiveUp(id));
        self.tasks.extend(in_flight.contains(&Bearer::Cellular).then_some(BearerTask::Cancel(id)));
        let cmd = match purpose {
            Purpose::None => return,
            Purpose::Message(record) => {
                if let (Order::Message(message), Answer::Unreachable) = (&order, &answer) {
                    let (from, content) = (message.from, message.content().cloned());
                    self.cx.log.observe(|| Observation::MessageAbandoned {
                        from,
                        to: user,
                        content,
                    });
                }
                let status = match answer {
                    Answer::Accepted => 200,
                    Answer::Refused(Some(status)) => status,
                    _ => 480,
                };
                return self.complete_message(record, status);
            }
            Purpose::Action(cmd) => cmd,
            Purpose::Security(control, challenges) => {
                if self.handle_security_answer(
                    user,
                    &order,
                    &mut answer,
                    control.is_some(),
                    challenges,
                ) && let Some(bearer) = bearer
                    && self.security_step(now, user, control, challenges, bearer).is_ok()
                {
                    return;
                }
                control.map_or("challenge", ControlOrder::name)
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
            self.tasks.push_back(BearerTask::Deregister(user));
        }
    }

    /// Updates the centre with the result of a challenge or a token. Returns true if another step
    /// follows.
    fn handle_security_answer(
        &mut self,
        user: Number,
        order: &Order,
        answer: &mut Answer,
        wants_token: bool,
        challenges: u8,
    ) -> bool {
        match (order, &*answer) {
            (Order::Challenge(issued), Answer::Proof(proof)) => {
                let is_verified = self.centre.verify(user, issued, proof).is_some();
                if !wants_token || !is_verified {
                    *answer = if is_verified { Answer::Accepted } else { Answer::Refused(None) };
                }
                wants_token && is_verified && challenges <= MAX_CHALLENGES
            }
            (Order::Challenge(issued), Answer::OutOfSequence) => {
                self.centre.resynchronise(user, issued);
                challenges < MAX_CHALLENGES
            }
            (Order::Control { order, .. }, _) => {
                self.centre.mark_token_used(user, *order);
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
