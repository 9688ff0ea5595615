//! A terminal's dialogs, and how they end.
//!
//! When INVITEs cross (glare), a terminal has two dialogs for a moment. All its dialogs for one
//! group form one leg of that call. The leg ends when the last of them ends.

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
    network::{Leg, Network, NetworkCall, call_priority},
};

/// How long a terminal has to leave a dialog that a newer one has replaced.
const SUPERSEDED_TIMEOUT: Duration = Duration::from_secs(8);
/// A terminal's INVITE that arrives this soon after ours for the same call counts as glare.
const GLARE_WINDOW: Duration = Duration::from_secs(5);
const MAX_SESSIONS: usize = 16;

/// One INVITE dialog with a terminal, and its SDP negotiation.
#[derive(Debug)]
pub(super) struct InviteSession {
    pub(super) id: u64,
    pub(super) leg: Leg,
    pub(super) began: Instant,
    /// Whether we sent its first INVITE.
    pub(super) is_outgoing: bool,
    /// The codecs that we offer, or the one that was negotiated.
    pub(super) formats: Vec<Format>,
    /// The version in the `o=` line of our SDP.
    pub(super) version: u64,
    /// `None` until our INVITE is accepted.
    pub(super) established: Option<(Dialog, Session)>,
    /// Our INVITE or re-INVITE has no final response yet.
    pub(super) invite_pending: bool,
    /// The terminal's INVITE whose 200 has no ACK yet.
    pub(super) unacknowledged: Option<ServerId>,
    /// A re-INVITE must check whether the terminal still has this dialog.
    pub(super) needs_reinvite: bool,
}

impl InviteSession {
    pub(super) fn new(id: u64, now: Instant, leg: Leg, formats: Vec<Format>) -> Self {
        Self {
            id,
            leg,
            began: now,
            is_outgoing: false,
            formats,
            version: 1,
            established: None,
            invite_pending: false,
            unacknowledged: None,
            needs_reinvite: false,
        }
    }

    pub(super) fn matches(&self, request: &Request) -> bool {
        self.established.as_ref().is_some_and(|(dialog, _)| dialog.matches(request))
    }
}

impl Terminal {
    pub(super) fn session(&mut self, id: u64) -> Option<&mut InviteSession> {
        self.sessions.iter_mut().find(|session| session.id == id)
    }

    /// The newest established session. A terminal is in one call at a time.
    pub(super) fn current(&self) -> Option<&InviteSession> {
        self.sessions.iter().rfind(|session| session.established.is_some())
    }
}

