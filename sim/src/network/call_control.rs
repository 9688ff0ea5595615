//! Call control for both bearers: placing, joining, leaving and ending calls (9.2.4, 9.2.7,
//! 9.2.12).

use std::time::Instant;

use epoc_wire::{
    CallKind, Cause, Number,
    floor::{CancelResult, TalkerInfo},
    media::Format,
};

use super::{Leg, Network, NetworkCall, Notice, Packet, Timer, call_priority};
use crate::{Authentication, Bearer, Event};

/// A request to set up or join a call.
#[derive(Debug)]
pub(crate) struct CallRequest {
    pub(crate) kind: CallKind,
    pub(crate) encrypted: bool,
    pub(crate) format: Format,
    /// Ask for the floor too.
    pub(crate) talk: bool,
}

impl Network {
    pub(crate) fn call(&self, group: Number) -> Option<&NetworkCall> {
        self.calls.get(&group)
    }

    /// Sets up the group's call or joins it. The bearer calls `connect` once voice can reach the leg.
    pub(crate) fn place_call(
        &mut self,
        now: Instant,
        leg: Leg,
        request: CallRequest,
    ) -> Result<(), Cause> {
        self.admit(leg, &request)?;
        let Leg { group, user: caller, .. } = leg;
        let CallRequest { kind, encrypted, format, talk } = request;
        let (cx, is_new) = (&mut self.cx, !self.calls.contains_key(&group));
        let call = self.calls.entry(group).or_insert_with(|| {
            cx.log.push(Event::CallStarted { group, caller, kind, encrypted });
            NetworkCall {
                group,
                kind,
                caller,
                id: cx.random.u32(100_000..1_000_000),
                encrypted_format: encrypted.then(|| format.clone()),
                legs: Default::default(),
                opted_out: Default::default(),
                floor: Default::default(),
                bursts: Default::default(),
            }
        });
        call.add(now, leg).format = Some(format);
        call.opted_out.remove(&leg);
        call.opted_out.remove(&leg.on_other_bearer());
        call.floor.record_caller(caller, kind);
        let is_upgrade = call.is_upgraded_by(kind);
        if is_upgrade {
            (call.kind, call.caller) = (kind, caller);
            call.opted_out.clear();
            cx.log.push(Event::CallUpgraded { group, caller, kind });
        }
        if call.talker().is_none() && kind != CallKind::Ambient {
            cx.timers.set(Timer::Inactive(group), now + cx.scenario.inactive_time);
        }
        if talk {
            call.request(cx, now, leg, false);
        }
        if is_upgrade {
            let others = call.legs.keys().filter(|&&other| other != leg);
            others.for_each(|&other| cx.notify(other, Notice::Upgraded));
        }
        if kind == CallKind::Ambient {
            cx.notify(Leg { group, user: group, bearer: Bearer::Cellular }, Notice::Invited);
        } else if is_new || is_upgrade {
            for user in cx.roster.members(group) {
                self.invite(Leg { group, user, bearer: Bearer::Cellular });
                self.invite(Leg { group, user, bearer: Bearer::Radio });
            }
        }
        Ok(())
    }

    /// Checks whether the call is allowed. The error is the cause of the refusal.
    pub(crate) fn admit(&self, leg: Leg, request: &CallRequest) -> Result<(), Cause> {
        let roster = &self.cx.roster;
        if let Some(user) = roster.user(leg.user) {
            if !roster.is_group(leg.group) {
                return Err(Cause::NoSuchGroup);
            } else if !roster.is_member(leg.user, leg.group) {
                return Err(Cause::InvalidGroupMember);
            } else if !user.may_call || request.kind == CallKind::Ambient {
                return Err(Cause::CallerNotAuthorised);
            } else if request.kind == CallKind::Preemptive && !user.may_preempt {
                return Err(Cause::NoPreemptionPermission);
            }
        } else {
            // The dispatcher may join any call, but cannot hear an encrypted one.
            return Ok(());
        }
        match self.call(leg.group).map(|call| &call.encrypted_format) {
            Some(format) if format.is_some() != request.encrypted => Err(Cause::CallTypeMismatch),
            Some(Some(format)) if !format.name.eq_ignore_ascii_case(&request.format.name) => {
                Err(Cause::UnsupportedMedia)
            }
            _ => Ok(()),
        }
    }

