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
    module::{DownlinkEvent, ModuleCall},
};
use crate::{
    Bearer, Radio,
    network::{CallRequest, Leg, Network, Notice, Packet, call_priority},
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
        let Some(module_call) =
            module.call.as_mut().filter(|module_call| module_call.group == leg.group)
        else {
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
                RadioEvent::Voice {
                    sequence: module_call.renumber(&packet),
                    data: packet.payload.to_vec(),
                }
            }
            Notice::Ended(cause) => {
                self.leave_channel(id);
                net.invite_late(leg.user, Bearer::Radio);
                RadioEvent::CallEnded(Some(cause))
            }
            Notice::Upgraded => return self.announce_upgrade(net, now, id, leg),
            Notice::Invited | Notice::Queued { .. } | Notice::Talkers(_) | Notice::Finished(_) => {
                return;
            }
        };
        let is_floor_state = matches!(event, RadioEvent::FloorTaken(_) | RadioEvent::FloorIdle);
        self.send_call_event(id, now + delay, leg.group, event);
        if is_floor_state {
            self.announce_upgrade(net, now, id, leg);
        }
    }

    pub(super) fn execute_call_command(
        &mut self,
        net: &mut Network,
        now: Instant,
        id: ModuleId,
        command: RadioCommand,
    ) {
        let leg = self.leg(id);
        match (command, leg) {
            (RadioCommand::Call { group, kind, encrypted, talk }, _) => {
                if let Err(cause) = self.place_call(net, now, id, group, (kind, encrypted, talk)) {
                    let due = now + net.cx.scenario.radio.signalling;
                    self.send_call_event(id, due, group, RadioEvent::CallFailed(Some(cause)));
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
                    self.send_call_event(id, due, leg.group, RadioEvent::HangupRefused);
                }
            }
            (RadioCommand::Hangup, None) => {
                self.send_event(net, now, id, RadioEvent::CallEnded(None))
            }
            (RadioCommand::RequestFloor, Some(leg)) => net.request_floor(now, leg, false),
            (RadioCommand::RequestFloor, None) => {
                self.send_event(net, now, id, RadioEvent::FloorDenied)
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
            self.leave_channel(id);
            net.remove_leg(now, leg, by_choice);
        }
    }

    fn place_call(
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
        let request =
            CallRequest { kind: radio.downgrade(kind), encrypted, format: format(net), talk };
        net.admit(leg, &request)?;
        if !self.take_slot(net, now, group, request.kind) {
            return Err(Cause::Congestion);
        }
        net.place_call(now, leg, request)?;
        let kind = net.call(group).map_or(kind, |call| net.cx.scenario.radio.downgrade(call.kind));
        self.join_channel(id, group, kind);
        if !self.modules.get_mut(&id).is_some_and(|module| module.answer_with_announcement(group)) {
            self.send_call_event(id, now + delay, group, RadioEvent::CallConnected);
        }
        net.connect(now, leg);
        if is_in_call && !talk {
            net.resend_floor_state(now, leg);
        }
        Ok(())
    }

    fn announce(&mut self, net: &mut Network, now: Instant, id: ModuleId, leg: Leg) {
        let (radio, format) = (&net.cx.scenario.radio, format(net));
        let Some(call) = net.call(leg.group).filter(|call| !call.has(leg)) else { return };
        let (kind, due) = (radio.downgrade(call.kind), now + radio.setup);
        let busy = self.modules.get(&id).and_then(|module| module.call.as_ref());
        let passes = |required: &Format| {
            radio.carries_encrypted_voice && required.name.eq_ignore_ascii_case(&format.name)
        };
        if busy.is_some_and(|busy| call_priority(busy.kind) >= call_priority(kind))
            || !call.encrypted_format.as_ref().is_none_or(passes)
        {
            return;
        }
        let (encrypted, caller) = (call.encrypted_format.is_some(), radio.identify(call.caller));
        if self.take_slot(net, now, leg.group, kind) {
            self.leave(net, now, id, false);
            self.join_channel(id, leg.group, kind);
            let group = leg.group;
            self.send_call_event(
                id,
                due,
                group,
                RadioEvent::IncomingCall { group, kind, encrypted, caller },
            );
            net.add_leg(now, leg);
            net.set_format(now, leg, format);
            net.connect(now, leg);
        }
    }

    /// Announces the call again if its kind has changed. The talker is skipped, because an
    /// announcement would stop the burst.
    fn announce_upgrade(&mut self, net: &mut Network, now: Instant, id: ModuleId, leg: Leg) {
        let module_call = self.modules.get_mut(&id).and_then(|module| module.call.as_mut());
        let Some((module_call, call)) = module_call.zip(net.call(leg.group)) else { return };
        let radio = &net.cx.scenario.radio;
        let kind = radio.downgrade(call.kind);
        if kind != module_call.kind && !call.is_talking(leg.user) {
            module_call.kind = kind;
            let (encrypted, caller) =
                (call.encrypted_format.is_some(), radio.identify(call.caller));
            let event = RadioEvent::IncomingCall { group: leg.group, kind, encrypted, caller };
            self.send_call_event(id, now + radio.signalling, leg.group, event);
            net.resend_floor_state(now, leg);
        }
    }

    /// Whether the group's call has a slot or can get one. An emergency call pre-empts a less
    /// urgent call.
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
        let priority_of =
            |group: Number| net.call(group).map_or(0, |call| call_priority(call.kind));
        let least = self.channels.keys().copied().min_by_key(|&group| priority_of(group));
        let is_preemptable = |&other: &Number| {
            kind == CallKind::Emergency && priority_of(other) < call_priority(kind)
        };
        let Some(preempted) = least.filter(is_preemptable) else { return false };
        let due = now + radio.signalling;
        for id in self.channels.remove(&preempted).unwrap_or_default() {
            self.leave(net, now, id, false);
            self.send_call_event(
                id,
                due,
                preempted,
                RadioEvent::CallEnded(Some(Cause::NoResources)),
            );
        }
        true
    }

    fn join_channel(&mut self, id: ModuleId, group: Number, kind: CallKind) {
        self.channels.entry(group).or_default().insert(id);
        if let Some(module) = self.modules.get_mut(&id) {
            module.call.get_or_insert(ModuleCall { group, kind, burst: None, highest: 0 }).kind =
                kind;
        }
    }

    fn leave_channel(&mut self, id: ModuleId) {
        let module_call = self.modules.get_mut(&id).and_then(|module| module.call.take());
        let Some(ModuleCall { group, .. }) = module_call else { return };
        if self.channels.get_mut(&group).is_some_and(|set| set.remove(&id) && set.is_empty()) {
            self.channels.remove(&group);
        }
    }

    fn leg(&self, id: ModuleId) -> Option<Leg> {
        let module = self.modules.get(&id)?;
        Some(Leg { group: module.call.as_ref()?.group, user: module.user?, bearer: Bearer::Radio })
    }

    fn send_call_event(&mut self, id: ModuleId, due: Instant, group: Number, event: RadioEvent) {
        self.send(id, due, DownlinkEvent { event, call: Some(group), order: None });
    }
}

impl ModuleCall {
    /// Renumbers a packet, because the radio's sequence numbers continue from one burst to the
    /// next.
    fn renumber(&mut self, packet: &Packet) -> u16 {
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

    /// The kind of call that the modules see. A kind that they lack becomes a normal call.
    fn downgrade(&self, kind: CallKind) -> CallKind {
        let needs = match kind {
            CallKind::Emergency | CallKind::Preemptive => RadioFeature::EmergencyCall,
            CallKind::Broadcast => RadioFeature::BroadcastCall,
            _ => return kind,
        };
        if self.has(needs) { kind } else { CallKind::Normal }
    }
}

/// The voice format of the modules.
fn format(net: &Network) -> Format {
    net.cx.scenario.radio.vocoder.as_ref().map_or_else(Codecs::linear, |name| net.format(name))
}
