//! Calls, the floor and voice on the radio.

use std::time::Instant;

use epoc_audio::Codecs;
use epoc_wire::{
    CallKind, Cause, Number,
    media::{Bytes, Format},
    radio::{RadioCommand, RadioEvent, RadioFeature},
};

use super::{
    Epdt, ModuleId,
    module::{Air, Tuned},
};
use crate::{
    Bearer, Radio,
    network::{Leg, Network, Notice, Packet, Placing, urgency},
};

impl Epdt {
    pub(crate) fn handle_notice(
        &mut self,
        net: &mut Network,
        now: Instant,
        leg: Leg,
        notice: Notice,
    ) {
        let Some((id, module)) = self.registered(leg.user) else { return };
        if notice == Notice::Invited {
            return self.announce(net, now, id, leg);
        }
        let Some(tuned) = module.call.as_mut().filter(|tuned| tuned.group == leg.group) else {
            return;
        };
        let radio = &net.cx.scenario.radio;
        let mut delay = radio.signalling;
        let event = match notice {
            Notice::Granted { .. } => RadioEvent::FloorGranted,
            Notice::Denied(_) | Notice::Cancelled => RadioEvent::FloorDenied,
            Notice::Revoked(_) => RadioEvent::FloorRevoked,
            Notice::Taken { talker, .. } => RadioEvent::FloorTaken(radio.identify(talker)),
            Notice::Idle => RadioEvent::FloorIdle,
            Notice::Voice(packet) => {
                delay = radio.voice;
                RadioEvent::Voice { sequence: tuned.number(&packet), data: packet.payload.to_vec() }
            }
            Notice::Ended(cause) => {
                self.tune_out(id);
                net.invite_late(leg.user, Bearer::Radio);
                RadioEvent::CallEnded(Some(cause))
            }
            Notice::Upgraded => return self.announce_upgrade(net, now, id, leg),
            Notice::Invited | Notice::Queued { .. } | Notice::Talkers(_) | Notice::Finished(_) => {
                return;
            }
        };
        let is_floor_news = matches!(event, RadioEvent::FloorTaken(_) | RadioEvent::FloorIdle);
        self.tell(id, now + delay, leg.group, event);
        if is_floor_news {
            self.announce_upgrade(net, now, id, leg);
        }
    }

    pub(super) fn obey_in_call(
        &mut self,
        net: &mut Network,
        now: Instant,
        id: ModuleId,
        command: RadioCommand,
    ) {
        let leg = self.leg(id);
        match (command, leg) {
            (RadioCommand::Call { group, kind, encrypted, talk }, _) => {
                if let Err(cause) = self.place(net, now, id, group, (kind, encrypted, talk)) {
                    let due = now + net.cx.scenario.radio.signalling;
                    self.tell(id, due, group, RadioEvent::CallFailed(Some(cause)));
                }
            }
            (RadioCommand::Leave(group), _) => {
                self.modules.entry(id).and_modify(|module| module.drop_calls(|call| call == group));
                if let Some(leg) = leg.filter(|leg| leg.group == group) {
                    self.leave(net, now, id, true);
                    net.invite_late(leg.user, Bearer::Radio);
                }
            }
            (RadioCommand::Hangup, Some(leg)) => {
                let outcome = net.hang_up(now, leg);
                if outcome.is_err() {
                    let due = now + net.cx.scenario.radio.signalling;
                    self.tell(id, due, leg.group, RadioEvent::HangupRefused);
                }
            }
            (RadioCommand::Hangup, None) => self.answer(net, now, id, RadioEvent::CallEnded(None)),
            (RadioCommand::RequestFloor, Some(leg)) => net.request_floor(now, leg, false),
            (RadioCommand::RequestFloor, None) => {
                self.answer(net, now, id, RadioEvent::FloorDenied)
            }
            (RadioCommand::ReleaseFloor, Some(leg)) => net.release_floor(now, leg, None),
            (RadioCommand::Voice(data), Some(leg)) => {
                let Some(module) = self.modules.get_mut(&id) else { return };
                module.sent = module.sent.wrapping_add(1);
                let Format { clock_rate, packet_time, .. } = format(net);
                let ticks = (packet_time * clock_rate).as_secs() as u32;
                let packet = Packet {
                    ssrc: 0,
                    sequence: module.sent as u16,
                    timestamp: module.sent.wrapping_mul(ticks),
                    marker: net
                        .call(leg.group)
                        .is_some_and(|call| call.awaits_first_packet(leg.user)),
                    payload: Bytes::from_slice(&data),
                };
                net.handle_voice(now, leg, packet);
            }
            _ => {}
        }
    }

