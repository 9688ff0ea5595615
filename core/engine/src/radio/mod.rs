//! The ePDT bearer: the commands that we send to the radio module, and the events that it reports.

mod attachment;
mod floor;
mod leg;
mod link_check;

use std::time::{Duration, Instant};

use epoc_wire::{
    CallKind, Cause,
    location::Report,
    media::Format,
    message::Content,
    radio::{RadioCapabilities, RadioCommand, RadioEvent, RadioFeature},
};

use self::{attachment::Attachment, leg::RadioLeg, link_check::LinkCheck};
use crate::{
    bearer::{ASSUMED_DELIVERY, BearerService},
    context::Context,
    crypto::Reply,
    event::{Auth, Bearer, Event, Part, SwitchReason},
    evidence::{MediaPaths, Responses, Signalling},
    io::Ticket,
    notice::{
        Answer, CallNotice, Incoming, MessageFailure::Refused, Notice, Refusal, Request, RequestId,
        Token,
    },
    session::{CallInfo, Leg},
    stored::Outgoing,
    timer::{Timer, TimerTable},
    voice::Frame,
};

/// A long text takes a while on a narrow channel.
const MESSAGE_WAIT: Duration = Duration::from_secs(60);
/// The most events that wait while the crypto module checks the network's proof: some seconds of a call.
const MAX_DEFERRED: usize = 512;

#[derive(Default)]
pub(crate) struct Radio {
    enabled: bool,
    /// Set while the module is present, and uses a vocoder that we have.
    module: Option<(RadioCapabilities, Format)>,
    signal: Option<i16>,
    attachment: Attachment,
    deferred: Vec<RadioEvent>,
    offer: Option<CallInfo>,
    leg: Option<RadioLeg>,
    /// Set if the module answers checks.
    link_check: Option<LinkCheck>,
    /// The id of the message in flight, and its deadline.
    message: Option<(u64, Instant)>,
    last_fault: Option<String>,
}

impl Radio {
    pub(crate) fn handle_event(&mut self, cx: &mut Context, event: RadioEvent) {
        match event {
            RadioEvent::Ready(capabilities) => self.handle_ready(cx, capabilities),
            RadioEvent::Fault(why) => self.handle_fault(cx, why),
            RadioEvent::Signal(signal) => {
                self.signal = signal;
                if signal.is_none() {
                    self.attachment.detach(cx, None);
                }
            }
            RadioEvent::Checked { sent, received } => {
                if let Some(link_check) = &mut self.link_check {
                    link_check.handle_answer(cx, sent, received);
                }
            }
            _ if !self.enabled || self.module.is_none() => {}
            RadioEvent::Challenge(challenge) => self.attachment.handle_challenge(cx, challenge),
            RadioEvent::Registered { confirmation } => {
                self.attachment.handle_registered(cx, confirmation);
            }
            RadioEvent::Unregistered(cause) => self.attachment.handle_unregistered(cx, cause),
            // An order has its own token, so it is handled even before the network has proved itself.
            RadioEvent::Control { order, token } => {
                let request = Request::Control(order, Token(token));
                cx.notify(Bearer::Radio, Notice::Request(RequestId::RadioControl, request));
            }
            event if self.attachment.auth().is_some() && self.deferred.is_empty() => {
                self.handle_traffic(cx, event);
            }
            event if self.deferred.len() < MAX_DEFERRED => self.deferred.push(event),
            _ => {}
        }
        self.forget_if_detached();
    }

    pub(crate) fn handle_reply(&mut self, cx: &mut Context, ticket: Ticket, reply: &Reply) {
        self.attachment.handle_reply(cx, ticket, reply);
        self.forget_if_detached();
    }

    /// Handles one event that waited for the registration. Returns false if there is none.
    pub(crate) fn resume(&mut self, cx: &mut Context) -> bool {
        let is_ready = self.attachment.auth().is_some() && !self.deferred.is_empty();
        if is_ready {
            let event = self.deferred.remove(0);
            self.handle_traffic(cx, event);
        }
        is_ready
    }

    pub(crate) fn register(&mut self, cx: &mut Context) {
        if self.enabled && self.module.is_some() && self.attachment.auth().is_none() {
            self.attachment.register(cx);
        }
    }

    pub(crate) fn timers(&self, table: &mut TimerTable) {
        table.set(Timer::RadioRegister, self.attachment.retry_at());
        table.set(Timer::RadioCall, self.leg.as_ref().and_then(RadioLeg::deadline));
        table.set(Timer::RadioCheck, self.link_check.as_ref().and_then(LinkCheck::next_check));
        table.set(Timer::RadioMessage, self.message.map(|(_, deadline)| deadline));
    }

