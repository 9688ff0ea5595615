//! Text and status messages as SIP MESSAGE, encrypted and decrypted by the crypto module (9.2.6, 13.3).

use std::hash::{DefaultHasher, Hash, Hasher};

use epoc_crypto::{CryptoError, Scope};
use epoc_sip::ServerId;
use epoc_wire::{
    Number,
    message::{Content, ContentError},
    sip::{Address, Extension, Method, Request as SipRequest, Service},
};

use super::{
    Cellular, CryptoWait,
    agent::{Label, uri},
    message_history::Attempt,
};
use crate::{
    context::Context,
    crypto::{CryptoTask, Reply},
    event::{Bearer, Part},
    notice::{Incoming, MessageFailure, Notice, Request, RequestId},
    stored::{ControlState, Outgoing},
};

impl Cellular {
    /// Stops retransmitting the message in flight.
    pub(crate) fn abandon_messages(&mut self, cx: &Context) {
        self.messages.attempt = None;
        self.agent.abandon(cx, |label| matches!(label, Label::Message(_)));
    }

    pub(super) fn begin_message(&mut self, cx: &mut Context, message: &Outgoing) {
        self.abandon_messages(cx);
        self.crypto_waits.retain(|(_, wait)| !matches!(wait, CryptoWait::Encryption(..)));
        let (content_type, body) = message.content.encode(cx.settings.interop.little_endian_text);
        if let Some(ciphertext) = self.messages.unfinished(message.id).ciphertext.clone() {
            self.transmit_message(cx, message, content_type, ciphertext);
        } else if message.encrypted {
            let scope = Scope::Message { from: cx.settings.number, to: message.to };
            let ticket = cx.ask_module(CryptoTask::Protect(scope, body));
            self.crypto_waits.push((ticket, CryptoWait::Encryption(message.clone(), content_type)));
        } else {
            self.transmit_message(cx, message, content_type, body);
        }
    }

    pub(super) fn handle_encrypted(
        &mut self,
        cx: &mut Context,
        message: &Outgoing,
        content_type: &str,
        reply: &Reply,
    ) {
        match reply {
            Ok(ciphertext) if cx.control == ControlState::Active => {
                self.messages.unfinished(message.id).ciphertext = Some(ciphertext.clone());
                self.transmit_message(cx, message, content_type, ciphertext.clone());
            }
            failed => {
                if let Err(error) = failed {
                    cx.report(
                        Part::Security,
                        format!("a message was not encrypted, so not sent: {error}"),
                    );
                }
                self.finish_attempt(cx, message.id, Err(MessageFailure::Refused(None)));
            }
        }
    }

    pub(super) fn handle_message(&mut self, cx: &mut Context, id: ServerId, request: &SipRequest) {
        let is_encrypted =
            request.headers.extension().integer::<u64>("e2ee").is_some_and(|e2ee| e2ee != 0);
        match parties(cx, request) {
            _ if cx.control != ControlState::Active => self.answer_message(cx, id, 403),
            None => self.answer_message(cx, id, 400),
            Some((from, group)) if is_encrypted => {
                let scope = Scope::Message { from, to: group.unwrap_or(cx.settings.number) };
                let ticket = cx.ask_module(CryptoTask::Open(scope, request.body.clone()));
                self.crypto_waits.push((ticket, CryptoWait::Decryption(id)));
            }
            Some(_) => self.deliver(cx, id, request, None),
        }
    }

    pub(super) fn handle_decrypted(&mut self, cx: &mut Context, id: ServerId, reply: &Reply) {
        let Some(request) = self.agent.transactions.unanswered(id).cloned() else { return };
        match reply {
            Ok(clear) => self.deliver(cx, id, &request, Some(clear)),
            // The module gives the same error for a message that is outside its replay window, so
            // only our own record shows that this one has been delivered.
            Err(CryptoError::OutOfSequence) if self.messages.has_opened(&request.body) => {
                self.answer_message(cx, id, 200);
            }
            // The answer for its first copy is waiting for the disk. The sender will try again.
            Err(CryptoError::OutOfSequence) if self.is_opening(&request.body) => {
                self.answer_message(cx, id, 500);
            }
            Err(error) => {
                let from = parties(cx, &request)
                    .map_or(String::new(), |(from, _)| format!(" from {from}"));
                cx.report(
                    Part::Security,
                    format!("an encrypted message{from} was not opened: {error}"),
                );
                self.answer_message(cx, id, 488);
            }
        }
    }

    fn is_opening(&self, ciphertext: &[u8]) -> bool {
        self.crypto_waits.iter().any(|(_, wait)| {
            let CryptoWait::Decryption(id) = wait else { return false };
            self.agent.transactions.unanswered(*id).is_some_and(|it| it.body == ciphertext)
        })
    }

