//! Registering on the ePDT network, through the same crypto module as on cellular (13.1.2).

use std::time::{Duration, Instant};

use epoc_crypto::CryptoError;
use epoc_wire::{Cause, Challenge, radio::RadioCommand};

use crate::{
    context::Context,
    crypto::{CryptoTask, Reply},
    event::{Auth, Bearer, Event, RegistrationFailure},
    io::Ticket,
    time::{backoff, rejection_backoff},
};

const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Attachment {
    state: AttachState,
    /// Separate from the state, since the network may challenge us in any state.
    challenge: ChallengeState,
    retry_at: Option<Instant>,
    failures: u32,
    has_attached: bool,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum AttachState {
    /// Not on the network. The radio module reports when that changes.
    #[default]
    Detached,
    /// The network has accepted us, and the crypto module is checking its proof.
    Confirming(Ticket),
    /// `reconfirming` is set while the crypto module checks the proof of a later registration.
    Attached { auth: Auth, reconfirming: Option<Ticket> },
    /// The network did not prove itself, so we de-registered. A `Registered` that still comes is ignored.
    Rejected,
}

#[derive(Default)]
enum ChallengeState {
    #[default]
    None,
    /// The crypto module is computing our proof.
    Proving(Challenge, Ticket),
    /// As `Proving`, but `Registered` has come already. The radio module still waits for the proof.
    ProvingLate(Ticket),
    /// The radio module has our proof.
    Answered(Challenge),
    /// The crypto module gave no proof, for this reason.
    Refused(CryptoError),
}

impl Attachment {
    /// Set while we are registered.
    pub(super) fn auth(&self) -> Option<Auth> {
        match self.state {
            AttachState::Attached { auth, .. } => Some(auth),
            _ => None,
        }
    }

    pub(super) fn is_confirming(&self) -> bool {
        matches!(self.state, AttachState::Confirming(_))
    }

    pub(super) fn retry_at(&self) -> Option<Instant> {
        self.retry_at
    }

    pub(super) fn register(&mut self, cx: &mut Context) {
        if self.state == AttachState::Rejected {
            self.state = AttachState::Detached;
        }
        self.retry_at = None;
        cx.radio(RadioCommand::Register { number: cx.settings.number, group: cx.working_group });
    }

    /// We are off the network. A retry that is planned still happens.
    pub(super) fn detach(&mut self, cx: &mut Context, cause: Option<Cause>) {
        if self.auth().is_some() {
            cx.emit(Event::Unregistered { bearer: Bearer::Radio, cause });
        }
        if self.state != AttachState::Rejected {
            self.state = AttachState::Detached;
        }
        self.challenge = ChallengeState::None;
    }

    pub(super) fn stop(&mut self, cx: &mut Context) {
        self.detach(cx, None);
        self.retry_at = None;
    }

    pub(super) fn handle_challenge(&mut self, cx: &mut Context, challenge: Challenge) {
        let ticket = cx.ask_module(CryptoTask::AnswerChallenge(challenge.clone()));
        self.challenge = ChallengeState::Proving(challenge, ticket);
    }

    pub(super) fn handle_registered(&mut self, cx: &mut Context, confirmation: Option<Vec<u8>>) {
        match (self.take_challenge(), confirmation) {
            _ if self.state == AttachState::Rejected => {}
            (Some(Ok(challenge)), Some(code)) => {
                let ticket = cx.ask_module(CryptoTask::ConfirmSystem(challenge, code));
                self.state = match self.auth() {
                    Some(auth) => AttachState::Attached { auth, reconfirming: Some(ticket) },
                    None => AttachState::Confirming(ticket),
                };
            }
            (None, _) if self.auth().is_some() => {}
            (None | Some(Err(CryptoError::NoKey)), _) if !cx.settings.require_mutual => {
                self.attach(cx, Auth::None, self.confirmation_ticket());
            }
            _ => self.reject(cx, RegistrationFailure::ServerNotAuthentic, "no proof came".into()),
        }
    }

    pub(super) fn handle_unregistered(&mut self, cx: &mut Context, cause: Option<Cause>) {
        let was_registered = self.auth().is_some();
        let our_refusal = self.take_challenge().and_then(Result::err);
        self.detach(cx, cause);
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
        match &self.challenge {
            ChallengeState::Proving(challenge, proving) if *proving == ticket => {
                self.challenge = match reply {
                    Ok(_) => ChallengeState::Answered(challenge.clone()),
                    Err(error) => ChallengeState::Refused(error.clone()),
                };
                cx.radio(RadioCommand::Proof(reply.clone().ok()));
            }
            ChallengeState::ProvingLate(proving) if *proving == ticket => {
                self.challenge = ChallengeState::None;
                cx.radio(RadioCommand::Proof(reply.clone().ok()));
            }
            _ if self.confirmation_ticket() == Some(ticket) => match reply {
                Ok(_) => self.attach(cx, Auth::Mutual, None),
                Err(error) => self.reject(cx, RegistrationFailure::of(error), error.to_string()),
            },
            _ => {}
        }
    }

    /// Ends the challenge. Returns it, or the error with which the crypto module refused it.
    fn take_challenge(&mut self) -> Option<Result<Challenge, CryptoError>> {
        let (next, result) = match std::mem::take(&mut self.challenge) {
            ChallengeState::Proving(challenge, ticket) => {
                (ChallengeState::ProvingLate(ticket), Some(Ok(challenge)))
            }
            ChallengeState::Answered(challenge) => (ChallengeState::None, Some(Ok(challenge))),
            ChallengeState::Refused(error) => (ChallengeState::None, Some(Err(error))),
            other => (other, None),
        };
        self.challenge = next;
        result
    }

    fn confirmation_ticket(&self) -> Option<Ticket> {
        match self.state {
            AttachState::Confirming(ticket) => Some(ticket),
            AttachState::Attached { reconfirming, .. } => reconfirming,
            AttachState::Detached | AttachState::Rejected => None,
        }
    }

    fn attach(&mut self, cx: &mut Context, auth: Auth, reconfirming: Option<Ticket>) {
        self.state = AttachState::Attached { auth, reconfirming };
        (self.failures, self.retry_at, self.has_attached) = (0, None, true);
        cx.emit(Event::Registered { bearer: Bearer::Radio, auth, name: None });
    }

    /// Takes the radio module off a network that has not proved itself.
    fn reject(&mut self, cx: &mut Context, reason: RegistrationFailure, detail: String) {
        cx.radio(RadioCommand::Deregister);
        self.detach(cx, None);
        self.state = AttachState::Rejected;
        self.fail(cx, reason, detail);
    }

    fn fail(&mut self, cx: &mut Context, reason: RegistrationFailure, detail: String) {
        cx.emit(Event::RegistrationFailed { bearer: Bearer::Radio, reason, detail });
        if !reason.is_rejection() {
            self.retry_later(cx);
        } else if self.has_attached {
            self.retry_at = Some(cx.now + cx.jittered(rejection_backoff(self.failures)));
            self.failures = self.failures.saturating_add(1);
        }
    }

    fn retry_later(&mut self, cx: &mut Context) {
        let wait = cx.jittered(backoff(FIRST_RETRY, self.failures, LONGEST_RETRY));
        self.failures = self.failures.saturating_add(1);
        self.retry_at = Some(cx.after(wait));
    }
}
