use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use epoc_crypto::{CryptoError, CryptoModule, Scope, SoftwareModule};
use epoc_wire::{Challenge, ControlOrder};

/// The software module as a card that can be pulled out.
pub struct Card {
    module: SoftwareModule,
    absent: AtomicBool,
}

impl Card {
    pub(crate) fn new(module: SoftwareModule) -> Arc<Self> {
        Arc::new(Self { module, absent: AtomicBool::new(false) })
    }

    /// Pulls it out, or puts it back.
    pub fn set_absent(&self, absent: bool) {
        self.absent.store(absent, Ordering::Relaxed);
    }

    fn module(&self) -> Result<&SoftwareModule, CryptoError> {
        if self.absent.load(Ordering::Relaxed) {
            Err(CryptoError::Absent)
        } else {
            Ok(&self.module)
        }
    }
}

impl CryptoModule for Card {
    fn answer_challenge(&self, challenge: &Challenge) -> Result<Vec<u8>, CryptoError> {
        self.module()?.answer_challenge(challenge)
    }

    fn confirm_system(&self, challenge: &Challenge, code: &[u8]) -> Result<(), CryptoError> {
        self.module()?.confirm_system(challenge, code)
    }

    fn check_token(&self, order: ControlOrder, token: &[u8]) -> Result<(), CryptoError> {
        self.module()?.check_token(order, token)
    }

    fn erase(&self) -> Result<(), CryptoError> {
        self.module()?.erase()
    }

    fn has_key(&self, scope: Scope) -> Result<bool, CryptoError> {
        self.module()?.has_key(scope)
    }

    fn protect(&self, scope: Scope, clear: &[u8], sealed: &mut Vec<u8>) -> Result<(), CryptoError> {
        self.module()?.protect(scope, clear, sealed)
    }

    fn open(&self, scope: Scope, sealed: &[u8], clear: &mut Vec<u8>) -> Result<(), CryptoError> {
        self.module()?.open(scope, sealed, clear)
    }

    fn memory(&self) -> Vec<u8> {
        self.module.memory()
    }

    fn restore(&self, memory: &[u8]) -> Result<(), CryptoError> {
        self.module()?.restore(memory)
    }
}
