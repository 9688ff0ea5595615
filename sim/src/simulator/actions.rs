//! Carries out [`Action`]s.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use epoc_audio::pcm;
use epoc_wire::{
    CallKind, Cause, ControlOrder, Number,
    directory::{Entry, GroupChange, MAX_GROUPS},
    floor::CancelResult,
    location::Rule,
    message::Content,
};

use super::Simulator;
use crate::{
    Action, ActionError, Bearer, NamedGroup,
    console::{self, tone},
    network::{Body, Order, ShortMessage},
};

const MAX_TALK: Duration = Duration::from_secs(600);
/// In UTF-16 code units, so that a text fits in a datagram.
const MAX_TEXT: usize = 30_000;
const MAX_NAME: usize = 255;

impl Simulator {
    /// Starts an action. [`poll_event`](Self::poll_event) reports the result.
    pub fn act(&mut self, now: Instant, action: Action) -> Result<(), ActionError> {
        let outcome = self.begin(now, action);
        self.process_queues(now);
        outcome
    }

    fn begin(&mut self, now: Instant, action: Action) -> Result<(), ActionError> {
        let net = &mut self.net;
        match action {
            Action::Call { kind: CallKind::Ambient, .. } => {
                Err(invalid("a group cannot be listened to: use ambient_listen with a user"))
            }
            Action::Call { group, kind } => self.call_group(now, group, kind, None),
            Action::Talk { group, pcm, ms } => self.talk(now, group, pcm, ms),
            Action::Release { group } => self.release(now, group, Cause::ReleasedByUser),
            Action::ForceRelease { group } => self.release(now, group, Cause::ForcedRelease),
            Action::Remove { group, user } => {
                net.call(group).ok_or(ActionError::NoCall(group))?;
                net.remove_member(now, group, user)
                    .then_some(())
                    .ok_or(ActionError::NotInCall(user))
            }
            Action::CancelRequests { group, user } => {
                net.call(group).ok_or(ActionError::NoCall(group))?;
                match net.cancel_requests(console::leg(net, group), user.as_slice()) {
                    CancelResult::DONE => Ok(()),
                    _ => Err(invalid("no such request waits for the floor")),
                }
            }
            Action::Text { text, .. } if text.encode_utf16().count() > MAX_TEXT => {
                Err(invalid(format!("a text holds at most {MAX_TEXT} characters: shorten it")))
            }
            Action::Text { to, text } => self.send_message(now, to, "text", Content::Text(text)),
            Action::Status { to, code } => {
                self.send_message(now, to, "status", Content::Status(code))
            }
            Action::Regroup { user, replace, add, remove, rename } => {
                let entry = |group: NamedGroup| Entry::new(group.number, group.name);
                let changes = (remove.into_iter().map(GroupChange::Remove))
                    .chain(add.into_iter().map(entry).map(GroupChange::Add))
                    .chain(rename.into_iter().map(entry).map(GroupChange::Rename));
                self.regroup(now, user, replace, changes.collect())
            }
            Action::InfoUpdate { user } => {
                net.dispatch(now, user, "info_update", Order::InfoUpdate)
            }
            Action::PullPosition { user } => {
                net.dispatch(now, user, "pull_position", Order::PullPosition)
            }
            Action::LocationRule { user, period, duration, low_speed, high_speed } => {
                let seconds = |seconds: u32| Duration::from_secs(seconds.into());
                let rule = Rule {
                    period: seconds(period),
                    duration: duration.map(seconds),
                    low_speed_period: low_speed.map(seconds),
                    high_speed_period: high_speed.map(seconds),
                };
                net.dispatch(now, user, "location_rule", Order::LocationRule(Some(rule)))
            }
            Action::ClearLocationRule { user } => {
                net.dispatch(now, user, "clear_location_rule", Order::LocationRule(None))
            }
            Action::AmbientListen { user } => self.ambient_listen(now, user),
            Action::Challenge { user } => net.send_security_order(now, user, None),
            Action::Stun { user } => net.send_security_order(now, user, Some(ControlOrder::Stun)),
            Action::Kill { user } => net.send_security_order(now, user, Some(ControlOrder::Kill)),
            Action::Revive { user } => {
                net.send_security_order(now, user, Some(ControlOrder::Revive))
            }
            Action::KickOff { user, cause } => {
                net.dispatch(now, user, "kick_off", Order::KickOff(cause.into()))
            }
            Action::AuthenticationCentre { up } => {
                net.centre.disconnected = !up;
                Ok(())
            }
            Action::Restart => {
                self.cellular.restart(net, now);
                net.end_every_call(now, Cause::NetworkFailure);
                Ok(())
            }
            Action::Coverage { user, bearer, up, signal } => {
                let presence = net.cx.roster.presence_mut(user, bearer);
                presence.ok_or(ActionError::NoSuchUser(user))?.out_of_coverage = !up;
                if bearer == Bearer::Radio {
                    self.radio.handle_coverage(net, now, user, signal);
                }
                Ok(())
            }
        }
    }