    fn transmit_message(
        &mut self,
        cx: &mut Context,
        message: &Outgoing,
        content_type: &str,
        body: Vec<u8>,
    ) {
        let extension = Extension::new(Service::Message)
            .with("MessageType", u8::from(cx.is_group(message.to)))
            .with("e2ee", u8::from(message.encrypted));
        let from = Address::new(uri(cx, Some(cx.settings.number)));
        let (call_id, tag) = identifiers(message.token);
        // The radio sends the same id, so a gateway can tell a resend from a new message that is equal.
        let tag = format!("{tag}-m{}", message.id as u32);
        let cseq = self.messages.unfinished(message.id).cseq;
        let request = self
            .agent
            .request(cx, Method::Message, Some(message.to))
            .with("From", from.with_tag(&tag))
            .with("Call-ID", call_id)
            .with("CSeq", format!("{cseq} MESSAGE"))
            .with_extension(&extension)
            .with_body(content_type, body);
        self.messages.attempt = Some(Attempt { id: message.id, sent: cx.now, refusal: None });
        self.agent.send(cx, request, Label::Message(message.id));
    }

    fn deliver(
        &mut self,
        cx: &mut Context,
        id: ServerId,
        request: &SipRequest,
        decrypted: Option<&[u8]>,
    ) {
        let Some((from, group)) = parties(cx, request) else { return };
        let content_type = request.headers.get("Content-Type").unwrap_or_default();
        let body = decrypted.unwrap_or(&request.body);
        match Content::decode(content_type, body, cx.settings.interop.little_endian_text) {
            Ok(content) => {
                let (identity, encrypted) = (Some(identity(request)), decrypted.is_some());
                // A stunned terminal refuses the message.
                if encrypted && cx.control == ControlState::Active {
                    self.messages.add_opened(&request.body);
                }
                let message = Incoming { from, group, content, encrypted, identity };
                cx.notify(
                    Bearer::Cellular,
                    Notice::Request(RequestId::Sip(id), Request::Message(message)),
                );
            }
            Err(error) => {
                cx.report(Part::Message, format!("a message from {from} cannot be read: {error}"));
                let is_unsupported = matches!(error, ContentError::UnsupportedType(_));
                self.answer_message(cx, id, if is_unsupported { 415 } else { 400 });
            }
        }
    }

    fn answer_message(&mut self, cx: &mut Context, id: ServerId, status: u16) {
        self.agent.answer(cx, id, status, |response| {
            let response = response.with_extension(&Extension::new(Service::Message));
            match status {
                415 => response.with("Accept", "text/plain, application/status"),
                _ => response,
            }
        });
    }
}

/// The `Call-ID`, and the start of the `From` tag, of each attempt to send the message with this token.
fn identifiers(token: u64) -> (String, String) {
    (format!("{token:016x}"), format!("{:x}", token as u32))
}

/// A digest that is the same for each attempt to deliver one message.
///
/// A server may send all its messages with one `Call-ID`, so the `CSeq` counts too. But if a proxy
/// has passed on our own kind of [`identifiers`], a new `CSeq` is only a new attempt.
fn identity(request: &SipRequest) -> u64 {
    let (call_id, tag) = (request.headers.call_id(), request.headers.from_tag());
    let ours = u64::from_str_radix(call_id, 16).ok().map(identifiers);
    let is_ours = ours.is_some_and(|ours| {
        ours.0 == call_id && tag.as_ref().is_some_and(|tag| tag.starts_with(&ours.1))
    });
    let mut hasher = DefaultHasher::new();
    (call_id, &tag, (!is_ours).then(|| request.cseq())).hash(&mut hasher);
    hasher.finish()
}

/// The sender, and the group if it was sent to one. Then `From` is the group and `CallerMDN` the sender.
fn parties(cx: &Context, request: &SipRequest) -> Option<(Number, Option<Number>)> {
    let extension = request.headers.extension();
    let caller = extension.number("CallerMDN");
    let Some(from) = request.headers.from()?.number() else { return Some((caller?, None)) };
    let to = request.headers.to().and_then(|to| to.number()).filter(|&to| to != cx.settings.number);
    let is_to_group =
        extension.integer("MessageType").map_or(cx.is_group(from), |kind: u8| kind == 1);
    Some(match to.filter(|&to| cx.is_group(to)) {
        Some(group) if !cx.is_group(from) => (caller.unwrap_or(from), Some(group)),
        _ if is_to_group => (caller.unwrap_or(from), Some(from)),
        _ => (from, None),
    })
}
