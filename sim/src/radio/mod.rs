//! The ePDT network, and the radio modules through which terminals see it.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    time::Instant,
};

use epoc_wire::{
    Number,
    message::Content,
    radio::{RadioCapabilities, RadioCommand, RadioEvent, RadioFeature},
};

use self::module::{DownlinkEvent, Module};
use crate::{
    Bearer, Radio,
    network::{Answer, Body, Network, Order, OrderId, ReplyTo, ShortMessage},
    timers::Timers,
};

mod calls;
mod module;
mod registration;

/// Identifies one radio module. The caller chooses the number when it attaches the module.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ModuleId(pub usize);

#[derive(Debug, Default)]
pub(crate) struct Epdt {
    modules: BTreeMap<ModuleId, Module>,
    by_user: BTreeMap<Number, ModuleId>,
    /// The modules in each group's call. Each entry takes a slot.
    channels: BTreeMap<Number, BTreeSet<ModuleId>>,
    /// Signal strengths that differ from the scenario's.
    signals: BTreeMap<Number, i16>,
    /// When each module next has something to do.
    timers: Timers<ModuleId>,
    pub(crate) events: VecDeque<(ModuleId, RadioEvent)>,
}

impl Epdt {
    /// Attaching a module again resets it.
    pub(crate) fn attach(&mut self, net: &mut Network, now: Instant, id: ModuleId) {
        self.detach(net, now, id);
        self.modules.insert(id, Module::default());
        self.events.push_back((id, RadioEvent::Ready(net.cx.scenario.radio.capabilities())));
    }

    pub(crate) fn detach(&mut self, net: &mut Network, now: Instant, id: ModuleId) {
        self.deregister(net, now, id);
        self.modules.remove(&id);
        self.timers.stop(id);
        self.events.retain(|(module, _)| *module != id);
    }

    pub(crate) fn handle_command(
        &mut self,
        net: &mut Network,
        now: Instant,
        id: ModuleId,
        command: RadioCommand,
    ) {
        let Some(module) = self.modules.get_mut(&id) else { return };
        if let RadioCommand::Check { sent } = command {
            let received = module.received;
            return self.events.push_back((id, RadioEvent::Checked { sent, received }));
        }
        let is_voice = matches!(command, RadioCommand::Voice(_));
        module.received = module.received.wrapping_add(is_voice.into());
        if let Some(command) =
            module.transmit(now, is_voice.then_some(net.cx.scenario.radio.voice), command)
        {
            self.execute(net, now, id, command);
        }
        self.reschedule(id);
    }

    /// Delivers one event or command whose delay has passed. Returns false if none is due.
    pub(crate) fn handle_timeout(&mut self, net: &mut Network, now: Instant) -> bool {
        let Some(id) = self.timers.pop(now) else { return false };
        let Some(module) = self.modules.get_mut(&id) else { return true };
        if let Some(DownlinkEvent { event, order, .. }) = module.next_event(now) {
            // Other orders have no answer, so they count as accepted once the terminal has them.
            let is_done = !matches!(event, RadioEvent::Challenge(_) | RadioEvent::Control { .. });
            if let Some(order) = order.filter(|_| is_done) {
                net.answered(now, order, Bearer::Radio, Answer::Accepted);
            }
            self.events.push_back((id, event));
        } else if let Some(command) = module.next_command(now) {
            self.execute(net, now, id, command);
        }
        self.reschedule(id);
        true
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        self.timers.next()
    }

    pub(crate) fn deliver(
        &mut self,
        net: &mut Network,
        now: Instant,
        id: OrderId,
        user: Number,
        order: Order,
    ) {
        let radio = &net.cx.scenario.radio;
        let found = self.registered(user).filter(|_| radio.carries(&order));
        let Some((module_id, module)) = found else {
            return net.answered(now, id, Bearer::Radio, Answer::Unreachable);
        };
        let event = match order {
            Order::Message(message) => {
                let Some(content) = message.content().cloned() else { return };
                let group = Some(message.to).filter(|&to| to != user);
                RadioEvent::Message { from: message.from, group, content }
            }
            Order::Regroup { replace, changes } => RadioEvent::Regroup { replace, changes },
            Order::PullPosition => RadioEvent::PositionRequest,
            Order::Challenge(issued) => module.challenge(issued, Some(id)),
            Order::Control { order, token } => module.control(id, order, token),
            Order::InfoUpdate | Order::LocationRule(_) | Order::KickOff(_) => return,
        };
        module
            .receive(now + radio.signalling, DownlinkEvent { event, call: None, order: Some(id) });
        self.reschedule(module_id);
    }

