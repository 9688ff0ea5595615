//! The client's side of SASL.

mod answer;
mod digest;
mod scram;
#[cfg(test)]
mod tests;

pub(crate) use self::scram::Work;
use self::{answer::Answer, scram::Scram};
use crate::{Mechanism, Settings, fault::Fault};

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
