use epoc_wire::{Challenge, ControlOrder, Number};

/// The crypto module of clause 13.2. Keys never cross this interface.
///
/// Calls may block, fail or panic: the terminal makes them outside its signalling thread and
/// reports the failure. Voice is encrypted and decrypted on a different thread from all other calls.
/// Such a call fails after 500 ms, and the next may then come from a new thread.
pub trait CryptoModule: Send + Sync + 'static {
    /// Messages 7 and 8: checks the network's code, then its sequence number, and returns `MSAuthCode`.
    fn answer_challenge(&self, challenge: &Challenge) -> Result<Vec<u8>, CryptoError>;

    /// Messages 13 and 14: checks the `TSConfCode` that ends the exchange begun by `challenge`.
    fn confirm_system(&self, challenge: &Challenge, code: &[u8]) -> Result<(), CryptoError>;

    /// Checks the token of a stun, kill or revive, and marks it as used.
    fn check_token(&self, order: ControlOrder, token: &[u8]) -> Result<(), CryptoError>;

    /// Destroys every key permanently.
    fn erase(&self) -> Result<(), CryptoError>;

    /// Whether the module has a key to encrypt and decrypt in `scope`.
    fn has_key(&self, _scope: Scope) -> Result<bool, CryptoError> {
        Ok(false)
    }

    /// Encrypts a voice packet or a message, appending the result to `sealed`.
    fn protect(
        &self,
        _scope: Scope,
        _clear: &[u8],
        _sealed: &mut Vec<u8>,
    ) -> Result<(), CryptoError> {
        Err(CryptoError::NoKey)
    }

    /// Checks and decrypts what another terminal protected, appending the result to `clear`.
    fn open(&self, _scope: Scope, _sealed: &[u8], _clear: &mut Vec<u8>) -> Result<(), CryptoError> {
        Err(CryptoError::NoKey)
    }

    /// For a module with no storage of its own: its counters, never a key.
    ///
    /// The terminal stores them whenever they change, before it acts on the answer that changed them.
    fn memory(&self) -> Vec<u8> {
        Vec::new()
    }

    /// Gives the module its last stored [`memory`](Self::memory). It is called at start, and after
    /// a call has returned [`Absent`](CryptoError::Absent).
    fn restore(&self, _memory: &[u8]) -> Result<(), CryptoError> {
        Ok(())
    }
}

/// What is being encrypted end to end, and for whom (13.3).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scope {
    /// The voice of a call.
    Voice {
        /// The call's group; for ambient listening, the dispatcher.
        group: Number,
    },
    /// A text or status message.
    Message {
        /// Its sender.
        from: Number,
        /// The person or group that it is for.
        to: Number,
    },
}

/// Why a call to a [`CryptoModule`] failed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CryptoError {
    /// A code, token or packet is forged or damaged.
    #[error("not authentic")]
    NotAuthentic,
    /// A genuine challenge or packet has been seen before, or is too far ahead.
    #[error("out of sequence, or replayed")]
    OutOfSequence,
    /// It holds no key for this, or has been erased.
    #[error("the crypto module holds no key for this")]
    NoKey,
    /// The hardware module has been removed.
    #[error("the crypto module is absent: put the card back")]
    Absent,
    /// Any other failure, with the module's own message. The message must hold no secret.
    #[error("the crypto module failed: {0}")]
    Failed(String),
}
