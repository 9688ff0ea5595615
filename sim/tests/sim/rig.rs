//! A simulator in virtual time, with scripted phones and radios around it.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use epoc_crypto::{CryptoModule, SoftwareModule};
use epoc_sim::{Action, Addresses, Authentication, Event, ModuleId, Scenario, Simulator, User};
use epoc_wire::{
    CallKind, Number,
    radio::{RadioCommand, RadioEvent},
};

use crate::phone::Phone;

pub(crate) const MS: Duration = Duration::from_millis(1);

pub(crate) fn user(index: usize) -> Number {
    (32820200 + index).to_string().parse().unwrap()
}

pub(crate) fn group(index: usize) -> Number {
    (32820900 + index).to_string().parse().unwrap()
}

/// The default scenario, with no authentication.
pub(crate) fn no_auth() -> Scenario {
    Scenario { authentication: Authentication::None, ..Scenario::default() }
}

pub(crate) fn crypto_module(index: usize) -> SoftwareModule {
    let key = User::lab(user(index), "").key.unwrap();
    SoftwareModule::new(user(index)).with_authentication_key(key.0.parse().unwrap())
}

pub(crate) fn radio_call(index: usize, kind: CallKind, talk: bool) -> RadioCommand {
    RadioCommand::Call { group: group(index), kind, encrypted: false, talk }
}

pub(crate) struct Rig {
    pub(crate) sim: Simulator,
    pub(crate) now: Instant,
    pub(crate) phones: BTreeMap<usize, Phone>,
    /// A radio that has a crypto module answers challenges and orders automatically.
    pub(crate) crypto_modules: BTreeMap<usize, SoftwareModule>,
    radio_inbox: BTreeMap<usize, Vec<RadioEvent>>,
}

impl Rig {
    pub(crate) fn new(scenario: Scenario) -> Self {
        let (now, addresses) = (Instant::now(), Addresses::at([192, 0, 2, 1].into()));
        let sim = Simulator::new(scenario, addresses, 1, now).unwrap();
        Self {
            sim,
            now,
            phones: BTreeMap::new(),
            crypto_modules: BTreeMap::new(),
            radio_inbox: BTreeMap::new(),
        }
    }

    /// Registers `radios` on the radio, with the first group selected, and `phones` on cellular.
    pub(crate) fn with(scenario: Scenario, radios: &[usize], phones: &[usize]) -> Self {
        let mut rig = Self::new(scenario);
        radios.iter().for_each(|&index| rig.switch_on(index, 0));
        phones.iter().for_each(|&index| rig.add_phone(Phone::new(index)));
        rig.wait(1000);
        rig.radio_inbox.clear();
        rig.events();
        rig
    }

    pub(crate) fn switch_on(&mut self, index: usize, selected: usize) {
        self.sim.attach_radio(self.now, ModuleId(index));
        self.radio_command(
            index,
            RadioCommand::Register { number: user(index), group: Some(group(selected)) },
        );
    }

    pub(crate) fn add_phone(&mut self, phone: Phone) {
        let index = phone.index;
        self.phones.insert(index, phone);
        self.on(index, Phone::register);
    }

    pub(crate) fn radio_command(&mut self, index: usize, command: RadioCommand) {
        self.sim.handle_radio(self.now, ModuleId(index), command);
        self.deliver();
    }

    pub(crate) fn on(&mut self, index: usize, step: impl FnOnce(&mut Phone)) {
        step(self.phone(index));
        self.deliver();
    }

    pub(crate) fn phone(&mut self, index: usize) -> &mut Phone {
        self.phones.get_mut(&index).unwrap()
    }

    pub(crate) fn act(&mut self, action: Action) {
        self.sim.act(self.now, action).unwrap();
        self.deliver();
    }

    pub(crate) fn wait(&mut self, millis: u32) {
        let end = self.now + millis * MS;
        while let Some(due) = self.sim.poll_timeout().filter(|&due| due <= end) {
            self.now = self.now.max(due);
            self.sim.handle_timeout(self.now);
            self.deliver();
        }
        self.now = end;
    }

    /// Takes the events that a radio has received so far.
    pub(crate) fn radio_events(&mut self, index: usize) -> Vec<RadioEvent> {
        self.radio_inbox.remove(&index).unwrap_or_default()
    }

    pub(crate) fn events(&mut self) -> Vec<Event> {
        std::iter::from_fn(|| self.sim.poll_event()).collect()
    }

    pub(crate) fn talker(&self) -> Option<(Number, epoc_sim::Bearer)> {
        self.sim.call(group(0)).unwrap().talker
    }

    /// Waits until every call has timed out, and checks that nothing is left.
    pub(crate) fn finish(mut self) {
        self.wait(100_000);
        assert_eq!(self.sim.pending(), [""; 0]);
    }

    fn deliver(&mut self) {
        loop {
            if let Some(datagram) = self.sim.poll_transmit() {
                let server = self.sim.addresses();
                self.phones.values_mut().for_each(|phone| phone.receive(server, &datagram));
            } else if let Some((ModuleId(index), event)) = self.sim.poll_radio() {
                self.answer(index, &event);
                self.radio_inbox.entry(index).or_default().push(event);
            } else if let Some(sent) = self.phones.values_mut().find_map(|it| it.outbox.pop_front())
            {
                self.sim.handle_datagram(self.now, sent.to, sent.from, &sent.bytes);
            } else {
                return;
            }
        }
    }

    fn answer(&mut self, index: usize, event: &RadioEvent) {
        let command = match (self.crypto_modules.get(&index), event) {
            (Some(module), RadioEvent::Challenge(challenge)) => {
                RadioCommand::Proof(module.answer_challenge(challenge).ok())
            }
            (Some(module), RadioEvent::Control { order, token }) => {
                RadioCommand::ControlResult { accepted: module.check_token(*order, token).is_ok() }
            }
            _ => return,
        };
        self.sim.handle_radio(self.now, ModuleId(index), command);
    }
}
