//! A terminal's dialogs, and how they end.
//!
//! When INVITEs cross, a terminal has two for a moment. Those of one group make one leg of its
//! call, which lasts until the last of them ends.

use std::time::{Duration, Instant};

use epoc_sip::{Dialog, ServerId};
use epoc_wire::{
    CallKind, Cause, Number,
    media::{
        Format,
        sdp::{Direction, FloorOptions, Local, Session},
    },
    sip::{CallParameters, Extension, Headers, Method, Request, Response, Service},
};

use super::{Cellular, Label, Terminal, Timer, refusal};
use crate::{
    Bearer,
    network::{Call, Leg, Network, urgency},
};

/// How long a terminal has to leave a dialog that a newer one has replaced.
const SPARE_TIME: Duration = Duration::from_secs(8);
/// A terminal's INVITE this soon after ours for the same call has crossed it.
const CROSSING: Duration = Duration::from_secs(5);
const MAX_CONVERSATIONS: usize = 16;

#[derive(Debug)]
pub(super) struct Conversation {
    pub(super) id: u64,
    pub(super) leg: Leg,
    pub(super) began: Instant,
    /// Whether we sent its first INVITE.
    pub(super) is_ours: bool,
    /// What we offer, or have agreed.
    pub(super) formats: Vec<Format>,
    /// Of our SDP.
    pub(super) version: u64,
    /// `None` until our INVITE is accepted.
    pub(super) agreed: Option<(Dialog, Session)>,
    /// Our INVITE or re-INVITE has no final response yet.
    pub(super) inviting: bool,
    /// Their INVITE whose 200 has no ACK yet.
    pub(super) unacknowledged: Option<ServerId>,
    /// A re-INVITE should see whether the terminal still knows the dialog.
    pub(super) doubted: bool,
}

impl Conversation {
    pub(super) fn new(id: u64, now: Instant, leg: Leg, formats: Vec<Format>) -> Self {
        Self {
            id,
            leg,
            began: now,
            is_ours: false,
            formats,
            version: 1,
            agreed: None,
            inviting: false,
            unacknowledged: None,
            doubted: false,
        }
    }

    pub(super) fn matches(&self, request: &Request) -> bool {
        self.agreed.as_ref().is_some_and(|(dialog, _)| dialog.matches(request))
    }
}

impl Terminal {
    pub(super) fn conversation(&mut self, id: u64) -> Option<&mut Conversation> {
        self.conversations.iter_mut().find(|conversation| conversation.id == id)
    }

    /// The latest that is established. A terminal is in one call at a time.
    pub(super) fn current(&self) -> Option<&Conversation> {
        self.conversations.iter().rfind(|conversation| conversation.agreed.is_some())
    }
}

impl Cellular {
    /// Adds a conversation as the latest, unless it has crossed ours, which terminals keep.
    pub(super) fn add(&mut self, net: &mut Network, now: Instant, conversation: Conversation) {
        let user = conversation.leg.user;
        let conversations = &mut self.terminals.entry(user).or_default().conversations;
        let is_crossed = |it: &Conversation| {
            it.is_ours && it.leg == conversation.leg && now < it.began + CROSSING
        };
        let crossed = conversations.iter().position(is_crossed).filter(|_| !conversation.is_ours);
        conversations.insert(crossed.unwrap_or(conversations.len()), conversation);
        if conversations.iter().filter(|it| it.agreed.is_some()).count() > 1 {
            self.timers.set(Timer::Spare(user), now + SPARE_TIME);
        }
        if conversations.len() > MAX_CONVERSATIONS {
            let oldest = conversations[0].id;
            self.end_conversations(net, now, user, Some(Cause::NoResources), |it| it.id == oldest);
        }
        self.update_media(net, now, user);
    }

    pub(super) fn handle_bye(
        &mut self,
        net: &mut Network,
        now: Instant,
        user: Number,
        request: &Request,
    ) -> Response {
        let conversations = &self.terminals.entry(user).or_default().conversations;
        let Some(&Conversation { id, leg, .. }) =
            conversations.iter().find(|it| it.matches(request))
        else {
            return request.response(481);
        };
        if request.headers.extension().service() == Some(Service::Release)
            && let Err(cause) = net.hang_up(now, leg)
        {
            return refusal(request, 403, Service::Release, cause);
        }
        if conversations.iter().filter(|it| it.leg == leg).count() == 1 {
            net.remove_leg(now, leg, true);
        }
        self.end_conversations(net, now, user, None, |it| it.id == id);
        request.response(200)
    }

