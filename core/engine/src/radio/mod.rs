//! The ePDT bearer: what we ask of the radio module, and what we make of its events.

mod attachment;
mod call;

use std::time::{Duration, Instant};

use epoc_wire::{
    CallKind, Cause,
    location::Report,
    media::Format,
    message::Content,
    radio::{RadioCapabilities, RadioCommand, RadioEvent, RadioFeature},
};

use self::{
    attachment::Attachment,
    call::{ANSWER_WAIT, RadioCall},
};
use crate::{
    bearer::{
        Answer, CallInfo, CallNotice, Carrier, Health, Incoming, Leg, Notice, Refusal, Request,
        RequestId, Token, UNPROVEN_SPAN,
    },
    context::{Context, earliest},
    crypto::Reply,
    event::{Auth, Bearer, Event, Part, SwitchReason},
    io::{Output, Ticket},
    stored::Outgoing,
    voice::Frame,
};

/// A long text takes a while on a narrow channel.
const MESSAGE_WAIT: Duration = Duration::from_secs(60);
/// Events kept while the crypto module confirms the network: some seconds of a call.
const MAX_DEFERRED: usize = 512;

#[derive(Default)]
pub(crate) struct Radio {
    enabled: bool,
    /// Set while the module is there, and speaks a vocoder that we have.
    module: Option<(RadioCapabilities, Format)>,
    signal: Option<i16>,
    attachment: Attachment,
    deferred: Vec<RadioEvent>,
    offer: Option<CallInfo>,
    call: Option<RadioCall>,
    message: Option<(u64, Instant)>,
    last_fault: Option<String>,
}

fn command(cx: &mut Context, command: RadioCommand) {
    cx.outputs.push_back(Output::Radio(command));
}

impl Radio {
    pub(crate) fn handle_event(&mut self, cx: &mut Context, event: RadioEvent) {
        match event {
            RadioEvent::Ready(capabilities) => self.handle_ready(cx, capabilities),
            RadioEvent::Fault(why) => self.handle_fault(cx, why),
            RadioEvent::Signal(signal) => {
                self.signal = signal;
                if signal.is_none() {
                    self.attachment.lose(cx, None);
                }
            }
            _ if !self.enabled || self.module.is_none() => {}
            RadioEvent::Challenge(challenge) => self.attachment.handle_challenge(cx, challenge),
            RadioEvent::Registered { confirmation } => {
                self.attachment.handle_registered(cx, confirmation);
            }
            RadioEvent::Unregistered(cause) => self.attachment.handle_unregistered(cx, cause),
            // An order proves itself, so it counts before the network has.
            RadioEvent::Control { order, token } => {
                let request = Request::Control(order, Token(token));
                cx.notify(Bearer::Radio, Notice::Request(RequestId::RadioControl, request));
            }
            event if self.attachment.auth.is_some() && self.deferred.is_empty() => {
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

    /// Hands on one event that waited for the registration. Returns false if there is none.
    pub(crate) fn resume(&mut self, cx: &mut Context) -> bool {
        let is_ready = self.attachment.auth.is_some() && !self.deferred.is_empty();
        if is_ready {
            let event = self.deferred.remove(0);
            self.handle_traffic(cx, event);
        }
        is_ready
    }

    pub(crate) fn register(&mut self, cx: &mut Context) {
        if self.enabled && self.module.is_some() && self.attachment.auth.is_none() {
            self.attachment.register(cx);
        }
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        let call = self.call.as_ref().and_then(|call| call.deadline);
        earliest([self.attachment.poll_timeout(), call, self.message.map(|(_, deadline)| deadline)])
    }

    pub(crate) fn handle_timeout(&mut self, cx: &mut Context) {
        if cx.is_due(self.attachment.poll_timeout()) {
            self.attachment.register(cx);
        }
        if let Some(call) = self.call.take_if(|call| cx.is_due(call.deadline)) {
            call.give_up(cx);
        }
        if let Some((id, _)) = self.message.take_if(|(_, deadline)| *deadline <= cx.now) {
            cx.notify(Bearer::Radio, Notice::MessageResult { id, result: Err(None) });
        }
    }

    pub(crate) fn auth(&self) -> Option<Auth> {
        self.attachment.auth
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
        (self.module, self.last_fault) = (Some((capabilities, format)), None);
        self.register(cx);
    }

    fn handle_fault(&mut self, cx: &mut Context, why: String) {
        if self.last_fault.as_ref() != Some(&why) {
            cx.report(Part::Radio, format!("the radio module cannot be used: {why}"));
        }
        self.attachment.stop(cx);
        (self.module, self.signal, self.last_fault) = (None, None, Some(why));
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
                    let result = delivered.then_some(()).ok_or(None);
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
                    self.call.take_if(|call| !call.handle_event(cx, event, format));
                }
                return;
            }
        };
        cx.notify(Bearer::Radio, Notice::Request(RequestId::Unanswered, request));
    }

    fn forget_if_detached(&mut self) {
        if self.attachment.auth.is_none() {
            (self.call, self.message) = (None, None);
            if !self.attachment.is_confirming() {
                self.deferred.clear();
            }
        }
    }

