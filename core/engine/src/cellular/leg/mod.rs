//! Our leg of a call on cellular: its dialog and its timers (9.2.4).

mod liveness;
mod session;
mod state;

use std::time::{Duration, Instant};

use epoc_sip::{Dialog, RetryPolicy, ServerId};
use epoc_wire::{
    CallKind, Cause,
    media::sdp::Session,
    sip::{CallParameters, Extension, Method, Request, Response, Service},
};

use self::state::{InviteExchange, LegState, Liveness, Pending};
use super::{
    agent::{Agent, Label},
    floor::Unanswered,
};
use crate::{
    context::Context,
    event::Bearer,
    io::{PortPair, Route},
    notice::{CallNotice, FloorNotice},
    session::{CallInfo, Leg, SessionKind},
    time::later,
    timer::{Timer, TimerTable},
};

const SDP: &str = "application/sdp";
/// The server should release an inactive call. We leave it this much later, in case its BYE was lost.
const INACTIVITY_GRACE: Duration = Duration::from_secs(1);
/// Used if there is no `InactiveTime`, so that a call which the server has forgotten still ends.
const DEFAULT_INACTIVITY: Duration = Duration::from_secs(300);
/// How long a user who hangs up waits for a silent server.
const HANGUP_WAIT: Duration = Duration::from_secs(4);
/// An INVITE for our own call this soon after it began is glare: it has crossed our INVITE.
const GLARE_WINDOW: Duration = Duration::from_secs(5);

pub(super) struct CellularLeg {
    pub(super) serial: u32,
    pub(super) leg: Leg,
    pub(super) port_pair: PortPair,
    state: LegState,
    parameters: CallParameters,
    began: Instant,
    /// The SDP session's id, and its version.
    origin: (u64, u64),
    /// When a re-INVITE is due. It waits until the leg is connected and no other INVITE is open.
    reinvite_at: Option<Instant>,
    /// Since when nobody has talked.
    idle_since: Option<Instant>,
    liveness: Liveness,
}

/// Our side of the SDP exchange for an incoming INVITE.
pub(super) struct Negotiated {
    /// `None` if the INVITE had no offer, so that `body` is ours.
    session: Option<Session>,
    body: Vec<u8>,
}

/// What is to be done with a leg after an input.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum LegOutcome {
    Keep,
    /// Close it without a BYE.
    Drop,
    /// Close it with a BYE that has this cause.
    Leave(Cause),
}

impl CellularLeg {
    pub(super) fn new(
        cx: &mut Context,
        serial: u32,
        port_pair: PortPair,
        info: CallInfo,
        parameters: CallParameters,
    ) -> Self {
        Self {
            serial,
            leg: Leg::new(info, None),
            port_pair,
            state: LegState::New,
            parameters,
            began: cx.now,
            origin: (cx.rng.u32(..).into(), 1),
            reinvite_at: None,
            idle_since: None,
            liveness: Liveness::Alive { at: cx.now },
        }
    }

    /// 9.2.4.1.1, message 1.
    pub(super) fn invite(&mut self, cx: &mut Context, agent: &mut Agent, route: Route) {
        let offer = self.offer(&self.local(cx, agent, route));
        let invite = agent
            .request(cx, Method::Invite, Some(self.leg.info.group))
            .with_extension(&self.parameters.to_extension(Service::Call))
            .with_body(SDP, offer);
        let pending = Pending { wants_floor: self.parameters.requests_floor, ..Pending::default() };
        self.state = LegState::Calling { call_id: invite.headers.call_id().to_owned(), pending };
        agent.send(cx, invite, Label::Leg(self.serial));
    }

    /// 9.2.4.1.1, message 5. It answers a re-INVITE too.
    pub(super) fn accept(
        &mut self,
        cx: &mut Context,
        agent: &mut Agent,
        (id, invite): (ServerId, &Request),
        Negotiated { session, body }: Negotiated,
    ) {
        let tag = epoc_sip::new_tag(&mut cx.rng);
        if self.is_new() {
            self.state.establish_dialog(Dialog::from_request(invite, &tag));
        }
        let Some(dialog) = self.state.dialog_mut() else { return };
        let CallParameters { kind, encrypted, priority, .. } = self.parameters;
        let echo = CallParameters { kind, encrypted, priority, ..CallParameters::default() };
        let response = dialog
            .response(invite, 200)
            .with_contact(&agent.contact(cx))
            .with_extension(&echo.to_extension(Service::Call))
            .with_body(SDP, body);
        agent.respond(cx, id, response);
        let brings_answer = session.is_none();
        if let Some(session) = session {
            let pending = self.connect(cx, agent, session);
            self.begin_floor(cx, pending, false);
        }
        self.state.set_exchange(InviteExchange::AwaitingAck { invite: id, brings_answer });
    }

