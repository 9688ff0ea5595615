//! One call of the crypto module, as a task that the driver runs outside the engine (13.2).

use std::{
    fmt,
    panic::{AssertUnwindSafe, catch_unwind},
};

use epoc_crypto::{CryptoError, CryptoModule, Scope};
use epoc_wire::{Challenge, ControlOrder};

/// A proof, or encrypted or decrypted bytes. It is empty if the task only checks something.
pub(crate) type Reply = Result<Vec<u8>, CryptoError>;

/// One call of a [`CryptoModule`] method.
#[allow(missing_docs, reason = "each variant is the method of the same name")]
pub enum CryptoTask {
    Restore(Vec<u8>),
    AnswerChallenge(Challenge),
    ConfirmSystem(Challenge, Vec<u8>),
    CheckToken(ControlOrder, Vec<u8>),
    Erase,
    HasKey(Scope),
    Protect(Scope, Vec<u8>),
    Open(Scope, Vec<u8>),
}

/// The result of a [`CryptoTask`].
pub struct CryptoAnswer {
    pub(crate) reply: Reply,
    /// The module's counters after the call, unless reading them panicked.
    pub(crate) memory: Option<Vec<u8>>,
}

impl CryptoTask {
    /// Makes the call, and blocks for as long as the module does.
    pub fn run(&self, module: &dyn CryptoModule) -> CryptoAnswer {
        let reply = catch_unwind(AssertUnwindSafe(|| self.call(module)))
            .unwrap_or_else(|_| Err(CryptoError::Failed("it panicked".into())));
        CryptoAnswer { reply, memory: catch_unwind(AssertUnwindSafe(|| module.memory())).ok() }
    }

    fn call(&self, module: &dyn CryptoModule) -> Reply {
        let mut bytes = Vec::new();
        match self {
            Self::Restore(memory) => module.restore(memory)?,
            Self::AnswerChallenge(challenge) => bytes = module.answer_challenge(challenge)?,
            Self::ConfirmSystem(challenge, code) => module.confirm_system(challenge, code)?,
            Self::CheckToken(order, token) => module.check_token(*order, token)?,
            Self::Erase => module.erase()?,
            Self::HasKey(scope) => {
                module.has_key(*scope)?.then_some(()).ok_or(CryptoError::NoKey)?
            }
            Self::Protect(scope, clear) => module.protect(*scope, clear, &mut bytes)?,
            Self::Open(scope, sealed) => module.open(*scope, sealed, &mut bytes)?,
        }
        Ok(bytes)
    }
}

impl CryptoAnswer {
    /// The answer to a task that could not be run.
    pub fn failed(why: impl Into<String>) -> Self {
        Self { reply: Err(CryptoError::Failed(why.into())), memory: None }
    }
}

impl fmt::Debug for CryptoTask {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("CryptoTask(..)")
    }
}

impl fmt::Debug for CryptoAnswer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("CryptoAnswer").field(&self.reply.as_ref().map(drop)).finish()
    }
}
