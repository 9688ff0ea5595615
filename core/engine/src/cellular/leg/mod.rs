//! Our leg of a call on cellular: its dialog and its timers (9.2.4).

mod session;

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use epoc_sip::{Dialog, RetryPolicy, ServerId};
use epoc_wire::{
    CallKind, Cause,
    media::{Bytes, sdp::Session},
    sip::{CallParameters, Extension, Method, Request, Response, Service},
};

use super::{
    agent::{Agent, Label},
    floor::Doubt,
    media::Media,
};
use crate::{
    bearer::{CallInfo, CallNotice, FloorNotice, Leg},
    context::{Context, earliest, later},
    event::Bearer,
    io::{PortPair, Route, Socket},
};

pub(super) const SDP: &str = "application/sdp";
/// The server should release an inactive call; we leave it this much later, in case its BYE was lost.
const INACTIVITY_GRACE: Duration = Duration::from_secs(1);
/// With no `InactiveTime`, a call that the server has forgotten must still not keep us busy for ever.
const DEFAULT_INACTIVITY: Duration = Duration::from_secs(300);
/// A user who hangs up waits no longer than this for a silent server.
const HANGUP_WAIT: Duration = Duration::from_secs(4);
/// An INVITE for our own call this soon after it began has only crossed ours.
const CROSSING: Duration = Duration::from_secs(5);

pub(super) struct CellularLeg {
    pub(super) serial: u32,
    pub(super) leg: Leg,
    pub(super) port_pair: PortPair,
    parameters: CallParameters,
    began: Instant,
    /// That of our INVITE, if we called.
    call_id: Option<String>,
    /// `None` until our INVITE is answered.
    dialog: Option<Dialog>,
    media: Option<Media>,
    /// The SDP session's id, and its version.
    origin: (u64, u64),
    early: Vec<(Socket, SocketAddr, Bytes)>,
    /// The user wants the floor, and there is no floor control yet.
    wants_floor: bool,
    /// Our 200 to this INVITE waits for its ACK; true if that must bring the SDP answer.
    unacknowledged: Option<(ServerId, bool)>,
    /// When to send a re-INVITE, and whether one is on its way.
    refresh_at: Option<Instant>,
    refreshing: bool,
    idle_since: Option<Instant>,
}

