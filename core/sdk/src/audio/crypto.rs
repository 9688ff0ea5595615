//! A watchdog for the host's crypto module, so that one that hangs does not hang the voice thread.

use std::{
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use epoc_audio::watchdog::{StuckThreads, Watchdog};
use epoc_crypto::{CryptoError, CryptoModule, Scope};
use epoc_wire::{Challenge, ControlOrder};

/// The usual length of a packet.
const ALLOWANCE: Duration = Duration::from_millis(20);

/// The module as the media pipeline gets it: `protect` and `open` run on another thread, and fail if
/// they take too long. The pipeline makes no other call.
pub(crate) fn with_watchdog(module: Arc<dyn CryptoModule>) -> Arc<dyn CryptoModule> {
    let open = move || Ok(Arc::clone(&module));
    let watchdog = Watchdog::new("epoc-cipher", ALLOWANCE, StuckThreads::default(), open);
    Arc::new(WatchedModule(Mutex::new(watchdog)))
}

struct WatchedModule(Mutex<Watchdog<Arc<dyn CryptoModule>, PacketCall, Answer>>);

type Answer<T = ()> = Result<T, CryptoError>;
type Method = fn(&dyn CryptoModule, Scope, &[u8], &mut Vec<u8>) -> Answer;

#[derive(Default)]
struct PacketCall {
    method: Option<(Method, Scope)>,
    input: Vec<u8>,
    output: Vec<u8>,
}

impl WatchedModule {
    fn call(&self, method: Method, scope: Scope, input: &[u8], output: &mut Vec<u8>) -> Answer {
        let mut watchdog = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        watchdog.buffers.method = Some((method, scope));
        input.clone_into(&mut watchdog.buffers.input);
        watchdog.buffers.output.clear();
        let outcome = watchdog.call_shared(|module, PacketCall { method, input, output }| {
            method.map_or(Ok(()), |(method, scope)| method(&**module, scope, input, output))
        });
        outcome.map_err(|error| CryptoError::Failed(error.to_string()))??;
        output.extend_from_slice(&watchdog.buffers.output);
        Ok(())
    }
}

impl CryptoModule for WatchedModule {
    fn protect(&self, scope: Scope, clear: &[u8], sealed: &mut Vec<u8>) -> Answer {
        self.call(|it, scope, clear, sealed| it.protect(scope, clear, sealed), scope, clear, sealed)
    }

    fn open(&self, scope: Scope, sealed: &[u8], clear: &mut Vec<u8>) -> Answer {
        self.call(|it, scope, sealed, clear| it.open(scope, sealed, clear), scope, sealed, clear)
    }

    fn answer_challenge(&self, _: &Challenge) -> Answer<Vec<u8>> {
        Err(not_for_voice())
    }

    fn confirm_system(&self, _: &Challenge, _: &[u8]) -> Answer {
        Err(not_for_voice())
    }

    fn check_token(&self, _: ControlOrder, _: &[u8]) -> Answer {
        Err(not_for_voice())
    }

    fn erase(&self) -> Answer {
        Err(not_for_voice())
    }
}

fn not_for_voice() -> CryptoError {
    CryptoError::Failed("the voice thread only encrypts and decrypts".into())
}