    fn has(&self, feature: RadioFeature) -> bool {
        self.module.as_ref().is_none_or(|(module, _)| !module.lacks.contains(&feature))
    }
}

impl Carrier for Radio {
    fn health(&self) -> Health {
        match (self.attachment.auth, &self.module, self.signal) {
            (Some(_), ..) => Health::Up,
            _ if !self.enabled => Health::Down(SwitchReason::Disabled),
            (_, None, _) => Health::Down(SwitchReason::RadioFault),
            (_, _, None) => Health::Down(SwitchReason::NoCoverage),
            _ => Health::Down(SwitchReason::NotRegistered),
        }
    }

    fn set_enabled(&mut self, cx: &mut Context, enabled: bool) {
        match (std::mem::replace(&mut self.enabled, enabled), enabled) {
            (false, true) => self.register(cx),
            (true, false) if self.module.is_some() => {
                self.leave(cx, Cause::NormalRelease);
                command(cx, RadioCommand::Deregister);
                self.attachment.stop(cx);
                self.forget_if_detached();
            }
            _ => {}
        }
    }

    fn working_group_changed(&mut self, cx: &mut Context) {
        if let Some(group) = cx.working_group.filter(|_| self.enabled && self.module.is_some()) {
            command(cx, RadioCommand::SelectGroup(group));
        }
    }

    fn leg(&self) -> Option<&Leg> {
        self.call.as_ref().map(|call| &call.leg)
    }

    fn can_carry(&self, call: &CallInfo) -> bool {
        let Some((module, _)) = &self.module else { return false };
        let is_our_broadcast = call.kind == CallKind::Broadcast && !call.listen_only;
        let is_its_ambient = self.leg().is_some_and(|leg| leg.info == *call);
        (module.carries_encrypted_voice || !call.encrypted)
            && (self.has(RadioFeature::BroadcastCall) || !is_our_broadcast)
            && (call.kind != CallKind::Ambient || is_its_ambient)
    }

    fn dial(&mut self, cx: &mut Context, info: CallInfo, talk: bool) {
        let CallInfo { group, mut kind, encrypted, .. } = info;
        if info.is_urgent() && !self.has(RadioFeature::EmergencyCall) {
            kind = CallKind::Normal;
        }
        command(cx, RadioCommand::Call { group, kind, encrypted, talk });
        self.call = Some(RadioCall::new(cx, Leg { info, format: None }, talk));
    }

    fn answer(&mut self, cx: &mut Context, verdict: Result<(), Refusal>) {
        let (Some(info), Some((_, format))) = (self.offer.take(), &self.module) else { return };
        let format = Some(format.clone());
        // The module has left any call for this one; a `Call` that it has yet to see will move it again.
        let crossed = self.call.take().filter(|ours| !ours.is_connected());
        match (verdict, crossed) {
            (Ok(()), Some(ours)) if ours.leg.info.group != info.group => {
                self.dial(cx, CallInfo { kind: CallKind::Normal, ..info }, false);
            }
            (Ok(()), _) => {
                self.call = Some(RadioCall::new(cx, Leg { info, format }, false));
                cx.notify(Bearer::Radio, CallNotice::Connected);
            }
            (Err(_), Some(ours)) => self.call = Some(ours),
            (Err(_), None) => command(cx, RadioCommand::Leave(info.group)),
        }
    }

    fn hang_up(&mut self, cx: &mut Context) {
        if let Some(call) = &mut self.call {
            call.deadline = Some(cx.after(ANSWER_WAIT));
            command(cx, RadioCommand::Hangup);
        }
    }

    fn leave(&mut self, cx: &mut Context, _: Cause) {
        if let Some(call) = self.call.take() {
            command(cx, RadioCommand::Leave(call.leg.info.group));
        }
    }

    fn request_floor(&mut self, cx: &mut Context) {
        if let Some(call) = &mut self.call {
            call.want_floor(cx, true);
        }
    }

    fn release_floor(&mut self, cx: &mut Context) {
        if let Some(call) = &mut self.call {
            call.want_floor(cx, false);
        }
    }

    fn send_voice(&mut self, cx: &mut Context, frame: &Frame) {
        command(cx, RadioCommand::Voice(frame.payload.to_vec()));
    }

    fn has_delivered(&self, now: Instant, sent: Instant) -> bool {
        sent + UNPROVEN_SPAN <= now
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
        command(
            cx,
            RadioCommand::Message { id: id as u32, to, to_group: cx.is_group(to), content },
        );
    }

    fn report_position(&mut self, cx: &mut Context, report: Report) -> bool {
        let is_able = self.attachment.auth.is_some() && self.has(RadioFeature::Position);
        if is_able {
            command(cx, RadioCommand::Position(report));
        }
        is_able
    }

    fn reply(&mut self, cx: &mut Context, to: RequestId, reply: Result<Answer, Refusal>) {
        if to == RequestId::RadioControl {
            command(cx, RadioCommand::ControlResult { accepted: reply.is_ok() });
        }
    }
}
