mod centre;
mod memory;
mod packet;
mod replay;
mod sender;

use std::{
    collections::BTreeMap,
    fmt,
    sync::{Mutex, MutexGuard, PoisonError, RwLock, RwLockReadGuard},
};

use epoc_wire::{Challenge, ControlOrder, Number};

pub use self::centre::AuthenticationCentre;
use self::{
    memory::{Accepted, Memory},
    packet::{Header, Subkey},
    replay::ReplayGuard,
    sender::{Salts, Sender},
};
use crate::{
    AuthenticationVector, CryptoError, CryptoModule, Key, Scope,
    vector::{same_code, token_index},
};

/// How many voice streams have a replay window.
const VOICE_STREAMS: usize = 256;
/// `SEQL` has 15 bits, and may step forward by up to half of its range.
const SEQUENCE_RANGE: u16 = 1 << 15;

/// A [`CryptoModule`] in software, for simulators and labs.
///
/// It is not the ePDT algorithm, so no real ePDT network accepts it, and its keys are in ordinary
/// memory. Encryption adds 30 bytes to each packet or message.
pub struct SoftwareModule {
    number: Number,
    salts: Salts,
    keys: RwLock<Keys>,
    /// If both locks are needed, `keys` is locked first.
    memory: Mutex<Memory>,
    /// This is separate from `memory`, so that voice never waits while `memory` is being encoded.
    voice_replay_guard: Mutex<ReplayGuard>,
    voice_sender: Mutex<Sender>,
    message_sender: Mutex<Sender>,
}

#[derive(Default)]
struct Keys {
    authentication: Option<AuthenticationCentre>,
    traffic: BTreeMap<(Number, u16), Key>,
}

impl SoftwareModule {
    /// A module with no keys yet, for the terminal that has this number.
    pub fn new(number: Number) -> Self {
        Self {
            number,
            salts: Salts::System,
            keys: RwLock::default(),
            memory: Mutex::default(),
            voice_replay_guard: Mutex::new(ReplayGuard::new(VOICE_STREAMS)),
            voice_sender: Mutex::default(),
            message_sender: Mutex::default(),
        }
    }

    /// Sets the key that it shares with the authentication centre.
    #[must_use]
    pub fn with_authentication_key(mut self, key: Key) -> Self {
        self.keys_mut().authentication = Some(AuthenticationCentre::new(key, self.number));
        self
    }

    /// Adds a key for end-to-end encryption with a group, or with one other person.
    ///
    /// Both ends give it the same `id`. Among a number's keys, the highest id encrypts and all decrypt.
    #[must_use]
    pub fn with_traffic_key(mut self, number: Number, id: u16, key: Key) -> Self {
        self.keys_mut().traffic.insert((number, id), key);
        self
    }

    /// For tests only: derives salts from `seed`, so that a run can be repeated.
    ///
    /// Using the same number and seed twice repeats nonces, which breaks the encryption.
    #[doc(hidden)]
    #[must_use]
    pub fn with_seed(mut self, seed: u64) -> Self {
        self.salts = Salts::Seeded { seed, number: self.number, drawn: 0.into() };
        self
    }

    fn keys(&self) -> RwLockReadGuard<'_, Keys> {
        self.keys.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn keys_mut(&mut self) -> &mut Keys {
        self.keys.get_mut().unwrap_or_else(PoisonError::into_inner)
    }

    /// The number whose traffic key is used in this scope: the group, or the other person.
    fn key_owner(&self, scope: Scope) -> Number {
        match scope {
            Scope::Voice { group } => group,
            Scope::Message { from, to } if to == self.number => from,
            Scope::Message { to, .. } => to,
        }
    }
}

impl Keys {
    fn centre(&self) -> Result<&AuthenticationCentre, CryptoError> {
        self.authentication.as_ref().ok_or(CryptoError::NoKey)
    }

    /// The vector that a challenge belongs to, if the challenge is genuine.
    fn verify(&self, challenge: &Challenge) -> Result<AuthenticationVector, CryptoError> {
        let vector = self.centre()?.vector(&challenge.rand, challenge.sequence);
        require(same_code(&vector.challenge().system_code, &challenge.system_code))?;
        Ok(vector)
    }

    fn newest(&self, owner: Number) -> Option<(u16, &Key)> {
        let (&(_, id), key) = self.traffic.range((owner, 0)..=(owner, u16::MAX)).next_back()?;
        Some((id, key))
    }
}