    pub(super) fn handle_ack(
        &mut self,
        cx: &mut Context,
        agent: &Agent,
        id: ServerId,
        ack: &Request,
    ) -> LegOutcome {
        let Some((_, brings_answer)) = self.state.awaited_ack().filter(|(ours, _)| *ours == id)
        else {
            return LegOutcome::Keep;
        };
        self.state.set_exchange(InviteExchange::None);
        if brings_answer {
            let Some(session) = self.read_answer(cx, agent, &ack.body) else {
                return self.fail(cx, None, Cause::UnsupportedMedia);
            };
            let pending = self.connect(cx, agent, session);
            self.begin_floor(cx, pending, false);
        }
        // With no floor control, the microphone opens after the ACK (9.2.7).
        if !self.has_floor_control() {
            cx.notify(Bearer::Cellular, FloorNotice::Granted(None));
        }
        LegOutcome::Keep
    }

    pub(super) fn handle_unacknowledged(&mut self, cx: &mut Context, id: ServerId) -> LegOutcome {
        match self.state.awaited_ack() {
            Some((ours, _)) if ours == id => self.fail(cx, None, Cause::TimerExpired),
            _ => LegOutcome::Keep,
        }
    }

    /// Takes the final response to our INVITE, re-INVITE or BYE. It is `None` after a timeout.
    pub(super) fn handle_response(
        &mut self,
        cx: &mut Context,
        agent: &mut Agent,
        request: &Request,
        response: Option<&Response>,
    ) -> LegOutcome {
        let status = response.map(|response| response.status);
        if request.method == Method::Invite
            && self.state.exchange() == Some(InviteExchange::ReInviting)
        {
            self.state.set_exchange(InviteExchange::None);
        }
        let Some(dialog) = self.state.dialog_mut() else {
            return self.handle_answer(cx, agent, request, response);
        };
        response.inspect(|response| dialog.handle_response(request, response));
        match (request.method, status, response) {
            (Method::Bye, None | Some(200..300 | 408 | 481), _) => {
                cx.notify(Bearer::Cellular, CallNotice::Ended(Some(Cause::NormalRelease)));
                return LegOutcome::Drop;
            }
            (Method::Bye, ..) => cx.notify(Bearer::Cellular, CallNotice::HangupRefused(status)),
            (_, Some(491), _) => self.reinvite_at = Some(cx.now + dialog.glare_delay(&mut cx.rng)),
            (_, Some(200..300), Some(response)) => {
                // The call may have become more urgent while we could not be reached.
                self.upgrade(CallParameters::from_extension(&response.headers.extension()));
                match self.read_answer(cx, agent, &response.body) {
                    Some(session) => _ = self.connect(cx, agent, session),
                    None => return LegOutcome::Leave(Cause::UnsupportedMedia),
                }
            }
            // The dialog is lost. No notice is sent, so the call finds that it has no leg and dials again.
            (_, Some(481), _) => return LegOutcome::Drop,
            _ => return LegOutcome::Leave(Cause::NetworkFailure),
        }
        LegOutcome::Keep
    }

    /// Whether its INVITE has not been sent.
    pub(super) fn is_new(&self) -> bool {
        matches!(self.state, LegState::New)
    }

    /// Whether our first INVITE has no final response yet.
    pub(super) fn is_calling(&self) -> bool {
        matches!(self.state, LegState::Calling { .. })
    }

    pub(super) fn owns(&self, request: &Request) -> bool {
        match &self.state {
            LegState::Calling { call_id, .. } => {
                request.method == Method::Bye && call_id == request.headers.call_id()
            }
            state => state.dialog().is_some_and(|dialog| dialog.matches(request)),
        }
    }

