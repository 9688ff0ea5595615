//! The host's crypto module

use std::panic::resume_unwind;

use epoc::crypto::{Challenge, ControlOrder, CryptoError, CryptoModule, Scope};

use crate::{
    arena::size,
    argument::{narrow, required},
    bytes::{epoc_buffer, epoc_bytes},
    callback::Context,
    coded::Coded,
    constants::epoc_control_order,
    error::*,
    lease::Lease,
    text::Text,
};

/// The network's challenge in mutual authentication (13.2, message 7).
#[derive(Clone, Copy)]
#[repr(C)]
pub struct epoc_challenge {
    size: u32,
    /// SEQL: 15 bits.
    sequence: i32,
    rand: epoc_bytes,
    /// TSAuthCode.
    system_code: epoc_bytes,
}

/// An EPOC_SCOPE_*.
pub type epoc_scope_type = i32;
/// The voice of a call: group.
pub const EPOC_SCOPE_VOICE: epoc_scope_type = 1;
/// A text or status message: from, to.
pub const EPOC_SCOPE_MESSAGE: epoc_scope_type = 2;

/// What is being encrypted end to end, and for whom (13.3).
#[derive(Default)]
#[repr(C)]
pub struct epoc_scope {
    size: u32,
    r#type: epoc_scope_type,
    group: Text,
    from: Text,
    to: Text,
}

/// The crypto module of clause 13.2, which serves both bearers. Keys never cross this interface.
///
/// Calls may block. Voice is protected and opened on another thread than the rest, so two calls may
/// run at once. To refuse, return EPOC_ERROR_NOT_AUTHENTIC, _OUT_OF_SEQUENCE, _NO_KEY or _ABSENT.
/// A call for voice fails after 500 ms, and the next may then come from a new thread.
/// The first four functions are required.
#[derive(Clone, Copy)]
#[repr(C)]
#[rustfmt::skip]
pub struct epoc_crypto_module {
    size: u32,
    context: Context,
    /// Messages 7 and 8: checks the network's code, then its sequence number, and appends MSAuthCode.
    answer_challenge: Option<extern "C" fn(context: Context, challenge: &epoc_challenge, code: *mut epoc_buffer) -> epoc_result>,
    /// Messages 13 and 14: checks the TSConfCode that ends the exchange begun by `challenge`.
    confirm_system: Option<extern "C" fn(context: Context, challenge: &epoc_challenge, code: epoc_bytes) -> epoc_result>,
    /// Checks the token of a stun, kill or revive, and makes it invalid for later use.
    check_token: Option<extern "C" fn(context: Context, order: epoc_control_order, token: epoc_bytes) -> epoc_result>,
    /// Destroys every key permanently.
    erase: Option<extern "C" fn(context: Context) -> epoc_result>,
    /// To encrypt, give all of these three. This one returns EPOC_OK or EPOC_ERROR_NO_KEY.
    has_key: Option<extern "C" fn(context: Context, scope: &epoc_scope) -> epoc_result>,
    /// Encrypts a voice packet or a message.
    protect: Option<extern "C" fn(context: Context, scope: &epoc_scope, clear: epoc_bytes, sealed: *mut epoc_buffer) -> epoc_result>,
    /// Checks and decrypts what another terminal protected.
    open: Option<extern "C" fn(context: Context, scope: &epoc_scope, sealed: epoc_bytes, clear: *mut epoc_buffer) -> epoc_result>,
    /// A module with no storage of its own gives these two. This appends its counters, never a key.
    /// The terminal stores them before it acts on the answer that changed them.
    memory: Option<extern "C" fn(context: Context, memory: *mut epoc_buffer) -> epoc_result>,
    /// Gives back the last stored memory, at start.
    restore: Option<extern "C" fn(context: Context, memory: epoc_bytes) -> epoc_result>,
}

pub(crate) struct HostModule {
    table: epoc_crypto_module,
    lease: Lease,
}

type Answer<T = ()> = std::result::Result<T, CryptoError>;

impl HostModule {
    pub(crate) fn new(table: epoc_crypto_module, lease: Lease) -> Result<Self> {
        required(table.answer_challenge, "crypto_module.answer_challenge")?;
        required(table.confirm_system, "crypto_module.confirm_system")?;
        required(table.check_token, "crypto_module.check_token")?;
        required(table.erase, "crypto_module.erase")?;
        if table.has_key.is_some() || table.protect.is_some() || table.open.is_some() {
            required(table.has_key, "crypto_module.has_key")?;
            required(table.protect, "crypto_module.protect")?;
            required(table.open, "crypto_module.open")?;
        }
        if table.memory.is_some() || table.restore.is_some() {
            required(table.memory, "crypto_module.memory")?;
            required(table.restore, "crypto_module.restore")?;
        }
        Ok(Self { table, lease })
    }

    /// A function that the host left out answers "no key".
    fn call<F>(
        &self,
        name: &str,
        function: Option<F>,
        call: impl FnOnce(F, Context) -> epoc_result,
    ) -> Result {
        self.lease
            .call(name, || function.map_or(EPOC_ERROR_NO_KEY, |it| call(it, self.table.context)))
    }
}