impl Cellular {
    /// Adds a session as the newest. After glare, terminals keep the dialog of our INVITE, so the
    /// terminal's own session is inserted before ours.
    pub(super) fn add(&mut self, net: &mut Network, now: Instant, session: InviteSession) {
        let user = session.leg.user;
        let sessions = &mut self.terminals.entry(user).or_default().sessions;
        let is_crossed = |it: &InviteSession| {
            it.is_outgoing && it.leg == session.leg && now < it.began + GLARE_WINDOW
        };
        let crossed = sessions.iter().position(is_crossed).filter(|_| !session.is_outgoing);
        sessions.insert(crossed.unwrap_or(sessions.len()), session);
        if sessions.iter().filter(|it| it.established.is_some()).count() > 1 {
            self.timers.set(Timer::Superseded(user), now + SUPERSEDED_TIMEOUT);
        }
        if sessions.len() > MAX_SESSIONS {
            let oldest = sessions[0].id;
            self.end_sessions(net, now, user, Some(Cause::NoResources), |it| it.id == oldest);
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
        let sessions = &self.terminals.entry(user).or_default().sessions;
        let Some(&InviteSession { id, leg, .. }) = sessions.iter().find(|it| it.matches(request))
        else {
            return request.response(481);
        };
        if request.headers.extension().service() == Some(Service::Release)
            && let Err(cause) = net.hang_up(now, leg)
        {
            return refusal(request, 403, Service::Release, cause);
        }
        if sessions.iter().filter(|it| it.leg == leg).count() == 1 {
            net.remove_leg(now, leg, true);
        }
        self.end_sessions(net, now, user, None, |it| it.id == id);
        request.response(200)
    }

    /// Handles the ACK of our 200, or the timeout of the wait for it.
    pub(super) fn handle_ack(
        &mut self,
        net: &mut Network,
        now: Instant,
        id: ServerId,
        headers: &Headers,
        is_received: bool,
    ) {
        let Some(user) = headers.from().and_then(|from| from.number()) else { return };
        let is_match = |session: &InviteSession| session.unacknowledged == Some(id);
        if !is_received {
            return self.end_sessions(net, now, user, Some(Cause::TimerExpired), is_match);
        }
        let sessions = self.terminals.get_mut(&user).map(|it| &mut it.sessions);
        if let Some(session) = sessions.into_iter().flatten().find(|it| is_match(it)) {
            session.unacknowledged = None;
            self.connect(net, now, user);
            self.send_reinvites(net, now, user);
        }
    }

    pub(super) fn end_superseded(&mut self, net: &mut Network, now: Instant, user: Number) {
        let current = self.terminals.get(&user).and_then(Terminal::current).map(|it| it.id);
        let is_superseded = |it: &InviteSession| it.established.is_some() && Some(it.id) != current;
        self.end_sessions(net, now, user, Some(Cause::NormalRelease), is_superseded);
    }

    /// Ends the sessions that `which` selects, and each leg that has no session left. Sends BYE if
    /// there is a `cause`.
    pub(super) fn end_sessions(
        &mut self,
        net: &mut Network,
        now: Instant,
        user: Number,
        cause: Option<Cause>,
        which: impl Fn(&InviteSession) -> bool,
    ) {
        let Some(terminal) = self.terminals.get_mut(&user) else { return };
        let ended: Vec<_> = terminal.sessions.extract_if(.., |it| which(it)).collect();
        for InviteSession { id, leg, established, invite_pending, .. } in ended {
            if invite_pending {
                let is_match = |label: &Label| *label == Label::Invite(user, id);
                self.sip.cancel(now, is_match);
                self.sip.abandon(now, is_match);
            }
            if let Some(((dialog, _), cause)) = established.zip(cause) {
                self.send_bye(now, user, dialog, cause);
            }
            if self.terminals[&user].sessions.iter().all(|other| other.leg != leg) {
                net.remove_leg(now, leg, false);
            }
        }
        self.update_media(net, now, user);
    }

    /// Ends a dialog that one of our INVITEs set up, but that we no longer want.
    pub(super) fn end_unwanted_dialog(
        &mut self,
        now: Instant,
        user: Number,
        invite: &Request,
        ok: &Response,
    ) {
        self.send_bye(now, user, Dialog::from_response(invite, ok), Cause::NormalRelease);
    }

    fn send_bye(&mut self, now: Instant, user: Number, mut dialog: Dialog, cause: Cause) {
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

    /// Our side of a session's SDP.
    pub(super) fn local<'a>(&self, net: &Network, session: &'a InviteSession) -> Local<'a> {
        let Leg { group, user, .. } = session.leg;
        let peer = self.terminals.get(&user).and_then(|terminal| terminal.addresses.last());
        let established =
            session.established.as_ref().map(|(_, sdp_session)| sdp_session.floor_protocol);
        Local {
            ip: self.addresses.rtp.ip(),
            peer: peer.unwrap_or(&self.addresses.sip).ip(),
            audio_port: self.addresses.rtp.port(),
            floor_port: self.addresses.floor.port(),
            session_id: session.id,
            session_version: session.version,
            formats: &session.formats,
            direction: if group == user { Direction::ReceiveOnly } else { Direction::SendReceive },
            floor_protocol: established.unwrap_or(net.cx.scenario.floor_protocol),
            floor_options: FloorOptions { queuing: net.cx.scenario.queueing, ..Default::default() },
            network_type: None,
        }
    }
}

pub(super) fn leg(group: Number, user: Number) -> Leg {
    Leg { group, user, bearer: Bearer::Cellular }
}

/// The call's parameters for `Ptt-Extension` (table 20).
pub(super) fn parameters(net: &Network, call: &NetworkCall) -> CallParameters {
    let scenario = &net.cx.scenario;
    let has_floor = call.kind != CallKind::Ambient;
    CallParameters {
        kind: call.kind,
        encrypted: call.encrypted_format.is_some(),
        priority: Some(call_priority(CallKind::Emergency) - call_priority(call.kind).max(1)),
        caller: Some(call.caller),
        name: net.name(call.caller),
        online_call_id: Some(call.id.to_string()),
        inactive_time: has_floor.then_some(scenario.inactive_time),
        speak_time: has_floor.then_some(scenario.speak_time),
        ..CallParameters::default()
    }
}
