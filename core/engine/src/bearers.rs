//! The two bearers, connected to the failover module that chooses between them.

use std::ops::{Index, IndexMut};

use crate::{
    bearer::BearerService,
    cellular::Cellular,
    context::Context,
    event::Bearer,
    evidence::Signalling,
    failover::{Failover, Health},
    per_bearer::PerBearer,
    radio::Radio,
    session::CallInfo,
    stored::{ControlState, Outgoing},
    timer::TimerTable,
};

pub(crate) struct Bearers {
    pub(crate) cellular: Cellular,
    pub(crate) radio: Radio,
    pub(crate) failover: Failover,
}

impl Bearers {
    pub(crate) fn new(cx: &mut Context, has_registered: bool) -> Self {
        let failover = Failover::new(cx.settings.bearer_mode);
        let cellular = Cellular::new(cx, Failover::first_keep_alive(), has_registered);
        Self { cellular, radio: Radio::default(), failover }
    }

    pub(crate) fn live(&self) -> Option<Bearer> {
        self.failover.live()
    }

    pub(crate) fn signalling(&self) -> PerBearer<Signalling> {
        PerBearer { cellular: self.cellular.signalling(), radio: self.radio.signalling() }
    }

    /// Whether `bearer` is registered and answering.
    pub(crate) fn is_up(&self, bearer: Bearer) -> bool {
        self.failover.health(self[bearer].signalling()) == Health::Up
    }

    /// The bearer that is to carry `call`.
    pub(crate) fn for_call(&self, call: &CallInfo) -> Option<Bearer> {
        self.failover.choose(self.signalling(), |bearer| self[bearer].can_carry(call))
    }

    /// The bearer that is to carry `message`.
    pub(crate) fn for_message(&self, message: &Outgoing) -> Option<Bearer> {
        self.failover.choose(self.signalling(), |bearer| self.can_send(bearer, message))
    }

    /// Whether `bearer` could carry `message` now.
    pub(crate) fn can_send(&self, bearer: Bearer, message: &Outgoing) -> bool {
        self.is_up(bearer) && self[bearer].can_send(message)
    }

    /// Lets the cellular bearer act on the SIP messages that it has received.
    pub(crate) fn reconcile(&mut self, cx: &mut Context) {
        self.cellular.reconcile(cx);
        // The outbox will send the message again, so its retransmissions must stop.
        if !self.is_up(Bearer::Cellular) || cx.control != ControlState::Active {
            self.cellular.abandon_messages(cx);
        }
    }

    pub(crate) fn update_keep_alive(&mut self) {
        self.cellular.set_keep_alive(self.failover.keep_alive(self.cellular.signalling()));
    }

    pub(crate) fn timers(&self, cx: &Context, table: &mut TimerTable) {
        self.cellular.timers(cx, table);
        self.radio.timers(table);
        self.failover.timers(cx.now, self.cellular.signalling(), table);
    }

    pub(crate) fn handle_timeout(&mut self, cx: &mut Context) {
        self.failover.handle_timeout(cx.now, self.cellular.signalling());
        self.update_keep_alive();
        self.cellular.handle_timeout(cx);
        self.radio.handle_timeout(cx);
    }
}

impl Index<Bearer> for Bearers {
    type Output = dyn BearerService;

    fn index(&self, bearer: Bearer) -> &Self::Output {
        match bearer {
            Bearer::Cellular => &self.cellular,
            Bearer::Radio => &self.radio,
        }
    }
}

impl IndexMut<Bearer> for Bearers {
    fn index_mut(&mut self, bearer: Bearer) -> &mut Self::Output {
        match bearer {
            Bearer::Cellular => &mut self.cellular,
            Bearer::Radio => &mut self.radio,
        }
    }
}