    /// Takes a BYE or a re-INVITE in this dialog.
    pub(super) fn handle_request(
        &mut self,
        cx: &mut Context,
        agent: &mut Agent,
        id: ServerId,
        request: &Request,
    ) -> LegOutcome {
        let Some(dialog) = self.state.dialog_mut() else {
            // The BYE has overtaken the 200, so the call that we are joining is already over.
            agent.answer_status(cx, id, 200);
            let cause = request.headers.extension().cause();
            cx.notify(Bearer::Cellular, CallNotice::Failed { status: None, cause });
            return LegOutcome::Drop;
        };
        let Some(route) = agent.route else { return LegOutcome::Keep };
        // A BYE's CSeq is not checked: the standard's examples get it wrong, and the call is over anyway.
        if request.method == Method::Bye {
            agent.respond(cx, id, dialog.response(request, 200));
            cx.notify(Bearer::Cellular, CallNotice::Ended(request.headers.extension().cause()));
            return LegOutcome::Drop;
        }
        if dialog.handle_request(request).is_err() {
            agent.answer_status(cx, id, 500);
        } else if self.state.exchange() == Some(InviteExchange::ReInviting) {
            agent.answer_status(cx, id, 491);
        } else {
            self.origin.1 += 1;
            match self.negotiate(cx, agent, route, request) {
                Ok(sdp) => {
                    self.upgrade(CallParameters::from_extension(&request.headers.extension()));
                    self.accept(cx, agent, (id, request), sdp);
                }
                Err(_) => {
                    self.origin.1 -= 1;
                    agent.answer_status(cx, id, 488);
                }
            }
        }
        LegOutcome::Keep
    }

    /// Whether an INVITE with these parameters is for the call that we have only just joined.
    pub(super) fn is_glare(
        &self,
        now: Instant,
        info: &CallInfo,
        parameters: &CallParameters,
    ) -> bool {
        self.state.dialog().is_some()
            && self.leg.info.group == info.group
            && self.parameters.online_call_id == parameters.online_call_id
            && now < self.began + GLARE_WINDOW
            && !info.outranks(&self.leg.info)
    }

    /// 9.2.4.2.1.
    pub(super) fn hang_up(&mut self, cx: &mut Context, agent: &mut Agent) {
        if let Some(dialog) = self.state.dialog_mut() {
            let policy =
                RetryPolicy { timeout: agent.response_timeout(HANGUP_WAIT), retransmit: true };
            let request = bye(dialog, Service::Release, Cause::NormalRelease);
            agent.send_with(cx, request, Label::Leg(self.serial), policy);
        }
    }

    /// Cancels an unanswered INVITE. Given a cause, it leaves a dialog with `pttExit` (9.2.4.3.1).
    pub(super) fn close(mut self, cx: &mut Context, agent: &mut Agent, cause: Option<Cause>) {
        let is_ours = |label: &Label| {
            [Label::Leg(self.serial), Label::CallCheck(self.serial)].contains(label)
        };
        if self.is_calling() {
            agent.transactions.cancel(cx.now, is_ours);
        }
        agent.abandon(cx, is_ours);
        agent.flush(cx);
        if let (Some(dialog), Some(cause)) = (self.state.dialog_mut(), cause) {
            agent.send(cx, bye(dialog, Service::Exit, cause), Label::Exit);
        }
    }

    /// Sends a re-INVITE, which gives the server our present address and shows if it has forgotten the call.
    pub(super) fn refresh(&mut self, cx: &mut Context) {
        self.reinvite_at = Some(cx.now);
        self.open_ports(cx);
    }

    pub(super) fn open_ports(&mut self, cx: &mut Context) {
        if let Some(media) = self.state.media_mut() {
            media.open_ports(cx);
        }
    }

    pub(super) fn take_unanswered_media(&mut self, now: Instant) -> Option<Unanswered> {
        self.state.media_mut()?.take_unanswered(now)
    }

    pub(super) fn timers(&self, table: &mut TimerTable) {
        if let Some(media) = self.state.media() {
            media.timers(table);
        }
        table.set(Timer::CallInactivity, self.inactive_at());
        table.set(Timer::ReInvite, self.next_reinvite());
        table.set(Timer::CallCheck, self.next_check());
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut Context, agent: &mut Agent) -> LegOutcome {
        if cx.is_due(self.inactive_at()) {
            return self.fail(cx, None, Cause::TimerExpired);
        }
        if let (Some(media), Some(route)) = (self.state.media_mut(), agent.route) {
            media.handle_timeout(cx);
            if cx.is_due(self.next_reinvite()) {
                self.reinvite(cx, agent, route);
            }
            if cx.is_due(self.next_check()) {
                self.send_check(cx, agent);
            }
        }
        LegOutcome::Keep
    }

    /// Keeps the inactivity timer running while nobody talks.
    pub(super) fn update_inactivity(&mut self, now: Instant) {
        let is_idle = self.state.media().is_some_and(|media| media.floor.is_idle())
            && self.has_floor_control();
        self.idle_since = is_idle.then(|| self.idle_since.unwrap_or(now));
    }