    pub(crate) fn report(
        &mut self,
        net: &Network,
        now: Instant,
        user: Number,
        id: u32,
        delivered: bool,
    ) {
        if let Some(&module) = self.by_user.get(&user) {
            self.send_event(net, now, module, RadioEvent::MessageResult { id, delivered });
        }
    }

    fn execute(&mut self, net: &mut Network, now: Instant, id: ModuleId, command: RadioCommand) {
        let Some(module) = self.modules.get_mut(&id) else { return };
        let user = module.user.filter(|_| module.registered);
        let radio = &net.cx.scenario.radio;
        match command {
            RadioCommand::Register { number, group } => self.register(net, now, id, number, group),
            RadioCommand::Deregister => self.deregister(net, now, id),
            RadioCommand::Proof(proof) => self.handle_proof(net, now, id, proof),
            RadioCommand::SelectGroup(group) => {
                if let Some(user) = module.user {
                    net.select_group(user, Bearer::Radio, group);
                    net.invite_late(user, Bearer::Radio);
                }
            }
            RadioCommand::Message { id: message_id, to, content, .. } => match user {
                Some(from) if radio.carries_content(&content) => {
                    let message = ShortMessage { from, to, body: Body::Clear(content) };
                    net.submit_message(
                        now,
                        message,
                        None,
                        Some(message_id),
                        ReplyTo::Radio { user: from, id: message_id },
                    );
                }
                _ => {
                    let failure = RadioEvent::MessageResult { id: message_id, delivered: false };
                    self.send_event(net, now, id, failure);
                }
            },
            RadioCommand::Position(report) => {
                if let Some(user) = user.filter(|_| radio.has(RadioFeature::Position)) {
                    net.handle_position(user, Bearer::Radio, report);
                }
            }
            RadioCommand::ControlResult { accepted } => {
                if let Some(order) = module.controls.pop_front() {
                    let answer = if accepted { Answer::Accepted } else { Answer::Refused(None) };
                    net.answered(now, order, Bearer::Radio, answer);
                }
            }
            other => self.execute_call_command(net, now, id, other),
        }
    }

    /// Sends an event that belongs to no call.
    fn send_event(&mut self, net: &Network, now: Instant, id: ModuleId, event: RadioEvent) {
        let item = DownlinkEvent { event, call: None, order: None };
        self.send(id, now + net.cx.scenario.radio.signalling, item);
    }

    fn send(&mut self, id: ModuleId, due: Instant, item: DownlinkEvent) {
        if let Some(module) = self.modules.get_mut(&id) {
            module.receive(due, item);
            self.reschedule(id);
        }
    }

    fn registered(&mut self, user: Number) -> Option<(ModuleId, &mut Module)> {
        let id = *self.by_user.get(&user)?;
        Some((id, self.modules.get_mut(&id).filter(|module| module.registered)?))
    }

    fn reschedule(&mut self, id: ModuleId) {
        match self.modules.get(&id).and_then(Module::poll_timeout) {
            Some(due) => self.timers.set(id, due),
            None => self.timers.stop(id),
        }
    }
}

impl Radio {
    pub(crate) fn carries(&self, order: &Order) -> bool {
        match order {
            Order::Message(message) => message.content().is_some_and(|it| self.carries_content(it)),
            Order::Regroup { .. } => self.has(RadioFeature::Regrouping),
            Order::PullPosition => self.has(RadioFeature::Position),
            Order::Control { .. } => self.has(RadioFeature::RemoteControl),
            Order::Challenge(_) => true,
            Order::InfoUpdate | Order::LocationRule(_) | Order::KickOff(_) => false,
        }
    }

    fn carries_content(&self, content: &Content) -> bool {
        let Content::Text(text) = content else { return self.has(RadioFeature::Status) };
        let fits = |limit: u16| text.encode_utf16().count() <= limit.into();
        self.has(RadioFeature::Text) && self.max_text.is_none_or(fits)
    }

    fn has(&self, feature: RadioFeature) -> bool {
        !self.lacks.contains(&feature)
    }

    /// What its modules report when they start.
    pub fn capabilities(&self) -> RadioCapabilities {
        let mut capabilities = RadioCapabilities::default();
        capabilities.vocoder.clone_from(&self.vocoder);
        capabilities.carries_encrypted_voice = self.carries_encrypted_voice;
        capabilities.max_text = self.max_text;
        capabilities.lacks.clone_from(&self.lacks);
        capabilities.answers_checks = self.answers_checks;
        capabilities
    }
}
