//! Answers a terminal's INVITE (9.2.4.1, 9.2.4.4).

use std::time::Instant;

use epoc_sip::{Dialog, ServerId};
use epoc_wire::{
    Cause, Number,
    media::sdp::{self, SdpError},
    sip::{CallParameters, Request, Response, Service},
};

use super::{
    Cellular,
    dialogs::{Conversation, leg, parameters},
    refusal,
};
use crate::network::{Network, Placing};

impl Cellular {
    pub(super) fn handle_invite(
        &mut self,
        net: &mut Network,
        now: Instant,
        id: ServerId,
        user: Number,
        request: &Request,
    ) -> Response {
        let outcome = match request.headers.to_tag() {
            Some(_) => self.renew(net, now, id, user, request),
            None => self.place(net, now, id, user, request),
        };
        outcome.unwrap_or_else(|cause| {
            let status = match cause {
                Cause::InvalidMandatoryElement => 400,
                Cause::NoSuchGroup => 404,
                Cause::CallTypeMismatch | Cause::UnsupportedMedia | Cause::ServiceNotSupported => {
                    488
                }
                _ => 403,
            };
            refusal(request, status, Service::Call, cause)
        })
    }

    fn place(
        &mut self,
        net: &mut Network,
        now: Instant,
        id: ServerId,
        user: Number,
        request: &Request,
    ) -> Result<Response, Cause> {
        let to = || request.headers.to().and_then(|to| to.number());
        let group = request.uri.number().or_else(to).ok_or(Cause::NoSuchGroup)?;
        let asked = CallParameters::from_extension(&request.headers.extension());
        self.serial += 1;
        let formats = net.formats(group, asked.encrypted);
        let mut conversation = Conversation::new(self.serial, now, leg(group, user), formats);
        let dialog = Dialog::from_request(request, &epoc_sip::new_tag(&mut net.cx.random));
        let response = self.accept(net, now, &mut conversation, dialog, request, asked)?;
        conversation.unacknowledged = Some(id);
        self.add(net, now, conversation);
        Ok(response)
    }

    /// A re-INVITE: a new address, or a more urgent kind.
    fn renew(
        &mut self,
        net: &mut Network,
        now: Instant,
        id: ServerId,
        user: Number,
        request: &Request,
    ) -> Result<Response, Cause> {
        let conversations = &mut self.terminals.entry(user).or_default().conversations;
        let Some(place) = conversations.iter().position(|it| it.matches(request)) else {
            return Ok(request.response(481));
        };
        let conversation = &conversations[place];
        let (Some((dialog, _)), false) = (&conversation.agreed, conversation.inviting) else {
            return Ok(request.response(491));
        };
        let mut dialog = dialog.clone();
        if dialog.handle_request(request).is_err() {
            return Ok(request.response(500));
        }
        let encrypted = net.call(conversation.leg.group).is_some_and(|call| call.sealed.is_some());
        let asked = CallParameters::from_extension(&request.headers.extension());
        let mut conversation = conversations.remove(place);
        conversation.version += 1;
        let asked = CallParameters { encrypted, ..asked };
        let outcome = self.accept(net, now, &mut conversation, dialog, request, asked);
        if outcome.is_ok() {
            conversation.unacknowledged = Some(id);
            conversation.doubted = false;
        }
        self.add(net, now, conversation);
        outcome
    }

    fn accept(
        &self,
        net: &mut Network,
        now: Instant,
        conversation: &mut Conversation,
        dialog: Dialog,
        request: &Request,
        asked: CallParameters,
    ) -> Result<Response, Cause> {
        if asked.unknown_type.is_some() {
            return Err(Cause::ServiceNotSupported);
        }
        let (session, answer) = sdp::answer(&self.local(net, conversation), &request.body)
            .map_err(|error| match error {
                SdpError::Malformed(_) if !request.body.is_empty() => {
                    Cause::InvalidMandatoryElement
                }
                _ => Cause::UnsupportedMedia,
            })?;
        let CallParameters { kind, encrypted, requests_floor: talk, .. } = asked;
        let (leg, format) = (conversation.leg, session.format.clone());
        // A re-INVITE that only moves the media needs no right to place the call that it is in.
        let is_unchanged = net.call(leg.group).is_some_and(|call| !call.is_raised_by(kind));
        if conversation.agreed.is_none() || !is_unchanged {
            net.place(now, leg, Placing { kind, encrypted, format: format.clone(), talk })?;
        } else if talk {
            net.request_floor(now, leg, false);
        }
        let call = net.call(leg.group).ok_or(Cause::AbnormalRelease)?;
        let service = if talk && call.is_granted(leg) { Service::Accept } else { Service::Call };
        let response = dialog
            .response(request, 200)
            .with_contact(&self.uri(leg.group))
            .with_extension(&parameters(net, call).to_extension(service))
            .with_body("application/sdp", answer);
        conversation.formats = vec![format];
        conversation.agreed = Some((dialog, session));
        Ok(response)
    }
}