    pub(super) fn has_been_idle_since(&self, then: Instant) -> bool {
        self.idle_since.is_some_and(|since| since < then)
    }

    fn has_floor_control(&self) -> bool {
        self.leg.info.session_kind().has_floor_control()
    }

    fn next_reinvite(&self) -> Option<Instant> {
        self.reinvite_at.filter(|_| self.state.exchange() == Some(InviteExchange::None))
    }

    fn reinvite(&mut self, cx: &mut Context, agent: &mut Agent, route: Route) {
        self.reinvite_at = None;
        self.state.set_exchange(InviteExchange::ReInviting);
        self.origin.1 += 1;
        let offer = self.offer(&self.local(cx, agent, route));
        let CallParameters { kind, encrypted, .. } = self.parameters;
        let parameters = CallParameters { kind, encrypted, ..CallParameters::default() };
        if let Some(dialog) = self.state.dialog_mut() {
            let invite = dialog
                .request(Method::Invite)
                .with_contact(&agent.contact(cx))
                .with_extension(&parameters.to_extension(Service::Call))
                .with_body(SDP, offer);
            agent.send(cx, invite, Label::Leg(self.serial));
        }
    }

    /// Takes the kind of call from a re-INVITE or its response, if that is more urgent. The kind of
    /// session never changes.
    fn upgrade(&mut self, theirs: CallParameters) {
        let CallParameters { kind, broadcast: listen_only, priority, caller, name, .. } = theirs;
        let info = &mut self.leg.info;
        let upgraded = CallInfo { kind, listen_only, priority, caller, name, ..info.clone() };
        let may_change = kind != info.kind && upgraded.session_kind() == info.session_kind();
        if may_change && upgraded.is_urgent() && upgraded.outranks(info) {
            *info = CallInfo { caller: caller.or(Some(info.group)), ..upgraded };
        }
    }

    fn inactive_at(&self) -> Option<Instant> {
        let wait = self.parameters.inactive_time.unwrap_or(DEFAULT_INACTIVITY);
        Some(later(self.idle_since?, wait) + INACTIVITY_GRACE)
    }

    /// Takes the final response to our first INVITE.
    fn handle_answer(
        &mut self,
        cx: &mut Context,
        agent: &mut Agent,
        invite: &Request,
        response: Option<&Response>,
    ) -> LegOutcome {
        let extension = response.map(|response| response.headers.extension());
        let (Some(response), Some(extension)) = (response.filter(|r| r.is_success()), &extension)
        else {
            let status = response.map(|response| response.status);
            let cause = extension.map_or(Some(Cause::TimerExpired), |extension| extension.cause());
            cx.notify(Bearer::Cellular, CallNotice::Failed { status, cause });
            return LegOutcome::Drop;
        };
        self.state.establish_dialog(Dialog::from_response(invite, response));
        let Some(session) = self.read_answer(cx, agent, &response.body) else {
            return self.fail(cx, Some(488), Cause::UnsupportedMedia);
        };
        let theirs = CallParameters::from_extension(extension);
        let (requests_floor, info) = (self.parameters.requests_floor, &mut self.leg.info);
        info.listen_only = theirs.broadcast && info.kind != CallKind::Broadcast;
        // An answer must not change the kind of session, which could open the microphone.
        if theirs.kind != CallKind::Normal && SessionKind::of(theirs.kind) == info.session_kind() {
            info.kind = theirs.kind;
        }
        // An answer that does not mention encryption does not turn it off.
        info.encrypted = if extension.has("e2ee") { theirs.encrypted } else { info.encrypted };
        info.priority = theirs.priority;
        let (kind, encrypted) = (self.parameters.kind, info.encrypted);
        self.parameters = CallParameters { kind, encrypted, requests_floor, ..theirs };

        let granted = extension.service() == Some(Service::Accept) || session.floor_options.grants;
        let pending = self.connect(cx, agent, session);
        self.begin_floor(cx, pending, granted);
        LegOutcome::Keep
    }

    fn fail(&self, cx: &mut Context, status: Option<u16>, cause: Cause) -> LegOutcome {
        let notice = match self.state {
            LegState::Connected { .. } => CallNotice::Ended(Some(cause)),
            _ => CallNotice::Failed { status, cause: Some(cause) },
        };
        cx.notify(Bearer::Cellular, notice);
        LegOutcome::Leave(cause)
    }
}

pub(super) fn bye(dialog: &mut Dialog, service: Service, cause: Cause) -> Request {
    dialog.request(Method::Bye).with_extension(&Extension::new(service).with_cause(cause))
}
