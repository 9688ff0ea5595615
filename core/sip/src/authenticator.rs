use std::{collections::VecDeque, fmt};

use epoc_wire::sip::{Credentials, DigestChallenge, Request, Response};
use fastrand::Rng;

use crate::ids::random_text;

/// The most challenges that are answered for one request.
const MAX_ROUNDS: u8 = 5;
/// How many recent answers are kept, to count the challenge rounds and the uses of each nonce.
const MAX_ANSWERS: usize = 128;

/// Answers the digest challenges to one account's requests, any number of them at a time.
pub struct Authenticator {
    username: String,
    password: Option<String>,
    rng: Rng,
    /// The latest first.
    answers: VecDeque<Answer>,
}

struct Answer {
    nonce: String,
    count: u32,
    /// The header's whole value, which identifies the request that carried this answer.
    credentials: String,
    history: History,
}

/// The challenges that led to one request.
#[derive(Clone, Copy, Default)]
struct History {
    rounds: u8,
    /// One of them had a new nonce, and did not call the old one stale.
    has_new_nonce: bool,
}

/// Why a challenge cannot be answered.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum AuthError {
    /// The request already had credentials for this realm, and the new challenge is not `stale`. It has
    /// the same nonce, or is the second with a new one.
    #[error("the server rejected the credentials: check the number and the password")]
    Rejected,
    /// There is a challenge, and no password.
    #[error("the server asks for a password, and none is set")]
    NoPassword,
    /// There is no digest challenge with an algorithm that we know.
    #[error("the server asks for a kind of authentication other than digest with MD5 or SHA-256")]
    UnknownScheme,
    /// The server keeps sending stale challenges, or challenges for new realms. The password may be right.
    #[error("the server challenged one request more than {MAX_ROUNDS} times")]
    TooManyChallenges,
}

impl Authenticator {
    /// An authenticator for this account.
    pub fn new(username: impl Into<String>, password: Option<String>, rng: Rng) -> Self {
        Self { username: username.into(), password, rng, answers: VecDeque::new() }
    }

    /// Builds the retry of a `request` that got this 401 or 407. It has the next CSeq, and
    /// credentials for every realm that has sent a challenge so far.
    ///
    /// The caller may add headers, but must not change the Request-URI or the body: the digest covers them.
    pub fn answer(&mut self, request: &Request, response: &Response) -> Result<Request, AuthError> {
        let mut challenges = DigestChallenge::strongest_in(response);
        if challenges.is_empty() {
            return Err(AuthError::UnknownScheme);
        }
        let password = self.password.as_deref().ok_or(AuthError::NoPassword)?;
        let before = self.history_of(request);
        let mut history = History { rounds: before.rounds + 1, ..before };
        for sent in Credentials::all_in(request) {
            match challenges.iter().find(|challenge| challenge.same_realm(&sent.challenge)) {
                Some(again) if again.stale => {}
                // A server that has restarted does not know our nonce, so it cannot call it stale.
                Some(again) if again.nonce != sent.challenge.nonce && !before.has_new_nonce => {
                    history.has_new_nonce = true;
                }
                Some(_) => return Err(AuthError::Rejected),
                None => challenges.push(sent.challenge),
            }
        }
        if history.rounds > MAX_ROUNDS {
            return Err(AuthError::TooManyChallenges);
        }

        let mut next = request.clone();
        next.set_cseq(request.cseq().saturating_add(1));
        Credentials::HEADERS.iter().for_each(|name| next.headers.remove(name));
        for challenge in challenges {
            let last_use = self.answers.iter().find(|answer| answer.nonce == challenge.nonce);
            let count = last_use.map_or(1, |answer| answer.count.saturating_add(1));
            let cnonce = random_text(&mut self.rng, 12);
            let credentials = challenge.answer(&next, &self.username, password, count, &cnonce);
            credentials.add_to(&mut next);
            self.answers.truncate(MAX_ANSWERS - 1);
            let credentials = credentials.to_string();
            self.answers.push_front(Answer { nonce: challenge.nonce, count, credentials, history });
        }
        Ok(next)
    }

    fn history_of(&self, request: &Request) -> History {
        Credentials::HEADERS
            .iter()
            .flat_map(|name| request.headers.all(name))
            .find_map(|sent| self.answers.iter().find(|answer| answer.credentials == sent))
            .map(|answer| answer.history)
            .unwrap_or_default()
    }
}

/// Leaves out the password.
impl fmt::Debug for Authenticator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Authenticator").field("username", &self.username).finish_non_exhaustive()
    }
}
