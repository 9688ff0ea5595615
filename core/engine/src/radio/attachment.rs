//! Registering on the ePDT network, through the same crypto module as on cellular (13.1.2).

use std::time::{Duration, Instant};

use epoc_crypto::CryptoError;
use epoc_wire::{Cause, Challenge, radio::RadioCommand};

use super::command;
use crate::{
    CryptoTask,
    context::{Context, doubled},
    crypto::Reply,
    event::{Auth, Bearer, Event, RegistrationFailure},
    io::Ticket,
};

const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Attachment {
    /// Set while we are registered.
    pub(super) auth: Option<Auth>,
    /// The challenge of the registration under way, and what our module made of it.
    challenge: Option<(Challenge, Option<CryptoError>)>,
    proving: Option<Ticket>,
    confirming: Option<Ticket>,
    retry_at: Option<Instant>,
    failures: u32,
    /// We have taken the module off the network, so a registration that it reports is an older one.
    has_left: bool,
}

impl Attachment {
    pub(super) fn register(&mut self, cx: &mut Context) {
        (self.retry_at, self.has_left) = (None, false);
        command(cx, RadioCommand::Register { number: cx.settings.number, group: cx.working_group });
    }

    /// We are off the network, and the module will say when that changes.
    pub(super) fn lose(&mut self, cx: &mut Context, cause: Option<Cause>) {
        if self.auth.is_some() {
            cx.emit(Event::Unregistered { bearer: Bearer::Radio, cause });
        }
        let Self { failures, retry_at, has_left, .. } = *self;
        *self = Self { failures, retry_at, has_left, ..Self::default() };
    }

    pub(super) fn stop(&mut self, cx: &mut Context) {
        self.lose(cx, None);
        self.retry_at = None;
    }

    pub(super) fn handle_challenge(&mut self, cx: &mut Context, challenge: Challenge) {
        self.proving = Some(cx.ask_module(CryptoTask::AnswerChallenge(challenge.clone())));
        self.challenge = Some((challenge, None));
    }

    pub(super) fn handle_registered(&mut self, cx: &mut Context, confirmation: Option<Vec<u8>>) {
        match (self.challenge.take(), confirmation) {
            _ if self.has_left => {}
            (Some((challenge, None)), Some(code)) => {
                self.confirming = Some(cx.ask_module(CryptoTask::ConfirmSystem(challenge, code)));
            }
            (None, _) if self.auth.is_some() => {}
            (None | Some((_, Some(CryptoError::NoKey))), _) if !cx.settings.require_mutual => {
                self.succeed(cx, Auth::None);
            }
            _ => self.distrust(cx, RegistrationFailure::ServerNotAuthentic, "no proof came".into()),
        }
    }

    pub(super) fn handle_unregistered(&mut self, cx: &mut Context, cause: Option<Cause>) {
        let was_registered = self.auth.is_some();
        let our_refusal = self.challenge.take().and_then(|(_, refusal)| refusal);
        self.lose(cx, cause);
        let detail = cause.map_or("refused".into(), |cause| cause.to_string());
        match (cause, our_refusal) {
            (None | Some(Cause::RegisterAgain | Cause::NetworkFailure), _) if was_registered => {
                self.retry_later(cx);
            }
            _ if was_registered => {}
            // The challenge on the other bearer may simply have overtaken this one.
            (_, Some(CryptoError::OutOfSequence)) if self.failures == 0 => self.retry_later(cx),
            (_, Some(error)) => self.fail(cx, RegistrationFailure::of(&error), error.to_string()),
            (Some(Cause::AuthenticationRejected), _) => {
                self.fail(cx, RegistrationFailure::Credentials, detail);
            }
            (Some(Cause::IllegalUser), _) => {
                self.fail(cx, RegistrationFailure::UnknownUser, detail)
            }
            _ => self.fail(cx, RegistrationFailure::Unreachable, detail),
        }
    }

    pub(super) fn handle_reply(&mut self, cx: &mut Context, ticket: Ticket, reply: &Reply) {
        if self.proving.take_if(|proving| *proving == ticket).is_some() {
            if let Some((_, refusal)) = &mut self.challenge {
                *refusal = reply.clone().err();
            }
            command(cx, RadioCommand::Proof(reply.clone().ok()));
        } else if self.confirming.take_if(|confirming| *confirming == ticket).is_some() {
            match reply {
                Ok(_) => self.succeed(cx, Auth::Mutual),
                Err(error) => self.distrust(cx, RegistrationFailure::of(error), error.to_string()),
            }
        }
    }

    pub(super) fn is_confirming(&self) -> bool {
        self.confirming.is_some()
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        self.retry_at
    }

    fn succeed(&mut self, cx: &mut Context, auth: Auth) {
        (self.auth, self.failures, self.retry_at) = (Some(auth), 0, None);
        cx.emit(Event::Registered { bearer: Bearer::Radio, auth, name: None });
    }

    /// The module is on a network that has not proved itself, so take it off.
    fn distrust(&mut self, cx: &mut Context, reason: RegistrationFailure, detail: String) {
        command(cx, RadioCommand::Deregister);
        self.has_left = true;
        self.lose(cx, None);
        self.fail(cx, reason, detail);
    }

    fn fail(&mut self, cx: &mut Context, reason: RegistrationFailure, detail: String) {
        cx.emit(Event::RegistrationFailed { bearer: Bearer::Radio, reason, detail });
        if !reason.is_final() {
            self.retry_later(cx);
        }
    }

    fn retry_later(&mut self, cx: &mut Context) {
        let wait = cx.jittered(doubled(FIRST_RETRY, self.failures, LONGEST_RETRY));
        self.failures = self.failures.saturating_add(1);
        self.retry_at = Some(cx.after(wait));
    }
}