    pub(crate) fn handle_timeout(&mut self, cx: &mut Context) {
        if cx.is_due(self.attachment.retry_at()) {
            self.attachment.register(cx);
        }
        if let Some(leg) = self.leg.take_if(|leg| cx.is_due(leg.deadline())) {
            leg.handle_timeout(cx);
        }
        if let Some(link_check) = &mut self.link_check {
            link_check.handle_timeout(cx);
        }
        if let Some((id, _)) = self.message.take_if(|(_, deadline)| *deadline <= cx.now) {
            cx.notify(Bearer::Radio, Notice::MessageResult { id, result: Err(Refused(None)) });
        }
    }

    pub(crate) fn auth(&self) -> Option<Auth> {
        self.attachment.auth()
    }

    pub(crate) fn signal(&self) -> Option<i16> {
        self.signal
    }

    fn handle_ready(&mut self, cx: &mut Context, capabilities: RadioCapabilities) {
        let name = capabilities.vocoder.as_deref().unwrap_or("L16");
        let mut formats = cx.settings.radio_formats.iter();
        let Some(format) = formats.find(|format| format.name.eq_ignore_ascii_case(name)).cloned()
        else {
            let why = format!("its vocoder is {name:?}: add that one under [audio] plugins");
            return self.handle_fault(cx, why);
        };
        self.attachment.stop(cx);
        cx.emit(Event::RadioReady {
            lacks: capabilities.lacks.clone(),
            carries_encrypted_voice: capabilities.carries_encrypted_voice,
        });
        self.link_check = capabilities.answers_checks.then(LinkCheck::default);
        (self.module, self.last_fault) = (Some((capabilities, format)), None);
        self.register(cx);
    }

    fn handle_fault(&mut self, cx: &mut Context, why: String) {
        if self.last_fault.as_ref() != Some(&why) {
            cx.report(Part::Radio, format!("the radio module cannot be used: {why}"));
        }
        self.attachment.stop(cx);
        (self.module, self.signal, self.last_fault) = (None, None, Some(why));
        self.link_check = None;
    }

    fn handle_traffic(&mut self, cx: &mut Context, event: RadioEvent) {
        let request = match event {
            RadioEvent::IncomingCall { group, kind, encrypted, caller } => {
                let listen_only = kind == CallKind::Broadcast;
                let offer =
                    CallInfo { caller, listen_only, ..CallInfo::new(group, kind, encrypted) };
                self.offer = Some(offer.clone());
                return cx.notify(Bearer::Radio, CallNotice::Offered(offer));
            }
            RadioEvent::MessageResult { id, delivered } => {
                if let Some((id, _)) = self.message.take_if(|(ours, _)| *ours as u32 == id) {
                    let result = delivered.then_some(()).ok_or(Refused(None));
                    cx.notify(Bearer::Radio, Notice::MessageResult { id, result });
                }
                return;
            }
            RadioEvent::Message { from, group, content } => Request::Message(Incoming {
                from,
                group,
                content,
                encrypted: false,
                identity: None,
            }),
            RadioEvent::PositionRequest => Request::Position,
            RadioEvent::Regroup { replace, changes } => Request::regroup(replace, changes),
            event => {
                if let Some((_, format)) = &self.module {
                    self.leg.take_if(|leg| !leg.handle_event(cx, event, format));
                }
                return;
            }
        };
        cx.notify(Bearer::Radio, Notice::Request(RequestId::Acknowledged, request));
    }

    fn forget_if_detached(&mut self) {
        if self.attachment.auth().is_none() {
            (self.leg, self.message) = (None, None);
            if !self.attachment.is_confirming() {
                self.deferred.clear();
            }
        }
    }

    /// A user is waiting for the command before this, so a silent link must be found soon.
    fn check_link(&mut self, cx: &mut Context) {
        if let Some(link_check) = &mut self.link_check {
            link_check.check(cx);
        }
    }

    fn has(&self, feature: RadioFeature) -> bool {
        self.module.as_ref().is_none_or(|(module, _)| !module.lacks.contains(&feature))
    }
}

impl BearerService for Radio {
    /// The module handles the air interface, so there are no requests of ours to time.
    fn signalling(&self) -> Signalling {
        let outage = match (self.attachment.auth(), &self.module, self.signal) {
            (Some(_), ..) => None,
            _ if !self.enabled => Some(SwitchReason::Disabled),
            (_, None, _) => Some(SwitchReason::RadioFault),
            (_, _, None) => Some(SwitchReason::NoCoverage),
            _ => Some(SwitchReason::NotRegistered),
        };
        Signalling { outage, responses: Responses::UpToDate, round_trip: std::time::Duration::ZERO }
    }

    fn set_enabled(&mut self, cx: &mut Context, enabled: bool) {
        match (std::mem::replace(&mut self.enabled, enabled), enabled) {
            (false, true) => self.register(cx),
            (true, false) if self.module.is_some() => {
                self.leave(cx, Cause::NormalRelease);
                cx.radio(RadioCommand::Deregister);
                self.attachment.stop(cx);
                self.forget_if_detached();
            }
            _ => {}
        }
    }