    fn call_group(
        &mut self,
        now: Instant,
        group: Number,
        kind: CallKind,
        speech: Option<Vec<i16>>,
    ) -> Result<(), ActionError> {
        if !self.net.cx.roster.is_group(group) {
            return Err(ActionError::NoSuchGroup(group));
        }
        self.console.call(&mut self.net, now, group, kind, speech);
        Ok(())
    }

    fn talk(
        &mut self,
        now: Instant,
        group: Number,
        pcm: Vec<i16>,
        ms: u32,
    ) -> Result<(), ActionError> {
        let length = match pcm.len() {
            0 => Duration::from_millis(ms.into()),
            samples => pcm::duration(samples),
        };
        if length > MAX_TALK {
            return Err(invalid(format!("the dispatcher talks for at most {MAX_TALK:?}")));
        }
        if self.net.call(group).is_some_and(|call| call.encrypted_format.is_some()) {
            return Err(invalid(
                "the call is encrypted, and the dispatcher has no key: release it first",
            ));
        }
        let speech = if pcm.is_empty() { tone(length) } else { pcm };
        self.call_group(now, group, CallKind::Normal, Some(speech))
    }

    fn release(&mut self, now: Instant, group: Number, cause: Cause) -> Result<(), ActionError> {
        self.net.call(group).ok_or(ActionError::NoCall(group))?;
        self.net.end_call(now, group, cause);
        Ok(())
    }

    fn ambient_listen(&mut self, now: Instant, user: Number) -> Result<(), ActionError> {
        self.net.cx.roster.user(user).ok_or(ActionError::NoSuchUser(user))?;
        if !self.is_registered(user, Bearer::Cellular) {
            return Err(ActionError::NotRegistered(user));
        }
        self.console.call(&mut self.net, now, user, CallKind::Ambient, None);
        Ok(())
    }

    fn send_message(
        &mut self,
        now: Instant,
        to: Number,
        cmd: &'static str,
        content: Content,
    ) -> Result<(), ActionError> {
        let message =
            ShortMessage { from: self.net.cx.scenario.dispatcher, to, body: Body::Clear(content) };
        self.net.dispatch(now, to, cmd, Order::Message(Arc::new(message)))
    }

    fn regroup(
        &mut self,
        now: Instant,
        user: Number,
        replace: bool,
        changes: Vec<GroupChange>,
    ) -> Result<(), ActionError> {
        let net = &mut self.net;
        if changes.len() > MAX_GROUPS {
            return Err(invalid(format!("a regrouping holds at most {MAX_GROUPS} groups")));
        }
        for change in &changes {
            let (GroupChange::Add(entry) | GroupChange::Rename(entry)) = change else { continue };
            let Entry { number, name, .. } = entry;
            if net.cx.roster.user(*number).is_some() || *number == net.cx.scenario.dispatcher {
                return Err(invalid(format!(
                    "{number} is a person: give the group another number"
                )));
            } else if name.len() > MAX_NAME {
                return Err(invalid(format!("the name of {number} is over {MAX_NAME} bytes")));
            }
        }
        net.dispatch(now, user, "regroup", Order::Regroup { replace, changes: changes.clone() })?;
        for group in net.cx.roster.regroup(user, replace, &changes) {
            net.remove_member(now, group, user);
        }
        Ok(())
    }
}

fn invalid(problem: impl Into<String>) -> ActionError {
    ActionError::Invalid(problem.into())
}
