//! Digest and mutual authentication (9.2.1, 13.2).

use std::collections::VecDeque;

use epoc_wire::{
    Cause, Number,
    sip::{Algorithm, Credentials, DigestChallenge, Extension, Method, Request, Response, Service},
};

use super::{Cellular, refusal};
use crate::{Authentication, network::Network};

/// How many unanswered challenges of each kind stay valid for one terminal.
const MAX_PENDING: usize = 8;
/// `AuthResult`: the challenge was genuine, but out of sequence.
const OUT_OF_SEQUENCE: u8 = 1;

/// How a REGISTER was authenticated.
pub(super) struct AuthOutcome {
    pub(super) auth: Authentication,
    /// `TSConfCode`.
    pub(super) confirmation: Option<Vec<u8>>,
}

impl Cellular {
    /// Authenticates a REGISTER. The error is the challenge or the rejection to send.
    pub(super) fn authenticate(
        &mut self,
        net: &mut Network,
        user: Number,
        request: &Request,
    ) -> Result<AuthOutcome, Response> {
        let wanted = net.cx.scenario.authentication;
        let has_module = request.headers.extension().integer("SecDev") == Some(1_u8);
        if wanted == Authentication::Mutual
            && has_module
            && let Some(outcome) = self.check_mutual(net, user, request)
        {
            return outcome.map(|code| AuthOutcome { auth: wanted, confirmation: Some(code) });
        }
        if wanted == Authentication::None {
            return Ok(AuthOutcome { auth: wanted, confirmation: None });
        }
        self.check_digest(net, user, request)?;
        Ok(AuthOutcome { auth: Authentication::Digest, confirmation: None })
    }

    /// The error is a 401 to a REGISTER, a 407 to anything else, or a refusal.
    pub(super) fn check_digest(
        &mut self,
        net: &mut Network,
        user: Number,
        request: &Request,
    ) -> Result<(), Response> {
        let password = net.cx.roster.user(user).and_then(|user| user.password.as_ref());
        let password = password.ok_or_else(|| rejection(request))?;
        let algorithm = Algorithm::from_name(&net.cx.scenario.digest_algorithm).unwrap_or_default();
        let nonces = &mut self.terminals.entry(user).or_default().nonces;
        let proxy = request.method != Method::Register;
        let offered =
            Credentials::all_in(request).into_iter().find(|it| it.challenge.proxy == proxy);
        let is_right = offered.as_ref().is_some_and(|credentials| {
            credentials.username == user.as_str()
                && credentials.challenge.algorithm == algorithm
                && credentials.verify(request, &password.0)
        });
        if offered.is_some_and(|credentials| nonces.contains(&credentials.challenge.nonce)) {
            return if is_right { Ok(()) } else { Err(rejection(request)) };
        }
        let nonce = format!("{:032x}", net.cx.random.u128(..));
        remember(nonces, nonce.clone());
        let realm = self.addresses.sip.ip().to_string();
        let challenge = DigestChallenge {
            proxy,
            algorithm,
            stale: is_right,
            ..DigestChallenge::new(realm, nonce)
        };
        let response = match proxy {
            true => request.response(407),
            false => request.response(401).with_extension(&auth_type(1)),
        };
        Err(response.with_challenge(&challenge))
    }

    /// Runs mutual authentication. Returns `None` if the user has no key or the centre is
    /// disconnected, and the caller then falls back to digest (6 b).
    fn check_mutual(
        &mut self,
        net: &mut Network,
        user: Number,
        request: &Request,
    ) -> Option<Result<Vec<u8>, Response>> {
        let extension = request.headers.extension();
        let pending = &mut self.terminals.entry(user).or_default().challenges;
        match (extension.hex("MSAuthCode"), extension.integer::<u8>("AuthResult"), pending.back()) {
            (_, _, None) | (None, None | Some(0), _) => {}
            (None, Some(OUT_OF_SEQUENCE), Some(latest)) => net.centre.resynchronise(user, latest),
            (None, Some(_), _) => return Some(Err(rejection(request))),
            (Some(proof), ..) => {
                let code =
                    pending.iter().find_map(|issued| net.centre.verify(user, issued, &proof));
                pending.clear();
                return Some(code.ok_or_else(|| rejection(request)));
            }
        }
        let issued = net.centre.issue(net.cx.roster.user(user)?, &mut net.cx.random).ok()?;
        let extension = auth_type(2).with_challenge(issued.challenge(), false);
        remember(pending, issued);
        Some(Err(request.response(401).with_extension(&extension)))
    }
}

fn auth_type(value: u8) -> Extension {
    Extension::new(Service::Register).with("AuthType", value)
}

fn rejection(request: &Request) -> Response {
    let service = request.headers.extension().service().unwrap_or(Service::Register);
    refusal(request, 403, service, Cause::AuthenticationRejected)
}

fn remember<T>(pending: &mut VecDeque<T>, challenge: T) {
    if pending.len() == MAX_PENDING {
        pending.pop_front();
    }
    pending.push_back(challenge);
}