/// What has become of a leg.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Fate {
    Lives,
    /// Nothing more is to be sent.
    Gone,
    /// To be left, for this cause.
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
            leg: Leg { info, format: None },
            port_pair,
            wants_floor: parameters.requests_floor,
            parameters,
            began: cx.now,
            call_id: None,
            dialog: None,
            media: None,
            origin: (cx.rng.u32(..).into(), 1),
            early: Vec::new(),
            unacknowledged: None,
            refresh_at: None,
            refreshing: false,
            idle_since: None,
        }
    }

    /// 9.2.4.1.1, message 1.
    pub(super) fn invite(&mut self, cx: &mut Context, agent: &mut Agent, route: Route) {
        let offer = self.offer(&self.local(cx, agent, route));
        let invite = agent
            .request(cx, Method::Invite, Some(self.leg.info.group))
            .with_extension(&self.parameters.to_extension(Service::Call))
            .with_body(SDP, offer);
        self.call_id = Some(invite.headers.call_id().to_owned());
        agent.send(cx, invite, Label::Leg(self.serial));
    }

    /// 9.2.4.1.1, message 5.
    pub(super) fn accept(
        &mut self,
        cx: &mut Context,
        agent: &mut Agent,
        (id, invite): (ServerId, &Request),
        (session, body): (Option<Session>, Vec<u8>),
    ) {
        let tag = epoc_sip::new_tag(&mut cx.rng);
        let dialog = self.dialog.get_or_insert_with(|| Dialog::from_request(invite, &tag));
        let CallParameters { kind, encrypted, priority, .. } = self.parameters;
        let echo = CallParameters { kind, encrypted, priority, ..CallParameters::default() };
        let response = dialog
            .response(invite, 200)
            .with_contact(&agent.contact(cx))
            .with_extension(&echo.to_extension(Service::Call))
            .with_body(SDP, body);
        agent.respond(cx, id, response);
        self.unacknowledged = Some((id, session.is_none()));
        if let Some(session) = session {
            self.connect(cx, agent, session);
            self.begin_floor(cx, false);
        }
    }

    pub(super) fn handle_ack(
        &mut self,
        cx: &mut Context,
        agent: &Agent,
        id: ServerId,
        ack: &Request,
    ) -> Fate {
        let Some((_, brings_answer)) = self.unacknowledged.take_if(|(ours, _)| *ours == id) else {
            return Fate::Lives;
        };
        if brings_answer {
            match self.read_answer(cx, agent, &ack.body) {
                Some(session) => self.connect(cx, agent, session),
                None => return self.fail(cx, None, Cause::UnsupportedMedia),
            }
            self.begin_floor(cx, false);
        }
        // 9.2.7: the microphone opens after the ACK, with no floor control.
        if self.leg.info.kind == CallKind::Ambient {
            cx.notify(Bearer::Cellular, FloorNotice::Granted(None));
        }
        Fate::Lives
    }

    pub(super) fn handle_unacknowledged(&mut self, cx: &mut Context, id: ServerId) -> Fate {
        match self.unacknowledged {
            Some((ours, _)) if ours == id => self.fail(cx, None, Cause::TimerExpired),
            _ => Fate::Lives,
        }
    }

    /// A final response to our INVITE, re-INVITE or BYE; `None` if none came.
    pub(super) fn handle_response(
        &mut self,
        cx: &mut Context,
        agent: &mut Agent,
        request: &Request,
        response: Option<&Response>,
    ) -> Fate {
        let status = response.map(|response| response.status);
        let Some(dialog) = &mut self.dialog else {
            return self.handle_answer(cx, agent, request, response);
        };
        response.inspect(|response| dialog.handle_response(request, response));
        self.refreshing &= request.method != Method::Invite;
        match (request.method, status, response) {
            (Method::Bye, None | Some(200..300 | 408 | 481), _) => {
                cx.notify(Bearer::Cellular, CallNotice::Ended(Some(Cause::NormalRelease)));
                return Fate::Gone;
            }
            (Method::Bye, ..) => cx.notify(Bearer::Cellular, CallNotice::HangupRefused(status)),
            (_, Some(491), _) => self.refresh_at = Some(cx.now + dialog.glare_delay(&mut cx.rng)),
            (_, Some(200..300), Some(response)) => {
                // The call may have become more urgent while we could not be reached.
                self.raise(CallParameters::from_extension(&response.headers.extension()));
                match self.read_answer(cx, agent, &response.body) {
                    Some(session) => self.connect(cx, agent, session),
                    None => return Fate::Leave(Cause::UnsupportedMedia),
                }
            }
            // The server cannot follow us in this dialog. With no notice, the call is joined anew.
            (_, Some(481), _) => return Fate::Gone,
            _ => return Fate::Leave(Cause::NetworkFailure),
        }
        Fate::Lives
    }

    pub(super) fn owns(&self, request: &Request) -> bool {
        match &self.dialog {
            Some(dialog) => dialog.matches(request),
            None => {
                request.method == Method::Bye
                    && self.call_id.as_deref() == Some(request.headers.call_id())
            }
        }
    }

    /// A BYE or re-INVITE in this dialog.
    pub(super) fn handle_request(
        &mut self,
        cx: &mut Context,
        agent: &mut Agent,
        id: ServerId,
        request: &Request,
    ) -> Fate {
        let Some(dialog) = &mut self.dialog else {
            // The BYE has overtaken the 200, which would lead into a call that is over.
            agent.answer_plainly(cx, id, 200);
            let cause = request.headers.extension().cause();
            cx.notify(Bearer::Cellular, CallNotice::Failed { status: None, cause });
            return Fate::Gone;
        };
        let Some(route) = agent.route else { return Fate::Lives };
        // The examples number a BYE freely, and a call that the server has ended is over in any case.
        if request.method == Method::Bye {
            agent.respond(cx, id, dialog.response(request, 200));
            cx.notify(Bearer::Cellular, CallNotice::Ended(request.headers.extension().cause()));
            return Fate::Gone;
        }
        if dialog.handle_request(request).is_err() {
            agent.answer_plainly(cx, id, 500);
        } else if self.refreshing {
            agent.answer_plainly(cx, id, 491);
        } else {
            self.origin.1 += 1;
            match self.negotiate(cx, agent, route, request) {
                Ok(sdp) => {
                    self.raise(CallParameters::from_extension(&request.headers.extension()));
                    self.accept(cx, agent, (id, request), sdp);
                }
                Err(_) => {
                    self.origin.1 -= 1;
                    agent.answer_plainly(cx, id, 488);
                }
            }
        }
        Fate::Lives
    }

    /// Whether an INVITE with these parameters is for the call that we have only just joined.
    pub(super) fn is_crossed_by(
        &self,
        now: Instant,
        info: &CallInfo,
        parameters: &CallParameters,
    ) -> bool {
        self.dialog.is_some()
            && self.leg.info.group == info.group
            && self.parameters.online_call_id == parameters.online_call_id
            && now < self.began + CROSSING
            && !info.outranks(&self.leg.info)
    }

    /// 9.2.4.2.1.
    pub(super) fn hang_up(&mut self, cx: &mut Context, agent: &mut Agent) {
        if let Some(dialog) = &mut self.dialog {
            let patience = RetryPolicy { timeout: HANGUP_WAIT, retransmit: true };
            let request = bye(dialog, Service::Release, Cause::NormalRelease);
            agent.send_with(cx, request, Label::Leg(self.serial), patience);
        }
    }

    /// Ends it with a CANCEL or, given a cause, a `pttExit` (9.2.4.3.1).
    pub(super) fn close(mut self, cx: &mut Context, agent: &mut Agent, cause: Option<Cause>) {
        let is_ours = |label: &Label| *label == Label::Leg(self.serial);
        if self.dialog.is_none() {
            agent.transactions.cancel(cx.now, is_ours);
        }
        agent.abandon(cx, is_ours);
        agent.flush(cx);
        if let (Some(dialog), Some(cause)) = (&mut self.dialog, cause) {
            agent.send(cx, bye(dialog, Service::Exit, cause), Label::Exit);
        }
    }

    /// Our address may have changed, or the server have forgotten the call: a re-INVITE settles both.
    pub(super) fn refresh(&mut self, cx: &mut Context) {
        self.refresh_at = Some(cx.now);
        if let Some(media) = &mut self.media {
            media.open_ports(cx);
        }
    }

    /// True each time that floor control has gone unanswered for long enough to check on the server.
    pub(super) fn take_doubt(&mut self, cx: &mut Context) -> bool {
        let doubt = self.media.as_mut().and_then(|media| media.floor.doubt.take());
        if doubt == Some(Doubt::Call) {
            self.refresh(cx);
        }
        doubt.is_some()
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        let media = self.media.as_ref()?;
        let may_refresh = !self.refreshing && self.unacknowledged.is_none();
        earliest([
            media.poll_timeout(),
            self.inactive_at(),
            self.refresh_at.filter(|_| may_refresh),
        ])
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut Context, agent: &mut Agent) -> Fate {
        if cx.is_due(self.inactive_at()) {
            return self.fail(cx, None, Cause::TimerExpired);
        }
        let (Some(media), Some(route)) = (&mut self.media, agent.route) else { return Fate::Lives };
        media.handle_timeout(cx);
        if cx.is_due(self.refresh_at) && !self.refreshing && self.unacknowledged.is_none() {
            (self.refresh_at, self.refreshing) = (None, true);
            self.origin.1 += 1;
            let offer = self.offer(&self.local(cx, agent, route));
            let CallParameters { kind, encrypted, .. } = self.parameters;
            let parameters = CallParameters { kind, encrypted, ..CallParameters::default() };
            if let Some(dialog) = &mut self.dialog {
                let invite = dialog
                    .request(Method::Invite)
                    .with_contact(&agent.contact(cx))
                    .with_extension(&parameters.to_extension(Service::Call))
                    .with_body(SDP, offer);
                agent.send(cx, invite, Label::Leg(self.serial));
            }
        }
        Fate::Lives
    }

    /// Keeps the inactivity timer running while nobody talks.
    pub(super) fn watch_activity(&mut self, now: Instant) {
        let is_idle = self.media.as_ref().is_some_and(|media| media.floor.is_idle())
            && self.leg.info.kind != CallKind::Ambient;
        self.idle_since = is_idle.then(|| self.idle_since.unwrap_or(now));
    }

    pub(super) fn has_been_idle_since(&self, then: Instant) -> bool {
        self.idle_since.is_some_and(|since| since < then)
    }

    /// Takes over the kind of a re-INVITE or its answer, if that is more urgent.
    fn raise(&mut self, theirs: CallParameters) {
        let CallParameters { kind, broadcast: listen_only, priority, caller, name, .. } = theirs;
        let info = &mut self.leg.info;
        let raised = CallInfo { kind, listen_only, priority, caller, name, ..info.clone() };
        let may_change = ![kind, CallKind::Ambient].contains(&info.kind);
        if may_change && raised.is_urgent() && raised.outranks(info) {
            *info = CallInfo { caller: caller.or(Some(info.group)), ..raised };
        }
    }

    fn inactive_at(&self) -> Option<Instant> {
        let wait = self.parameters.inactive_time.unwrap_or(DEFAULT_INACTIVITY);
        Some(later(self.idle_since?, wait) + INACTIVITY_GRACE)
    }

    /// The final response to our first INVITE.
    fn handle_answer(
        &mut self,
        cx: &mut Context,
        agent: &mut Agent,
        invite: &Request,
        response: Option<&Response>,
    ) -> Fate {
        let extension = response.map(|response| response.headers.extension());
        let (Some(response), Some(extension)) = (response.filter(|r| r.is_success()), &extension)
        else {
            let status = response.map(|response| response.status);
            let cause = extension.map_or(Some(Cause::TimerExpired), |extension| extension.cause());
            cx.notify(Bearer::Cellular, CallNotice::Failed { status, cause });
            return Fate::Gone;
        };
        self.dialog = Some(Dialog::from_response(invite, response));
        let Some(session) = self.read_answer(cx, agent, &response.body) else {
            return self.fail(cx, Some(488), Cause::UnsupportedMedia);
        };
        let theirs = CallParameters::from_extension(extension);
        let (asked, info) = (self.parameters.requests_floor, &mut self.leg.info);
        info.listen_only = theirs.broadcast && info.kind != CallKind::Broadcast;
        // An answer cannot make an open microphone of our call, nor drop encryption by saying nothing.
        if !matches!(theirs.kind, CallKind::Normal | CallKind::Ambient) {
            info.kind = theirs.kind;
        }
        info.encrypted = if extension.has("e2ee") { theirs.encrypted } else { info.encrypted };
        info.priority = theirs.priority;
        let (kind, encrypted) = (self.parameters.kind, info.encrypted);
        self.parameters = CallParameters { kind, encrypted, requests_floor: asked, ..theirs };

        let granted = extension.service() == Some(Service::Accept) || session.floor_options.grants;
        self.connect(cx, agent, session);
        self.begin_floor(cx, granted);
        Fate::Lives
    }

    fn fail(&self, cx: &mut Context, status: Option<u16>, cause: Cause) -> Fate {
        let notice = match self.media {
            Some(_) => CallNotice::Ended(Some(cause)),
            None => CallNotice::Failed { status, cause: Some(cause) },
        };
        cx.notify(Bearer::Cellular, notice);
        Fate::Leave(cause)
    }
}

pub(super) fn bye(dialog: &mut Dialog, service: Service, cause: Cause) -> Request {
    dialog.request(Method::Bye).with_extension(&Extension::new(service).with_cause(cause))
}