    pub(super) fn leave(&mut self, net: &mut Network, now: Instant, id: ModuleId, by_choice: bool) {
        if let Some(leg) = self.leg(id) {
            self.tune_out(id);
            net.remove_leg(now, leg, by_choice);
        }
    }

    fn place(
        &mut self,
        net: &mut Network,
        now: Instant,
        id: ModuleId,
        group: Number,
        (kind, encrypted, talk): (CallKind, bool, bool),
    ) -> Result<(), Cause> {
        let is_in_call = self.leg(id).is_some_and(|leg| leg.group == group);
        if !is_in_call {
            self.leave(net, now, id, true);
        }
        let module = self.modules.get_mut(&id).ok_or(Cause::NetworkFailure)?;
        module.drop_calls(|call| call != group || !is_in_call);
        let user = module.user.filter(|_| module.registered).ok_or(Cause::NetworkFailure)?;
        let radio = &net.cx.scenario.radio;
        let delay = if is_in_call { radio.signalling } else { radio.setup };
        if encrypted && !radio.carries_encrypted_voice
            || kind == CallKind::Broadcast && !radio.has(RadioFeature::BroadcastCall)
        {
            return Err(Cause::ServiceNotSupported);
        }
        let leg = Leg { group, user, bearer: Bearer::Radio };
        let wish = Placing { kind: radio.downgrade(kind), encrypted, format: format(net), talk };
        net.admit(leg, &wish)?;
        if !self.take_slot(net, now, group, wish.kind) {
            return Err(Cause::Congestion);
        }
        net.place(now, leg, wish)?;
        let kind = net.call(group).map_or(kind, |call| net.cx.scenario.radio.downgrade(call.kind));
        self.tune_in(id, group, kind);
        if !self.modules.get_mut(&id).is_some_and(|module| module.answer_with_announcement(group)) {
            self.tell(id, now + delay, group, RadioEvent::CallConnected);
        }
        net.connect(now, leg);
        if is_in_call && !talk {
            net.tell_again(now, leg);
        }
        Ok(())
    }

    fn announce(&mut self, net: &mut Network, now: Instant, id: ModuleId, leg: Leg) {
        let (radio, format) = (&net.cx.scenario.radio, format(net));
        let Some(call) = net.call(leg.group).filter(|call| !call.has(leg)) else { return };
        let (kind, due) = (radio.downgrade(call.kind), now + radio.setup);
        let busy = self.modules.get(&id).and_then(|module| module.call.as_ref());
        let passes = |sealed: &Format| {
            radio.carries_encrypted_voice && sealed.name.eq_ignore_ascii_case(&format.name)
        };
        if busy.is_some_and(|busy| urgency(busy.kind) >= urgency(kind))
            || !call.sealed.as_ref().is_none_or(passes)
        {
            return;
        }
        let (encrypted, caller) = (call.sealed.is_some(), radio.identify(call.caller));
        if self.take_slot(net, now, leg.group, kind) {
            self.leave(net, now, id, false);
            self.tune_in(id, leg.group, kind);
            let group = leg.group;
            self.tell(id, due, group, RadioEvent::IncomingCall { group, kind, encrypted, caller });
            net.add_leg(now, leg);
            net.set_format(now, leg, format);
            net.connect(now, leg);
        }
    }