    /// Adds a leg that the bearer is setting up after an invitation.
    pub(crate) fn add_leg(&mut self, now: Instant, leg: Leg) {
        self.with_call(leg.group, |call, _| _ = call.add(now, leg));
    }

    pub(crate) fn set_format(&mut self, now: Instant, leg: Leg, format: Format) {
        self.with_call(leg.group, |call, cx| {
            let Some(member) = call.legs.get_mut(&leg) else { return };
            member.format = Some(format);
            if call.kind == CallKind::Ambient {
                call.open_microphone(cx, now, leg);
            }
        });
    }

    /// Records whether the leg's floor protocol can announce several talkers.
    pub(crate) fn set_mixing(&mut self, leg: Leg, is_able: bool) {
        self.with_call(leg.group, |call, cx| {
            let mixes = is_able && cx.scenario.max_talkers > 1;
            call.legs.entry(leg).and_modify(|member| member.mixes = mixes);
        });
    }

    /// Voice can reach the leg now.
    pub(crate) fn connect(&mut self, now: Instant, leg: Leg) {
        self.with_call(leg.group, |call, cx| call.connect(cx, now, leg));
    }

    /// Buffers the leg's voice again, until the next `connect`.
    pub(crate) fn hold(&mut self, now: Instant, leg: Leg) {
        let member = self.calls.get_mut(&leg.group).and_then(|call| call.legs.get_mut(&leg));
        if let Some(member) = member.filter(|member| member.up) {
            (member.up, member.since, member.last_notice) = (false, now, None);
            member.known_talkers.clear();
        }
    }

    /// The leg is gone. A member who left `by_choice` is not invited to this call again.
    pub(crate) fn remove_leg(&mut self, now: Instant, leg: Leg, by_choice: bool) {
        let Some(call) = self.calls.get_mut(&leg.group).filter(|call| call.has(leg)) else {
            return;
        };
        call.remove(&mut self.cx, now, leg);
        if by_choice {
            call.opted_out.insert(leg);
            // A user who has a leg on the other bearer may only be switching bearers.
            call.opted_out
                .extend(Some(leg.on_other_bearer()).filter(|other| !call.legs.contains_key(other)));
        }
        if call.legs.is_empty() || call.kind == CallKind::Ambient {
            self.end_call(now, leg.group, Cause::NormalRelease);
        }
    }

    /// Removes a user from a call. Returns false if the user was not in it.
    pub(crate) fn remove_member(&mut self, now: Instant, group: Number, user: Number) -> bool {
        let mut found = false;
        for bearer in [Bearer::Cellular, Bearer::Radio] {
            let leg = Leg { group, user, bearer };
            if self.call(group).is_some_and(|call| call.has(leg)) {
                self.cx.notify(leg, Notice::Ended(Cause::ReleasedByUser));
                self.remove_leg(now, leg, true);
                found = true;
            }
        }
        found
    }

    /// Ends the call for everyone, if this member has the permission.
    pub(crate) fn hang_up(&mut self, now: Instant, leg: Leg) -> Result<(), Cause> {
        let is_ambient = leg.group == leg.user;
        if !is_ambient && self.cx.roster.user(leg.user).is_some_and(|user| !user.may_release) {
            return Err(Cause::CallerNotAuthorised);
        }
        self.end_call(now, leg.group, Cause::NormalRelease);
        Ok(())
    }

    pub(crate) fn end_call(&mut self, now: Instant, group: Number, cause: Cause) {
        let Some(mut call) = self.calls.remove(&group) else { return };
        let cx = &mut self.cx;
        for talker in call.talkers().collect::<Vec<_>>() {
            call.end_burst(cx, now, talker.user);
        }
        cx.timers.stop(Timer::Inactive(group));
        for leg in call.legs.into_keys() {
            cx.timers.stop(Timer::Retransmit(leg));
            cx.notify(leg, Notice::Ended(cause));
        }
        cx.log.push(Event::CallEnded { group, cause });
    }

    pub(crate) fn end_every_call(&mut self, now: Instant, cause: Cause) {
        while let Some(&group) = self.calls.keys().next() {
            self.end_call(now, group, cause);
        }
    }

    /// Requests the floor. With `may_queue`, the request is queued if the floor is taken.
    pub(crate) fn request_floor(&mut self, now: Instant, leg: Leg, may_queue: bool) {
        self.with_call(leg.group, |call, cx| call.request(cx, now, leg, may_queue));
    }