impl CryptoModule for SoftwareModule {
    fn answer_challenge(&self, challenge: &Challenge) -> Result<Vec<u8>, CryptoError> {
        let keys = self.keys();
        let vector = keys.verify(challenge)?;
        let mut memory = lock(&self.memory);
        // A challenge that was accepted under another key does not limit this key's sequence.
        if let Some(last) = &memory.accepted
            && keys.verify(&last.challenge).is_ok()
        {
            let step = challenge.sequence.wrapping_sub(last.challenge.sequence) % SEQUENCE_RANGE;
            if !(1..=SEQUENCE_RANGE / 2).contains(&step) {
                return Err(CryptoError::OutOfSequence);
            }
        }
        memory.accepted =
            Some(Accepted { challenge: vector.challenge().clone(), used: [false; 3] });
        Ok(vector.terminal_code().to_vec())
    }

    fn confirm_system(&self, challenge: &Challenge, code: &[u8]) -> Result<(), CryptoError> {
        require(same_code(self.keys().verify(challenge)?.confirmation(), code))
    }

    fn check_token(&self, order: ControlOrder, token: &[u8]) -> Result<(), CryptoError> {
        let keys = self.keys();
        keys.centre()?;
        let mut memory = lock(&self.memory);
        let last = memory.accepted.as_mut().ok_or(CryptoError::NotAuthentic)?;
        let used = &mut last.used[token_index(order)];
        require(same_code(keys.verify(&last.challenge)?.token(order), token) && !*used)?;
        *used = true;
        Ok(())
    }

    fn erase(&self) -> Result<(), CryptoError> {
        let mut keys = self.keys.write().unwrap_or_else(PoisonError::into_inner);
        *keys = Keys::default();
        *lock(&self.memory) = Memory { erased: true, ..Memory::default() };
        Ok(())
    }

    fn has_key(&self, scope: Scope) -> Result<bool, CryptoError> {
        Ok(self.keys().newest(self.key_owner(scope)).is_some())
    }

    fn protect(&self, scope: Scope, clear: &[u8], sealed: &mut Vec<u8>) -> Result<(), CryptoError> {
        let keys = self.keys();
        let (key_id, key) = keys.newest(self.key_owner(scope)).ok_or(CryptoError::NoKey)?;
        let sender = match scope {
            Scope::Voice { .. } => &self.voice_sender,
            Scope::Message { .. } => &self.message_sender,
        };
        let (salt, counter) = lock(sender).next(&self.salts)?;
        Subkey::derive(key, Header { key_id, salt, counter }, scope).seal(clear, sealed)
    }

    fn open(&self, scope: Scope, sealed: &[u8], clear: &mut Vec<u8>) -> Result<(), CryptoError> {
        let (keys, owner) = (self.keys(), self.key_owner(scope));
        keys.newest(owner).ok_or(CryptoError::NoKey)?;
        let (header, body) = Header::read(sealed).ok_or(CryptoError::NotAuthentic)?;
        let key = keys.traffic.get(&(owner, header.key_id)).ok_or(CryptoError::NoKey)?;
        let subkey = Subkey::derive(key, header, scope);
        let start = clear.len();
        // Only an authentic packet may move a replay window. Otherwise a forged one could block the talker.
        let opened = subkey.open(body, clear).and_then(|()| match scope {
            Scope::Voice { .. } => {
                lock(&self.voice_replay_guard).admit(subkey.stream(), header.counter)
            }
            Scope::Message { .. } => {
                lock(&self.memory).messages.admit(subkey.stream(), header.counter)
            }
        });
        opened.inspect_err(|_| clear.truncate(start))
    }

    fn memory(&self) -> Vec<u8> {
        lock(&self.memory).encode()
    }

    fn restore(&self, memory: &[u8]) -> Result<(), CryptoError> {
        if memory.is_empty() {
            return Ok(());
        }
        let restored = Memory::decode(memory)?;
        if restored.erased {
            return self.erase();
        }
        let mut memory = lock(&self.memory);
        if !memory.erased {
            *memory = restored;
        }
        Ok(())
    }
}

impl fmt::Debug for SoftwareModule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SoftwareModule({}, for simulators and labs)", self.number)
    }
}

fn require(authentic: bool) -> Result<(), CryptoError> {
    authentic.then_some(()).ok_or(CryptoError::NotAuthentic)
}

/// Nothing here panics halfway through a change, so a poisoned value is still consistent.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