    /// Announces the call again if its kind has changed, though not to its talker, whom that would stop.
    fn announce_upgrade(&mut self, net: &mut Network, now: Instant, id: ModuleId, leg: Leg) {
        let tuned = self.modules.get_mut(&id).and_then(|module| module.call.as_mut());
        let Some((tuned, call)) = tuned.zip(net.call(leg.group)) else { return };
        let radio = &net.cx.scenario.radio;
        let kind = radio.downgrade(call.kind);
        if kind != tuned.kind && !call.is_talking(leg.user) {
            tuned.kind = kind;
            let (encrypted, caller) = (call.sealed.is_some(), radio.identify(call.caller));
            let event = RadioEvent::IncomingCall { group: leg.group, kind, encrypted, caller };
            self.tell(id, now + radio.signalling, leg.group, event);
            net.tell_again(now, leg);
        }
    }

    /// Whether the group's call has a slot or can get one. An emergency takes that of a lesser call.
    fn take_slot(
        &mut self,
        net: &mut Network,
        now: Instant,
        group: Number,
        kind: CallKind,
    ) -> bool {
        let radio = &net.cx.scenario.radio;
        if self.channels.contains_key(&group) || self.channels.len() < radio.slots {
            return true;
        }
        let urgency_of = |group: Number| net.call(group).map_or(0, |call| urgency(call.kind));
        let least = self.channels.keys().copied().min_by_key(|&group| urgency_of(group));
        let yields =
            |&other: &Number| kind == CallKind::Emergency && urgency_of(other) < urgency(kind);
        let Some(victim) = least.filter(yields) else { return false };
        let due = now + radio.signalling;
        for id in self.channels.remove(&victim).unwrap_or_default() {
            self.leave(net, now, id, false);
            self.tell(id, due, victim, RadioEvent::CallEnded(Some(Cause::NoResources)));
        }
        true
    }

    fn tune_in(&mut self, id: ModuleId, group: Number, kind: CallKind) {
        self.channels.entry(group).or_default().insert(id);
        if let Some(module) = self.modules.get_mut(&id) {
            module.call.get_or_insert(Tuned { group, kind, burst: None, highest: 0 }).kind = kind;
        }
    }

    fn tune_out(&mut self, id: ModuleId) {
        let tuned = self.modules.get_mut(&id).and_then(|module| module.call.take());
        let Some(Tuned { group, .. }) = tuned else { return };
        if self.channels.get_mut(&group).is_some_and(|set| set.remove(&id) && set.is_empty()) {
            self.channels.remove(&group);
        }
    }

    fn leg(&self, id: ModuleId) -> Option<Leg> {
        let module = self.modules.get(&id)?;
        Some(Leg { group: module.call.as_ref()?.group, user: module.user?, bearer: Bearer::Radio })
    }

    fn tell(&mut self, id: ModuleId, due: Instant, group: Number, event: RadioEvent) {
        self.send(id, due, Air { event, call: Some(group), order: None });
    }
}

impl Tuned {
    /// The radio counts on from one burst to the next.
    fn number(&mut self, packet: &Packet) -> u16 {
        let next = self.highest.wrapping_add(1);
        let offset = match self.burst {
            Some((ssrc, offset)) if ssrc == packet.ssrc => offset,
            _ => self.burst.insert((packet.ssrc, next.wrapping_sub(packet.sequence))).1,
        };
        let sequence = packet.sequence.wrapping_add(offset);
        if sequence.wrapping_sub(next).cast_signed() >= 0 {
            self.highest = sequence;
        }
        sequence
    }
}

impl Radio {
    fn identify(&self, user: Number) -> Option<Number> {
        self.has(RadioFeature::TalkerIdentity).then_some(user)
    }

    /// The kind as these modules know it.
    fn downgrade(&self, kind: CallKind) -> CallKind {
        let needs = match kind {
            CallKind::Emergency | CallKind::Preemptive => RadioFeature::EmergencyCall,
            CallKind::Broadcast => RadioFeature::BroadcastCall,
            _ => return kind,
        };
        if self.has(needs) { kind } else { CallKind::Normal }
    }
}

/// What the modules carry.
fn format(net: &Network) -> Format {
    net.cx.scenario.radio.vocoder.as_ref().map_or_else(Codecs::linear, |name| net.format(name))
}
