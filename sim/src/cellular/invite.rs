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
    dialogs::{InviteSession, parameters},
};
use crate::{
    Bearer, Event,
    network::{Leg, Network},
};

/// An unanswered INVITE older than this is replaced when the terminal registers or sends a
/// heartbeat.
const OVERDUE: Duration = Duration::from_secs(2);
/// How long a terminal that has registered again has to renew its dialogs itself.
const CHECK_AFTER: Duration = Duration::from_secs(1);

impl Cellular {
    pub(super) fn invite(&mut self, net: &mut Network, now: Instant, leg: Leg) {
        let Some(call) = net.call(leg.group) else { return };
        // Ambient listening comes from the dispatcher.
        let from = if leg.group == leg.user { call.caller } else { leg.group };
        let formats = net.formats(leg.group, call.encrypted_format.is_some());
        let Some((to, request)) = self.new_request(net, Method::Invite, from, leg.user) else {
            return;
        };
        self.serial += 1;
        let mut session = InviteSession::new(self.serial, now, leg, formats);
        (session.is_outgoing, session.invite_pending) = (true, true);
        let request = self.with_offer(net, &session, request);
        self.sip.send(now, to, request, Label::Invite(leg.user, session.id));
        net.add_leg(now, leg);
        self.add(net, now, session);
    }

    /// Late entry: the terminal is reachable, so this invites it to a call that it is missing.
    pub(super) fn invite_late(&mut self, net: &mut Network, now: Instant, user: Number) {
        self.terminals.entry(user).and_modify(|terminal| terminal.missed_call = false);
        let is_overdue = |it: &InviteSession| it.established.is_none() && it.began + OVERDUE <= now;
        self.end_sessions(net, now, user, None, is_overdue);
        net.invite_late(user, Bearer::Cellular);
    }

    /// The terminal has registered, so it may have restarted and forgotten its dialogs.
    pub(super) fn check_dialogs(&mut self, now: Instant, user: Number) {
        let sessions = &mut self.terminals.entry(user).or_default().sessions;
        for session in sessions.iter_mut().filter(|it| it.established.is_some()) {
            if std::mem::take(&mut session.invite_pending) {
                let id = session.id;
                self.sip.abandon(now, |label| *label == Label::Invite(user, id));
            }
            session.needs_reinvite = true;
            self.timers.set(Timer::Reinvite(user), now + CHECK_AFTER);
        }
    }

    /// Clause 9 has no message for an upgrade, so the terminal gets a new INVITE. It accepts that
    /// call because it is more urgent.
    pub(super) fn announce_upgrade(&mut self, net: &mut Network, now: Instant, leg: Leg) {
        self.hold_voice(net, now, leg);
        self.invite(net, now, leg);
    }

    /// Sends the pending re-INVITEs, in the dialogs that have no other INVITE in progress.
    pub(super) fn send_reinvites(&mut self, net: &Network, now: Instant, user: Number) {
        let Some(terminal) = self.terminals.get_mut(&user) else { return };
        let Some(&to) = terminal.addresses.last() else { return };
        let mut wanted = Vec::new();
        for (index, session) in terminal.sessions.iter_mut().enumerate() {
            let is_free = !session.invite_pending && session.unacknowledged.is_none();
            if let Some((dialog, _)) = &mut session.established
                && is_free
                && std::mem::take(&mut session.needs_reinvite)
            {
                session.invite_pending = true;
                session.version += 1;
                wanted.push((index, dialog.request(Method::Invite)));
            }
        }
        for (index, request) in wanted {
            let session = &self.terminals[&user].sessions[index];
            let request = request.with_contact(&self.uri(session.leg.group));
            let request = self.with_offer(net, session, request);
            self.sip.send(now, to, request, Label::Invite(user, session.id));
        }
    }

    /// Handles the result of our INVITE. `response` is `None` after a timeout.
    pub(super) fn handle_invite_result(
        &mut self,
        net: &mut Network,
        now: Instant,
        (user, id): (Number, u64),
        request: &Request,
        response: Option<&Response>,
    ) {
        let terminal = self.terminals.entry(user).or_default();
        let Some(session) = terminal.session(id) else { return };
        session.invite_pending = false;
        let status = response.map(|response| response.status);
        let accepted = response.filter(|response| response.is_success());
        if session.leg.group == user && session.established.is_none() {
            net.cx.log.push(Event::Outcome {
                cmd: "ambient_listen",
                user,
                accepted: accepted.is_some(),
                bearer: response.map(|_| Bearer::Cellular),
                status: status.filter(|_| accepted.is_none()),
            });
        }
        match (accepted, &session.established, status) {
            (Some(response), ..) => self.establish(net, now, (user, id), request, response),
            (None, Some((dialog, _)), Some(491)) => {
                self.timers
                    .set(Timer::Reinvite(user), now + dialog.glare_delay(&mut net.cx.random));
                session.needs_reinvite = true;
            }
            (None, Some(_), None | Some(408 | 481)) => {
                let cause = status.is_none().then_some(Cause::TimerExpired);
                terminal.missed_call = true;
                self.end_sessions(net, now, user, cause, |it| it.id == id);
                if status.is_some() {
                    self.invite_late(net, now, user);
                }
            }
            // A refused re-INVITE leaves the call as it was.
            (None, Some(_), Some(_)) => {}
            (None, None, _) => {
                terminal.missed_call = status != Some(488);
                self.end_sessions(net, now, user, None, |it| it.id == id);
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
        let sessions = &mut self.terminals.entry(user).or_default().sessions;
        let Some(index) = sessions.iter().position(|it| it.id == id) else { return };
        let mut session = sessions.remove(index);
        let answer = sdp::read_answer(&self.local(net, &session), &response.body);
        match (answer, session.established.take()) {
            (answer, Some((mut dialog, old))) => {
                dialog.handle_response(invite, response);
                session.established = Some((dialog, answer.unwrap_or(old)));
                self.terminals.entry(user).or_default().sessions.insert(index, session);
                self.update_media(net, now, user);
            }
            (Ok(sdp_session), None) => {
                session.formats = vec![sdp_session.format.clone()];
                session.established = Some((Dialog::from_response(invite, response), sdp_session));
                self.add(net, now, session);
            }
            (Err(error), None) => {
                tracing::warn!("{user} accepted a call with an answer that is of no use: {error}");
                self.end_unwanted_dialog(now, user, invite, response);
                self.add(net, now, session);
                self.end_sessions(net, now, user, None, |it| it.id == id);
            }
        }
        self.send_reinvites(net, now, user);
    }

    fn with_offer(&self, net: &Network, session: &InviteSession, request: Request) -> Request {
        let call = net.call(session.leg.group).map(|call| parameters(net, call));
        request
            .with_extension(&call.unwrap_or_default().to_extension(Service::Call))
            .with_body("application/sdp", sdp::offer(&self.local(net, session)))
    }
}
