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
    dialogs::{InviteSession, leg, parameters},
    refusal,
};
use crate::network::{CallRequest, Network};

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
            Some(_) => self.handle_reinvite(net, now, id, user, request),
            None => self.handle_initial_invite(net, now, id, user, request),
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

    fn handle_initial_invite(
        &mut self,
        net: &mut Network,
        now: Instant,
        id: ServerId,
        user: Number,
        request: &Request,
    ) -> Result<Response, Cause> {
        let to = || request.headers.to().and_then(|to| to.number());
        let group = request.uri.number().or_else(to).ok_or(Cause::NoSuchGroup)?;
        let requested = CallParameters::from_extension(&request.headers.extension());
        self.serial += 1;
        let formats = net.formats(group, requested.encrypted);
        let mut session = InviteSession::new(self.serial, now, leg(group, user), formats);
        let dialog = Dialog::from_request(request, &epoc_sip::new_tag(&mut net.cx.random));
        let response = self.accept(net, now, &mut session, dialog, request, requested)?;
        session.unacknowledged = Some(id);
        self.add(net, now, session);
        Ok(response)
    }

    /// Handles a re-INVITE, which changes the media address or upgrades the call.
    fn handle_reinvite(
        &mut self,
        net: &mut Network,
        now: Instant,
        id: ServerId,
        user: Number,
        request: &Request,
    ) -> Result<Response, Cause> {
        let sessions = &mut self.terminals.entry(user).or_default().sessions;
        let Some(index) = sessions.iter().position(|it| it.matches(request)) else {
            return Ok(request.response(481));
        };
        let session = &sessions[index];
        let (Some((dialog, _)), false) = (&session.established, session.invite_pending) else {
            return Ok(request.response(491));
        };
        let mut dialog = dialog.clone();
        if dialog.handle_request(request).is_err() {
            return Ok(request.response(500));
        }
        let encrypted =
            net.call(session.leg.group).is_some_and(|call| call.encrypted_format.is_some());
        let requested = CallParameters::from_extension(&request.headers.extension());
        let mut session = sessions.remove(index);
        session.version += 1;
        let requested = CallParameters { encrypted, ..requested };
        let outcome = self.accept(net, now, &mut session, dialog, request, requested);
        if outcome.is_ok() {
            session.unacknowledged = Some(id);
            session.needs_reinvite = false;
        }
        self.add(net, now, session);
        outcome
    }

    fn accept(
        &self,
        net: &mut Network,
        now: Instant,
        session: &mut InviteSession,
        dialog: Dialog,
        request: &Request,
        requested: CallParameters,
    ) -> Result<Response, Cause> {
        if requested.unknown_type.is_some() {
            return Err(Cause::ServiceNotSupported);
        }
        let (sdp_session, answer) =
            sdp::answer(&self.local(net, session), &request.body).map_err(|error| match error {
                SdpError::Malformed(_) if !request.body.is_empty() => {
                    Cause::InvalidMandatoryElement
                }
                _ => Cause::UnsupportedMedia,
            })?;
        let CallParameters { kind, encrypted, requests_floor: talk, .. } = requested;
        let (leg, format) = (session.leg, sdp_session.format.clone());
        // A re-INVITE that only moves the media does not need the permission to place the call.
        let is_unchanged = net.call(leg.group).is_some_and(|call| !call.is_upgraded_by(kind));
        if session.established.is_none() || !is_unchanged {
            net.place_call(
                now,
                leg,
                CallRequest { kind, encrypted, format: format.clone(), talk },
            )?;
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
        session.formats = vec![format];
        session.established = Some((dialog, sdp_session));
        Ok(response)
    }
}