    fn working_group_changed(&mut self, cx: &mut Context) {
        if let Some(group) = cx.working_group.filter(|_| self.enabled && self.module.is_some()) {
            cx.radio(RadioCommand::SelectGroup(group));
        }
    }

    fn leg(&self) -> Option<&Leg> {
        self.leg.as_ref().map(|radio| &radio.leg)
    }

    fn can_carry(&self, call: &CallInfo) -> bool {
        let Some((module, _)) = &self.module else { return false };
        let is_our_broadcast = call.kind == CallKind::Broadcast && !call.listen_only;
        let is_in_it = self.leg().is_some_and(|leg| leg.info == *call);
        (module.carries_encrypted_voice || !call.encrypted)
            && (self.has(RadioFeature::BroadcastCall) || !is_our_broadcast)
            && (call.session_kind().can_be_dialled() || is_in_it)
    }

    fn dial(&mut self, cx: &mut Context, info: CallInfo, talk: bool) {
        let is_downgraded = info.is_urgent() && !self.has(RadioFeature::EmergencyCall);
        let info = if is_downgraded { CallInfo { kind: CallKind::Normal, ..info } } else { info };
        let CallInfo { group, kind, encrypted, .. } = info;
        cx.radio(RadioCommand::Call { group, kind, encrypted, talk });
        self.leg.insert(RadioLeg::outgoing(cx, info, talk)).leg.is_downgraded = is_downgraded;
        self.check_link(cx);
    }

    fn answer(&mut self, cx: &mut Context, verdict: Result<(), Refusal>) {
        let (Some(info), Some((_, format))) = (self.offer.take(), &self.module) else { return };
        let format = format.clone();
        // The module has left its last call for this one. If our `Call` crossed the offer, the module will act on that next.
        let crossed = self.leg.take().filter(|ours| !ours.leg.is_connected());
        match (verdict, crossed) {
            (Ok(()), Some(ours)) if ours.leg.info.group != info.group => {
                self.dial(cx, CallInfo { kind: CallKind::Normal, ..info }, false);
            }
            (Ok(()), _) => {
                self.leg = Some(RadioLeg::incoming(cx, info, format));
                cx.notify(Bearer::Radio, CallNotice::Connected);
            }
            (Err(_), Some(ours)) => self.leg = Some(ours),
            (Err(_), None) => cx.radio(RadioCommand::Leave(info.group)),
        }
    }

    fn hang_up(&mut self, cx: &mut Context) {
        if let Some(leg) = &mut self.leg {
            leg.hang_up(cx);
        }
    }

    fn leave(&mut self, cx: &mut Context, _: Cause) {
        if let Some(RadioLeg { leg, .. }) = self.leg.take() {
            cx.radio(RadioCommand::Leave(leg.info.group));
        }
    }

    fn request_floor(&mut self, cx: &mut Context) {
        if let Some(leg) = &mut self.leg {
            leg.want_floor(cx, true);
            self.check_link(cx);
        }
    }

    fn release_floor(&mut self, cx: &mut Context) {
        if let Some(leg) = &mut self.leg {
            leg.want_floor(cx, false);
        }
    }

    fn send_voice(&mut self, cx: &mut Context, frame: &Frame) {
        cx.radio(RadioCommand::Voice(frame.payload.to_vec()));
        if let Some(link_check) = &mut self.link_check {
            link_check.handle_frame(cx.now, frame);
        }
    }

    fn media_paths(&self) -> MediaPaths {
        self.link_check.as_ref().map(LinkCheck::evidence).unwrap_or_default()
    }

    fn has_delivered(&self, now: Instant, sent: Instant) -> bool {
        sent + ASSUMED_DELIVERY <= now
    }

    fn can_send(&self, message: &Outgoing) -> bool {
        let longest = self.module.as_ref().and_then(|(module, _)| module.max_text);
        !message.encrypted
            && match &message.content {
                Content::Text(text) => {
                    let fits = |longest: u16| text.encode_utf16().count() <= longest.into();
                    self.has(RadioFeature::Text) && longest.is_none_or(fits)
                }
                _ => self.has(RadioFeature::Status),
            }
    }

    fn send_message(&mut self, cx: &mut Context, message: &Outgoing) {
        let Outgoing { id, to, content, .. } = message.clone();
        self.message = Some((id, cx.after(MESSAGE_WAIT)));
        cx.radio(RadioCommand::Message { id: id as u32, to, to_group: cx.is_group(to), content });
    }

    fn report_position(&mut self, cx: &mut Context, report: Report) -> bool {
        let is_able = self.attachment.auth().is_some() && self.has(RadioFeature::Position);
        if is_able {
            cx.radio(RadioCommand::Position(report));
        }
        is_able
    }

    fn reply(&mut self, cx: &mut Context, to: RequestId, reply: Result<Answer, Refusal>) {
        if to == RequestId::RadioControl {
            cx.radio(RadioCommand::ControlResult { accepted: reply.is_ok() });
        }
    }
}
