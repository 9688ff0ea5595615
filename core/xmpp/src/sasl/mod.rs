//! The client's side of SASL.

mod digest;
mod scram;
#[cfg(test)]
mod tests;

use self::scram::Scram;
use crate::{Settings, fault::Fault};

/// A way to log in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mechanism {
    /// RFC 2831, which 5.1.1 recommends.
    DigestMd5,
    /// RFC 7677.
    ScramSha256,
    /// RFC 5802.
    ScramSha1,
    /// RFC 4616. It shows the server the password, so it is used only under TLS.
    Plain,
}

/// Sums that are too slow for the engine's lock.
pub(crate) type Work = Box<dyn FnOnce() -> Vec<u8> + Send>;

/// One exchange.
pub(crate) enum Sasl {
    /// With our nonce.
    Digest(String),
    Scram(Scram),
    /// We have proved ourselves, and the server must say this.
    Answered(String),
    /// Nothing more is asked of the server.
    Satisfied,
}

pub(crate) enum Step {
    Respond(Vec<u8>),
    /// [`Sasl::handle_key`] takes the result.
    Derive(Work),
}

impl Mechanism {
    /// All of them, in the order in which they are preferred by default.
    pub const ALL: [Self; 4] = [Self::DigestMd5, Self::ScramSha256, Self::ScramSha1, Self::Plain];

    /// Its name in SASL.
    pub fn name(self) -> &'static str {
        match self {
            Self::DigestMd5 => "DIGEST-MD5",
            Self::ScramSha256 => "SCRAM-SHA-256",
            Self::ScramSha1 => "SCRAM-SHA-1",
            Self::Plain => "PLAIN",
        }
    }

    pub(crate) fn is_usable(self, settings: &Settings, is_secure: bool) -> bool {
        match self {
            Self::DigestMd5 => true,
            // RFC 5802, 2.2 asks this of whoever lacks SASLprep's tables.
            Self::ScramSha256 | Self::ScramSha1 => settings.password.0.is_ascii(),
            Self::Plain => is_secure,
        }
    }
}

impl Sasl {
    /// Also returns the initial response, which may be empty.
    pub(crate) fn start(mechanism: Mechanism, settings: &Settings, nonce: &str) -> (Self, String) {
        let scram = |hash| {
            let scram = Scram::new(hash, &settings.user, nonce);
            let first = scram.first_message();
            (Self::Scram(scram), first)
        };
        match mechanism {
            Mechanism::DigestMd5 => (Self::Digest(nonce.into()), String::new()),
            Mechanism::ScramSha256 => scram(scram::SHA_256),
            Mechanism::ScramSha1 => scram(scram::SHA_1),
            Mechanism::Plain => {
                (Self::Satisfied, format!("\0{}\0{}", settings.user, settings.password.0))
            }
        }
    }

    pub(crate) fn handle_challenge(
        &mut self,
        settings: &Settings,
        challenge: &str,
    ) -> Result<Step, Fault> {
        match self {
            Self::Digest(nonce) => {
                let answer = digest::answer(settings, "xmpp", nonce, challenge)?;
                Ok(Step::Respond(self.await_proof(answer)))
            }
            Self::Scram(scram) => {
                scram.handle_challenge(&settings.password.0, challenge).map(Step::Derive)
            }
            // RFC 3920 has the proof in a last challenge, and RFC 6120 in the success.
            Self::Answered(_) => {
                self.handle_success(challenge)?;
                *self = Self::Satisfied;
                Ok(Step::Respond(Vec::new()))
            }
            Self::Satisfied => Err(Fault::Challenge("is one too many")),
        }
    }

    /// Returns the response, unless no key was asked for.
    pub(crate) fn handle_key(&mut self, key: &[u8]) -> Option<Vec<u8>> {
        let Self::Scram(scram) = self else { return None };
        let answer = scram.answer(key)?;
        Some(self.await_proof(answer))
    }

    pub(crate) fn handle_success(&self, data: &str) -> Result<(), Fault> {
        match self {
            Self::Satisfied => Ok(()),
            Self::Answered(proof) if data.split(',').any(|field| field.trim() == proof) => Ok(()),
            _ => Err(Fault::NotAuthentic),
        }
    }

    fn await_proof(&mut self, Answer { response, proof }: Answer) -> Vec<u8> {
        *self = Self::Answered(proof);
        response.into_bytes()
    }
}

/// Our proof, and the one that the server must give in return.
struct Answer {
    response: String,
    proof: String,
}
