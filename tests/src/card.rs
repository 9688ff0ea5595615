use std::sync::{
    Arc, Mutex, PoisonError,
    atomic::{AtomicBool, Ordering},
};

use epoc_crypto::{CryptoError, CryptoModule, Scope, SoftwareModule};
use epoc_wire::{Challenge, ControlOrder};

/// The software module as a card with no storage of its own, which can break or be pulled out.
pub struct Card {
    module: SoftwareModule,
    /// Its memory at power-on.
    blank: Vec<u8>,
    absent: AtomicBool,
    fault: Mutex<Option<CardFault>>,
}

/// What a broken [`Card`] does with every call.
#[derive(Debug, Clone, Copy)]
pub enum CardFault {
    /// It returns an error.
    Fails,
    /// Its driver panics.
    Panics,
}

impl Card {
    pub(crate) fn new(module: SoftwareModule) -> Arc<Self> {
        let (blank, absent, fault) = (module.memory(), AtomicBool::new(false), Mutex::new(None));
        Arc::new(Self { module, blank, absent, fault })
    }

    /// Pulls it out, which makes it forget its counters, or puts it back.
    pub fn set_absent(&self, absent: bool) {
        if absent {
            self.module.restore(&self.blank).expect("it reads its own memory");
        }
        self.absent.store(absent, Ordering::Relaxed);
    }

    /// Breaks it, or mends it.
    pub fn set_fault(&self, fault: Option<CardFault>) {
        *self.fault.lock().unwrap_or_else(PoisonError::into_inner) = fault;
    }

    fn module(&self) -> Result<&SoftwareModule, CryptoError> {
        let fault = *self.fault.lock().unwrap_or_else(PoisonError::into_inner);
        match fault {
            _ if self.absent.load(Ordering::Relaxed) => Err(CryptoError::Absent),
            Some(CardFault::Fails) => Err(CryptoError::Failed("bus error".into())),
            Some(CardFault::Panics) => panic!("the card's driver has a bug"),
            None => Ok(&self.module),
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
