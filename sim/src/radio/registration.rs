//! Coverage, and registration with the same authentication centre as cellular (13.1.2).

use std::time::Instant;

use epoc_wire::{Cause, Number, radio::RadioEvent};

use super::{Epdt, ModuleId};
use crate::{
    Authentication, Bearer, Event,
    network::{Answer, Network},
};

/// A registration is refused once so many challenges have failed.
const MAX_FAILURES: u8 = 4;

impl Epdt {
    /// Handles a change of coverage. The roster already holds the new state.
    pub(crate) fn handle_coverage(
        &mut self,
        net: &mut Network,
        now: Instant,
        user: Number,
        signal: Option<i16>,
    ) {
        self.signals.extend(signal.map(|signal| (user, signal)));
        if let Some(&id) = self.by_user.get(&user) {
            self.scan(net, now, id, user);
        }
    }

    /// Takes a killed terminal's module off the network.
    pub(crate) fn deregister_user(&mut self, net: &mut Network, now: Instant, user: Number) {
        if let Some(&id) = self.by_user.get(&user) {
            self.deregister(net, now, id);
        }
    }

    pub(super) fn register(
        &mut self,
        net: &mut Network,
        now: Instant,
        id: ModuleId,
        user: Number,
        group: Option<Number>,
    ) {
        self.deregister(net, now, id);
        if let Some(&other) = self.by_user.get(&user) {
            self.deregister(net, now, other);
            self.send_event(net, now, other, RadioEvent::Unregistered(Some(Cause::Deregistration)));
        }
        self.by_user.insert(user, id);
        self.modules.entry(id).and_modify(|module| module.user = Some(user));
        if let Some(presence) = net.cx.roster.presence_mut(user, Bearer::Radio) {
            presence.working_group = group;
        }
        self.scan(net, now, id, user);
    }

    /// Takes the module off the network, until it is told to register again.
    pub(super) fn deregister(&mut self, net: &mut Network, now: Instant, id: ModuleId) {
        self.disconnect(net, now, id);
        if let Some(user) = self.modules.get_mut(&id).and_then(|module| module.user.take()) {
            self.by_user.remove(&user);
        }
    }

    pub(super) fn handle_proof(
        &mut self,
        net: &mut Network,
        now: Instant,
        id: ModuleId,
        proof: Option<Vec<u8>>,
    ) {
        let Some(module) = self.modules.get_mut(&id) else { return };
        let Some(user) = module.user else { return };
        // The terminal skips a challenge that is overtaken, so a refusal is of the last one that it got.
        let verified = proof.as_ref().and_then(|proof| {
            let mut challenges = module.challenges.iter().enumerate();
            challenges
                .find_map(|(n, (issued, _))| Some((n, net.centre.verify(user, issued, proof)?)))
        });
        let (skipped, confirmation) = verified.unzip();
        module
            .challenges
            .drain(..skipped.unwrap_or(module.challenges_received().saturating_sub(1)));
        let Some((issued, order)) = module.challenges.pop_front() else { return };
        if let Some(order) = order {
            if confirmation.is_some() {
                self.send_event(net, now, id, RadioEvent::Registered { confirmation });
            }
            net.answered(
                now,
                order,
                Bearer::Radio,
                proof.map_or(Answer::OutOfSequence, Answer::Proof),
            );
        } else if confirmation.is_some() {
            self.admit(net, now, id, user, confirmation);
        } else {
            module.failures += 1;
            if module.failures >= MAX_FAILURES {
                return self.refuse(net, now, id, user, Cause::AuthenticationRejected);
            }
            // A refusal gives no reason. Assume a wrong sequence number, which the centre can
            // correct.
            if proof.is_none() {
                net.centre.resynchronise(user, &issued);
            }
            self.authenticate(net, now, id, user);
        }
    }

    /// Reports the signal strength. Registers the module in coverage, and disconnects it outside.
    fn scan(&mut self, net: &mut Network, now: Instant, id: ModuleId, user: Number) {
        if net.cx.roster.presence(user, Bearer::Radio).out_of_coverage {
            self.events.push_back((id, RadioEvent::Signal(None)));
            return self.disconnect(net, now, id);
        }
        let signal = self.signals.get(&user).copied().unwrap_or(net.cx.scenario.radio.signal);
        self.events.push_back((id, RadioEvent::Signal(Some(signal))));
        let Some(module) = self.modules.get_mut(&id) else { return };
        if !module.registered && module.challenges.is_empty() {
            module.failures = 0;
            self.authenticate(net, now, id, user);
        }
    }

    fn authenticate(&mut self, net: &mut Network, now: Instant, id: ModuleId, user: Number) {
        let Some(subscriber) = net.cx.roster.user(user) else {
            return self.refuse(net, now, id, user, Cause::IllegalUser);
        };
        let is_mutual = net.cx.scenario.authentication == Authentication::Mutual;
        let issued = is_mutual.then(|| net.centre.issue(subscriber, &mut net.cx.random).ok());
        match issued.flatten().zip(self.modules.get_mut(&id)) {
            Some((issued, module)) => {
                let challenge = module.challenge(issued, None);
                self.send_event(net, now, id, challenge);
            }
            None => self.admit(net, now, id, user, None),
        }
    }

    fn admit(
        &mut self,
        net: &mut Network,
        now: Instant,
        id: ModuleId,
        user: Number,
        confirmation: Option<Vec<u8>>,
    ) {
        self.modules.entry(id).and_modify(|module| module.registered = true);
        let auth = confirmation.as_ref().map_or(Authentication::None, |_| Authentication::Mutual);
        self.send_event(net, now, id, RadioEvent::Registered { confirmation });
        net.register(user, Bearer::Radio, auth);
        net.invite_late(user, Bearer::Radio);
    }

    fn refuse(
        &mut self,
        net: &mut Network,
        now: Instant,
        id: ModuleId,
        user: Number,
        cause: Cause,
    ) {
        net.cx.log.push(Event::RegistrationRefused { user, bearer: Bearer::Radio, cause });
        self.send_event(net, now, id, RadioEvent::Unregistered(Some(cause)));
    }

    /// Ends the module's call and registration without notifying the terminal.
    fn disconnect(&mut self, net: &mut Network, now: Instant, id: ModuleId) {
        self.leave(net, now, id, false);
        let Some(module) = self.modules.get_mut(&id) else { return };
        module.registered = false;
        for order in module.drop_in_flight() {
            net.answered(now, order, Bearer::Radio, Answer::Unreachable);
        }
        if let Some(user) = module.user {
            net.unregister(user, Bearer::Radio);
        }
        self.reschedule(id);
    }
}