    /// The ACK of our 200 has come, or never will.
    pub(super) fn handle_ack(
        &mut self,
        net: &mut Network,
        now: Instant,
        id: ServerId,
        headers: &Headers,
        has_come: bool,
    ) {
        let Some(user) = headers.from().and_then(|from| from.number()) else { return };
        let is_it = |conversation: &Conversation| conversation.unacknowledged == Some(id);
        if !has_come {
            return self.end_conversations(net, now, user, Some(Cause::TimerExpired), is_it);
        }
        let conversations = self.terminals.get_mut(&user).map(|it| &mut it.conversations);
        if let Some(conversation) = conversations.into_iter().flatten().find(|it| is_it(it)) {
            conversation.unacknowledged = None;
            self.connect(net, now, user);
            self.send_reinvites(net, now, user);
        }
    }

    pub(super) fn end_spares(&mut self, net: &mut Network, now: Instant, user: Number) {
        let current = self.terminals.get(&user).and_then(Terminal::current).map(|it| it.id);
        let is_spare = |it: &Conversation| it.agreed.is_some() && Some(it.id) != current;
        self.end_conversations(net, now, user, Some(Cause::NormalRelease), is_spare);
    }

    /// Ends those that `which` picks, and the legs that have no other. With a `cause`, says BYE.
    pub(super) fn end_conversations(
        &mut self,
        net: &mut Network,
        now: Instant,
        user: Number,
        cause: Option<Cause>,
        which: impl Fn(&Conversation) -> bool,
    ) {
        let Some(terminal) = self.terminals.get_mut(&user) else { return };
        let ended: Vec<_> = terminal.conversations.extract_if(.., |it| which(it)).collect();
        for Conversation { id, leg, agreed, inviting, .. } in ended {
            if inviting {
                let is_it = |label: &Label| *label == Label::Invite(user, id);
                self.sip.cancel(now, is_it);
                self.sip.abandon(now, is_it);
            }
            if let Some(((dialog, _), cause)) = agreed.zip(cause) {
                self.say_bye(now, user, dialog, cause);
            }
            if self.terminals[&user].conversations.iter().all(|other| other.leg != leg) {
                net.remove_leg(now, leg, false);
            }
        }
        self.update_media(net, now, user);
    }

    /// Ends a dialog that an INVITE of ours set up after we had lost interest.
    pub(super) fn dismiss(&mut self, now: Instant, user: Number, invite: &Request, ok: &Response) {
        self.say_bye(now, user, Dialog::from_response(invite, ok), Cause::NormalRelease);
    }

    fn say_bye(&mut self, now: Instant, user: Number, mut dialog: Dialog, cause: Cause) {
        if let Some(&to) = self.terminals.get(&user).and_then(|it| it.addresses.last()) {
            let extension = Extension::new(Service::Release).with_cause(cause);
            self.sip.send(
                now,
                to,
                dialog.request(Method::Bye).with_extension(&extension),
                Label::Bye,
            );
        }
    }

    /// Our side of a conversation, for SDP.
    pub(super) fn local<'a>(&self, net: &Network, conversation: &'a Conversation) -> Local<'a> {
        let Leg { group, user, .. } = conversation.leg;
        let peer = self.terminals.get(&user).and_then(|terminal| terminal.addresses.last());
        let agreed = conversation.agreed.as_ref().map(|(_, session)| session.floor_protocol);
        Local {
            ip: self.addresses.rtp.ip(),
            peer: peer.unwrap_or(&self.addresses.sip).ip(),
            audio_port: self.addresses.rtp.port(),
            floor_port: self.addresses.floor.port(),
            session_id: conversation.id,
            session_version: conversation.version,
            formats: &conversation.formats,
            direction: if group == user { Direction::ReceiveOnly } else { Direction::SendReceive },
            floor_protocol: agreed.unwrap_or(net.cx.scenario.floor_protocol),
            floor_options: FloorOptions { queuing: net.cx.scenario.queueing, ..Default::default() },
            network_type: None,
        }
    }
}

pub(super) fn leg(group: Number, user: Number) -> Leg {
    Leg { group, user, bearer: Bearer::Cellular }
}

/// What `Ptt-Extension` says of a call (table 20).
pub(super) fn parameters(net: &Network, call: &Call) -> CallParameters {
    let scenario = &net.cx.scenario;
    let has_floor = call.kind != CallKind::Ambient;
    CallParameters {
        kind: call.kind,
        encrypted: call.sealed.is_some(),
        priority: Some(urgency(CallKind::Emergency) - urgency(call.kind).max(1)),
        caller: Some(call.caller),
        name: net.name(call.caller),
        online_call_id: Some(call.id.to_string()),
        inactive_time: has_floor.then_some(scenario.inactive_time),
        speak_time: has_floor.then_some(scenario.speak_time),
        ..CallParameters::default()
    }
}
