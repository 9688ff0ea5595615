//! The client's side of SASL.

mod answer;
mod digest;
mod scram;
#[cfg(test)]
mod tests;

pub(crate) use self::scram::KeyDerivation;
use self::{answer::Answer, scram::Scram};
use crate::{Mechanism, Settings, error::ConnectionError};

/// The state of one SASL exchange.
pub(crate) enum Sasl {
    /// DIGEST-MD5 waits for the challenge. The value is our nonce.
    Digest(String),
    Scram(Scram),
    /// We have sent our proof. The value is the proof that the server must send.
    AwaitingProof(String),
    /// No more proof is needed from the server.
    Complete,
}

pub(crate) enum Step {
    Respond(Vec<u8>),
    /// [`Sasl::handle_key`] takes the result.
    Derive(KeyDerivation),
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
                (Self::Complete, format!("\0{}\0{}", settings.user, settings.password.0))
            }
        }
    }

    pub(crate) fn handle_challenge(
        &mut self,
        settings: &Settings,
        challenge: &str,
    ) -> Result<Step, ConnectionError> {
        match self {
            Self::Digest(nonce) => {
                let answer = digest::answer(settings, "xmpp", nonce, challenge)?;
                Ok(Step::Respond(self.await_proof(answer)))
            }
            Self::Scram(scram) => {
                scram.handle_challenge(&settings.password.0, challenge).map(Step::Derive)
            }
            // RFC 3920 sends the server's proof in a final challenge, and RFC 6120 in `<success>`.
            Self::AwaitingProof(_) => {
                self.handle_success(challenge)?;
                *self = Self::Complete;
                Ok(Step::Respond(Vec::new()))
            }
            Self::Complete => Err(ConnectionError::Challenge("is one too many")),
        }
    }

    /// Returns the response, unless no key was asked for.
    pub(crate) fn handle_key(&mut self, key: &[u8]) -> Option<Vec<u8>> {
        let Self::Scram(scram) = self else { return None };
        let answer = scram.answer(key)?;
        Some(self.await_proof(answer))
    }

    pub(crate) fn handle_success(&self, data: &str) -> Result<(), ConnectionError> {
        match self {
            Self::Complete => Ok(()),
            Self::AwaitingProof(proof) if data.split(',').any(|field| field.trim() == proof) => {
                Ok(())
            }
            _ => Err(ConnectionError::NotAuthentic),
        }
    }

    fn await_proof(&mut self, Answer { response, proof }: Answer) -> Vec<u8> {
        *self = Self::AwaitingProof(proof);
        response.into_bytes()
    }
}