    /// Gives up the floor or the request for it; `last` numbers the burst's last packet.
    pub(crate) fn release_floor(&mut self, now: Instant, leg: Leg, last: Option<u16>) {
        self.with_call(leg.group, |call, cx| call.release(cx, now, leg, last));
    }

    /// Stores the talker details from the leg's floor request.
    pub(crate) fn set_talker_info(&mut self, now: Instant, leg: Leg, talker_info: TalkerInfo) {
        self.with_call(leg.group, |call, cx| call.set_talker_info(cx, now, leg.user, talker_info));
    }

    /// The leg has acknowledged Granted, so the retransmissions stop.
    pub(crate) fn confirm_grant(&mut self, leg: Leg) {
        self.with_call(leg.group, |call, cx| {
            if call.is_granted(leg) {
                call.stop_retransmitting(cx, leg);
            }
        });
    }

    /// Removes these users' requests from the queue for `by`, or all requests if `users` is empty.
    pub(crate) fn cancel_requests(&mut self, by: Leg, users: &[Number]) -> CancelResult {
        match self.calls.get_mut(&by.group) {
            Some(call) if call.may_cancel(&self.cx, by) => {
                call.cancel_requests(&mut self.cx, users)
            }
            _ => CancelResult::NOT_AUTHORISED,
        }
    }

    pub(crate) fn send_queue_position(&mut self, leg: Leg) {
        self.with_call(leg.group, |call, cx| call.send_queue_position(cx, leg));
    }

    /// Sends the floor state to the leg, even if it was sent before.
    pub(crate) fn resend_floor_state(&mut self, now: Instant, leg: Leg) {
        self.with_call(leg.group, |call, cx| call.resend_floor_state(cx, now, leg));
    }

    pub(crate) fn handle_voice(&mut self, now: Instant, leg: Leg, packet: Packet) {
        self.with_call(leg.group, |call, cx| call.handle_voice(cx, now, leg, packet));
    }

    /// A terminal has registered. The bearer follows this with `invite_late`.
    pub(crate) fn register(&mut self, user: Number, bearer: Bearer, auth: Authentication) {
        if let Some(presence) = self.cx.roster.presence_mut(user, bearer) {
            presence.registered = true;
            self.cx.log.push(Event::Registered { user, bearer, auth });
        }
    }

    /// Marks a terminal as not registered on the bearer. The bearer ends the terminal's legs
    /// itself.
    pub(crate) fn unregister(&mut self, user: Number, bearer: Bearer) {
        let presence = self.cx.roster.presence_mut(user, bearer);
        if presence.is_some_and(|presence| std::mem::take(&mut presence.registered)) {
            self.cx.log.push(Event::Unregistered { user, bearer });
        }
    }

    pub(crate) fn select_group(&mut self, user: Number, bearer: Bearer, group: Number) {
        let presence = self.cx.roster.presence_mut(user, bearer);
        if presence.is_some_and(|presence| presence.working_group.replace(group) != Some(group)) {
            self.cx.log.push(Event::WorkingGroup { user, bearer, group });
        }
    }

    /// Late entry: invites a terminal to the most urgent call that it is missing, and among equals
    /// to that of its working group.
    pub(crate) fn invite_late(&mut self, user: Number, bearer: Bearer) {
        let working = self.cx.roster.presence(user, bearer).working_group;
        let groups = self.cx.roster.get(user).into_iter().flat_map(|user| user.groups.keys());
        let missed = groups
            .filter(|&&group| self.is_missing(Leg { group, user, bearer }))
            .filter_map(|&group| self.call(group))
            .max_by_key(|call| (call_priority(call.kind), Some(call.group) == working));
        if let Some(group) = missed.map(|call| call.group) {
            self.invite(Leg { group, user, bearer });
        }
    }

    /// Invites a member who is missing from the group's call, if there is one.
    pub(crate) fn invite(&mut self, leg: Leg) {
        if self.is_missing(leg) {
            self.cx.notify(leg, Notice::Invited);
        }
    }

    fn is_missing(&self, leg: Leg) -> bool {
        let presence = self.cx.roster.presence(leg.user, leg.bearer);
        presence.registered
            // A radio listens to one group.
            && (leg.bearer != Bearer::Radio || presence.working_group == Some(leg.group))
            && self.cx.roster.is_member(leg.user, leg.group)
            && self.call(leg.group).is_some_and(|call| !call.has(leg) && !call.opted_out.contains(&leg))
    }
}
