//! The server's own INVITEs and re-INVITEs (9.2.4.1, 9.2.7).

use std::time::{Duration, Instant};

use epoc_sip::Dialog;
use epoc_wire::{
    Cause, Number,
    media::sdp,
    sip::{Method, Request, Response, Service},
};

use super::{
    Cellular, Label, Timer,
    dialogs::{Conversation, parameters},
};
use crate::{
    Bearer, Event,
    network::{Leg, Network},
};

/// An INVITE that is older, to a terminal that shows itself alive, is sent afresh.
const OVERDUE: Duration = Duration::from_secs(2);
/// How long a terminal that has registered again has to renew its dialogs itself.
const CHECK_AFTER: Duration = Duration::from_secs(1);

impl Cellular {
    pub(super) fn invite(&mut self, net: &mut Network, now: Instant, leg: Leg) {
        let Some(call) = net.call(leg.group) else { return };
        // Ambient listening comes from the dispatcher.
        let from = if leg.group == leg.user { call.caller } else { leg.group };
        let formats = net.formats(leg.group, call.sealed.is_some());
        let Some((to, request)) = self.new_request(net, Method::Invite, from, leg.user) else {
            return;
        };
        self.serial += 1;
        let mut conversation = Conversation::new(self.serial, now, leg, formats);
        (conversation.is_ours, conversation.inviting) = (true, true);
        let request = self.with_offer(net, &conversation, request);
        self.sip.send(now, to, request, Label::Invite(leg.user, conversation.id));
        net.add_leg(now, leg);
        self.add(net, now, conversation);
    }

    /// The terminal is there: invites it to a call that it is missing.
    pub(super) fn invite_late(&mut self, net: &mut Network, now: Instant, user: Number) {
        self.terminals.entry(user).and_modify(|terminal| terminal.missed_call = false);
        let is_overdue = |it: &Conversation| it.agreed.is_none() && it.began + OVERDUE <= now;
        self.end_conversations(net, now, user, None, is_overdue);
        net.invite_late(user, Bearer::Cellular);
    }

    /// The terminal has registered, so it may have restarted and forgotten its dialogs.
    pub(super) fn check_dialogs(&mut self, now: Instant, user: Number) {
        let conversations = &mut self.terminals.entry(user).or_default().conversations;
        for conversation in conversations.iter_mut().filter(|it| it.agreed.is_some()) {
            if std::mem::take(&mut conversation.inviting) {
                let id = conversation.id;
                self.sip.abandon(now, |label| *label == Label::Invite(user, id));
            }
            conversation.doubted = true;
            self.timers.set(Timer::Reinvite(user), now + CHECK_AFTER);
        }
    }

    /// Clause 9 has no message for it, so the more urgent call comes as a new one, which wins.
    pub(super) fn announce_upgrade(&mut self, net: &mut Network, now: Instant, leg: Leg) {
        self.hold_voice(net, now, leg);
        self.invite(net, now, leg);
    }

    /// Sends those that are wanted, in dialogs with no other INVITE under way.
    pub(super) fn send_reinvites(&mut self, net: &Network, now: Instant, user: Number) {
        let Some(terminal) = self.terminals.get_mut(&user) else { return };
        let Some(&to) = terminal.addresses.last() else { return };
        let mut wanted = Vec::new();
        for (place, conversation) in terminal.conversations.iter_mut().enumerate() {
            let is_free = !conversation.inviting && conversation.unacknowledged.is_none();
            if let Some((dialog, _)) = &mut conversation.agreed
                && is_free
                && std::mem::take(&mut conversation.doubted)
            {
                conversation.inviting = true;
                conversation.version += 1;
                wanted.push((place, dialog.request(Method::Invite)));
            }
        }
        for (place, request) in wanted {
            let conversation = &self.terminals[&user].conversations[place];
            let request = request.with_contact(&self.uri(conversation.leg.group));
            let request = self.with_offer(net, conversation, request);
            self.sip.send(now, to, request, Label::Invite(user, conversation.id));
        }
    }

    /// With no `response`, it timed out.
    pub(super) fn handle_invite_result(
        &mut self,
        net: &mut Network,
        now: Instant,
        (user, id): (Number, u64),
        request: &Request,
        response: Option<&Response>,
    ) {
        let terminal = self.terminals.entry(user).or_default();
        let Some(conversation) = terminal.conversation(id) else { return };
        conversation.inviting = false;
        let status = response.map(|response| response.status);
        let accepted = response.filter(|response| response.is_success());
        if conversation.leg.group == user && conversation.agreed.is_none() {
            net.cx.log.push(Event::Outcome {
                cmd: "ambient_listen",
                user,
                accepted: accepted.is_some(),
                bearer: response.map(|_| Bearer::Cellular),
                status: status.filter(|_| accepted.is_none()),
            });
        }
        match (accepted, &conversation.agreed, status) {
            (Some(response), ..) => self.establish(net, now, (user, id), request, response),
            (None, Some((dialog, _)), Some(491)) => {
                self.timers
                    .set(Timer::Reinvite(user), now + dialog.glare_delay(&mut net.cx.random));
                conversation.doubted = true;
            }
            (None, Some(_), None | Some(408 | 481)) => {
                let cause = status.is_none().then_some(Cause::TimerExpired);
                terminal.missed_call = true;
                self.end_conversations(net, now, user, cause, |it| it.id == id);
                if status.is_some() {
                    self.invite_late(net, now, user);
                }
            }
            // A refused re-INVITE leaves the call as it was.
            (None, Some(_), Some(_)) => {}
            (None, None, _) => {
                terminal.missed_call = status != Some(488);
                self.end_conversations(net, now, user, None, |it| it.id == id);
            }
        }
    }

    fn establish(
        &mut self,
        net: &mut Network,
        now: Instant,
        (user, id): (Number, u64),
        invite: &Request,
        response: &Response,
    ) {
        let conversations = &mut self.terminals.entry(user).or_default().conversations;
        let Some(place) = conversations.iter().position(|it| it.id == id) else { return };
        let mut conversation = conversations.remove(place);
        let answer = sdp::read_answer(&self.local(net, &conversation), &response.body);
        match (answer, conversation.agreed.take()) {
            (answer, Some((mut dialog, old))) => {
                dialog.handle_response(invite, response);
                conversation.agreed = Some((dialog, answer.unwrap_or(old)));
                self.terminals.entry(user).or_default().conversations.insert(place, conversation);
                self.update_media(net, now, user);
            }
            (Ok(session), None) => {
                conversation.formats = vec![session.format.clone()];
                conversation.agreed = Some((Dialog::from_response(invite, response), session));
                self.add(net, now, conversation);
            }
            (Err(error), None) => {
                tracing::warn!("{user} accepted a call with an answer that is of no use: {error}");
                self.dismiss(now, user, invite, response);
                self.add(net, now, conversation);
                self.end_conversations(net, now, user, None, |it| it.id == id);
            }
        }
        self.send_reinvites(net, now, user);
    }

    fn with_offer(&self, net: &Network, conversation: &Conversation, request: Request) -> Request {
        let call = net.call(conversation.leg.group).map(|call| parameters(net, call));
        request
            .with_extension(&call.unwrap_or_default().to_extension(Service::Call))
            .with_body("application/sdp", sdp::offer(&self.local(net, conversation)))
    }
}