impl CryptoModule for HostModule {
    fn answer_challenge(&self, challenge: &Challenge) -> Answer<Vec<u8>> {
        let (challenge, mut code) = (epoc_challenge::of(challenge), Vec::new());
        epoc_buffer::fill(&mut code, |code| {
            self.call("answer_challenge", self.table.answer_challenge, |f, cx| {
                f(cx, &challenge, code)
            })
        })?;
        Ok(code)
    }

    fn confirm_system(&self, challenge: &Challenge, code: &[u8]) -> Answer {
        let (challenge, code) = (epoc_challenge::of(challenge), epoc_bytes::of(code));
        Ok(self
            .call("confirm_system", self.table.confirm_system, |f, cx| f(cx, &challenge, code))?)
    }

    fn check_token(&self, order: ControlOrder, token: &[u8]) -> Answer {
        let token = epoc_bytes::of(token);
        Ok(self.call("check_token", self.table.check_token, |f, cx| f(cx, order.code(), token))?)
    }

    fn erase(&self) -> Answer {
        Ok(self.call("erase", self.table.erase, |f, cx| f(cx))?)
    }

    fn has_key(&self, scope: Scope) -> Answer<bool> {
        match self.call("has_key", self.table.has_key, |f, cx| with_scope(scope, |it| f(cx, it))) {
            Ok(()) => Ok(true),
            Err(error) if error.code == EPOC_ERROR_NO_KEY => Ok(false),
            Err(error) => Err(error.into()),
        }
    }

    fn protect(&self, scope: Scope, clear: &[u8], sealed: &mut Vec<u8>) -> Answer {
        let clear = epoc_bytes::of(clear);
        Ok(epoc_buffer::fill(sealed, |out| {
            self.call("protect", self.table.protect, |f, cx| {
                with_scope(scope, |it| f(cx, it, clear, out))
            })
        })?)
    }

    fn open(&self, scope: Scope, sealed: &[u8], clear: &mut Vec<u8>) -> Answer {
        let sealed = epoc_bytes::of(sealed);
        Ok(epoc_buffer::fill(clear, |out| {
            self.call("open", self.table.open, |f, cx| {
                with_scope(scope, |it| f(cx, it, sealed, out))
            })
        })?)
    }

    fn memory(&self) -> Vec<u8> {
        let mut memory = Vec::new();
        if self.table.memory.is_some()
            && let Err(error) = epoc_buffer::fill(&mut memory, |out| {
                self.call("memory", self.table.memory, |f, cx| f(cx, out))
            })
        {
            tracing::warn!(error = error.text, "the crypto module did not show its memory");
            // An empty answer would erase the stored counters. The terminal catches this panic, and keeps them.
            resume_unwind(Box::new(error.text));
        }
        memory
    }

    fn restore(&self, memory: &[u8]) -> Answer {
        if self.table.restore.is_none() {
            return Ok(());
        }
        Ok(self.call("restore", self.table.restore, |f, cx| f(cx, epoc_bytes::of(memory)))?)
    }
}

impl epoc_challenge {
    pub(crate) fn of(challenge: &Challenge) -> Self {
        Self {
            size: size::<Self>(),
            sequence: challenge.sequence.into(),
            rand: epoc_bytes::of(&challenge.rand),
            system_code: epoc_bytes::of(&challenge.system_code),
        }
    }

    pub(crate) fn read(&self) -> Result<Challenge> {
        let (rand, code) = (self.rand.to_vec("rand")?, self.system_code.to_vec("system_code")?);
        Ok(Challenge::new(rand, narrow(self.sequence, "sequence")?, code))
    }
}

/// Keeps the numbers on the stack, because this runs for every voice packet.
fn with_scope(scope: Scope, call: impl FnOnce(&epoc_scope) -> epoc_result) -> epoc_result {
    let digits = |number: epoc::Number| -> [u8; 21] {
        std::array::from_fn(|at| number.as_str().as_bytes().get(at).copied().unwrap_or(0))
    };
    let text = |digits: &[u8; 21]| Text(digits.as_ptr().cast());
    let blank = epoc_scope { size: size::<epoc_scope>(), ..epoc_scope::default() };
    match scope {
        Scope::Voice { group } => {
            let group = digits(group);
            call(&epoc_scope { r#type: EPOC_SCOPE_VOICE, group: text(&group), ..blank })
        }
        Scope::Message { from, to } => {
            let (from, to) = (digits(from), digits(to));
            call(&epoc_scope {
                r#type: EPOC_SCOPE_MESSAGE,
                from: text(&from),
                to: text(&to),
                ..blank
            })
        }
        _ => EPOC_ERROR_NO_KEY,
    }
}

impl From<Error> for CryptoError {
    fn from(error: Error) -> Self {
        match error.code {
            EPOC_ERROR_NOT_AUTHENTIC => Self::NotAuthentic,
            EPOC_ERROR_OUT_OF_SEQUENCE => Self::OutOfSequence,
            EPOC_ERROR_NO_KEY => Self::NoKey,
            EPOC_ERROR_ABSENT => Self::Absent,
            _ => Self::Failed(error.text),
        }
    }
}
