use std::sync::{
    Arc, Mutex, PoisonError,
    atomic::{AtomicBool, Ordering},
};

use epoc_crypto::{CryptoError, CryptoModule, Scope, SoftwareModule};
use epoc_wire::{Challenge, ControlOrder};

/// A crypto module with no storage of its own, which a test can break or remove.
pub struct FakeCryptoModule {
    module: SoftwareModule,
    /// The module's memory at power-on.
    initial_memory: Vec<u8>,
    absent: AtomicBool,
    fault: Mutex<Option<CryptoFault>>,
}

/// How a broken [`FakeCryptoModule`] responds to every call.
#[derive(Debug, Clone, Copy)]
pub enum CryptoFault {
    /// It returns an error.
    Fails,
    /// Its driver panics.
    Panics,
    /// It never returns. The engine's tasks wait until the fault is cleared, and the media pipeline
    /// gets the watchdog's error.
    Hangs,
}

impl FakeCryptoModule {
    pub(crate) fn new(module: SoftwareModule) -> Arc<Self> {
        let (initial_memory, absent, fault) =
            (module.memory(), AtomicBool::new(false), Mutex::new(None));
        Arc::new(Self { module, initial_memory, absent, fault })
    }

    /// Removes or reinserts the module. A removed module loses its counters.
    pub fn set_absent(&self, absent: bool) {
        if absent {
            self.module.restore(&self.initial_memory).expect("it reads its own memory");
        }
        self.absent.store(absent, Ordering::Relaxed);
    }

    /// Sets or clears the module's fault.
    pub fn set_fault(&self, fault: Option<CryptoFault>) {
        *self.fault.lock().unwrap_or_else(PoisonError::into_inner) = fault;
    }

    pub(crate) fn is_hung(&self) -> bool {
        matches!(self.fault(), Some(CryptoFault::Hangs))
    }

    fn fault(&self) -> Option<CryptoFault> {
        *self.fault.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn module(&self) -> Result<&SoftwareModule, CryptoError> {
        match self.fault() {
            _ if self.absent.load(Ordering::Relaxed) => Err(CryptoError::Absent),
            Some(CryptoFault::Fails) => Err(CryptoError::Failed("bus error".into())),
            Some(CryptoFault::Panics) => panic!("the crypto module's driver has a bug"),
            Some(CryptoFault::Hangs) => Err(CryptoError::Failed("it did not answer".into())),
            None => Ok(&self.module),
        }
    }
}

impl CryptoModule for FakeCryptoModule {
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
