//! The app's own crypto module, vocoder and storage.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
    time::Duration,
};

use epoc::{
    Storage, StorageError,
    crypto::{AuthenticationVector, Challenge, ControlOrder, CryptoError, CryptoModule, Scope},
    vocoder::{Decoder, Encoder, Vocoder, VocoderError},
};

use crate::support::Inbox;

/// What a network that knows [`Card`] sends and expects.
pub fn vector(sequence: u16) -> AuthenticationVector {
    let challenge = Challenge::new(b"rand!".into(), sequence, b"sys".into());
    let tokens = ["stun", "kill", "revive"].map(Vec::from);
    AuthenticationVector::new(challenge, b"proof".into(), b"con".into(), tokens)
}

/// A crypto module with fixed codes, whose cipher inverts each bit. It lists the calls that it gets.
#[derive(Clone)]
pub struct Card(pub Inbox<&'static str>);

fn verify(is_genuine: bool) -> Result<(), CryptoError> {
    if is_genuine { Ok(()) } else { Err(CryptoError::NotAuthentic) }
}

impl CryptoModule for Card {
    fn answer_challenge(&self, challenge: &Challenge) -> Result<Vec<u8>, CryptoError> {
        verify(challenge.rand == b"rand!" && challenge.system_code == b"sys")?;
        Ok(b"proof".into())
    }

    fn confirm_system(&self, challenge: &Challenge, code: &[u8]) -> Result<(), CryptoError> {
        verify(vector(challenge.sequence).confirmation() == code)
    }

    fn check_token(&self, order: ControlOrder, token: &[u8]) -> Result<(), CryptoError> {
        verify(token == order.name().as_bytes())
    }

    fn erase(&self) -> Result<(), CryptoError> {
        self.0.add("erase");
        Ok(())
    }

    fn has_key(&self, scope: Scope) -> Result<bool, CryptoError> {
        Ok(match scope {
            Scope::Voice { group } => group.looks_like_group(),
            Scope::Message { from, to } => from != to,
            _ => false,
        })
    }

    fn protect(&self, _: Scope, clear: &[u8], sealed: &mut Vec<u8>) -> Result<(), CryptoError> {
        sealed.extend(clear.iter().map(|byte| !byte));
        Ok(())
    }

    fn open(&self, _: Scope, sealed: &[u8], clear: &mut Vec<u8>) -> Result<(), CryptoError> {
        self.0.add("open");
        clear.extend(sealed.iter().map(|byte| !byte));
        Ok(())
    }

    fn memory(&self) -> Vec<u8> {
        b"counters".into()
    }

    fn restore(&self, memory: &[u8]) -> Result<(), CryptoError> {
        self.0.add("restore");
        verify(memory == b"counters")
    }
}

/// A vocoder that keeps the top byte of each sample.
pub struct TopByte;

impl Vocoder for TopByte {
    fn name(&self) -> &str {
        "TOP8"
    }

    fn parameters(&self) -> &str {
        ""
    }

    fn clock_rate(&self) -> u32 {
        8000
    }

    fn frame_length(&self) -> Duration {
        Duration::from_millis(20)
    }

    fn frame_size(&self) -> Option<usize> {
        Some(160)
    }

    fn samples_in(&self, _: &str, packet: &[u8]) -> Option<usize> {
        Some(packet.len())
    }

    fn encoder(&self, _: &str) -> Result<Box<dyn Encoder>, VocoderError> {
        Ok(Box::new(Self))
    }

    fn decoder(&self, _: &str) -> Result<Box<dyn Decoder>, VocoderError> {
        Ok(Box::new(Self))
    }
}

impl Encoder for TopByte {
    fn encode(&mut self, speech: &[i16], coded: &mut [u8]) -> Result<usize, VocoderError> {
        let frame = coded.get_mut(..speech.len()).ok_or(VocoderError::new("no room"))?;
        frame.iter_mut().zip(speech).for_each(|(byte, sample)| *byte = sample.to_be_bytes()[0]);
        Ok(speech.len())
    }

    fn adapt(&mut self, _: &[u8]) {}
}

impl Decoder for TopByte {
    fn decode(&mut self, coded: &[u8], speech: &mut [i16]) -> Result<(), VocoderError> {
        speech.iter_mut().zip(coded).for_each(|(it, &byte)| *it = i16::from_be_bytes([byte, 0]));
        Ok(())
    }

    fn conceal(&mut self, _: Option<&[u8]>, _: &mut [i16]) -> Result<bool, VocoderError> {
        Ok(false)
    }

    fn in_pause(&self) -> bool {
        false
    }
}

#[derive(Clone, Default)]
pub struct MapStorage(Arc<Mutex<HashMap<String, Vec<u8>>>>);

impl MapStorage {
    fn with<T>(&self, act: impl FnOnce(&mut HashMap<String, Vec<u8>>) -> T) -> StorageResult<T> {
        let mut records = self.0.lock().map_err(|error| StorageError::Failed(error.to_string()))?;
        Ok(act(&mut records))
    }
}

type StorageResult<T> = Result<T, StorageError>;

impl Storage for MapStorage {
    fn load(&self, name: &str) -> StorageResult<Option<Vec<u8>>> {
        self.with(|records| records.get(name).cloned())
    }

    fn store(&self, name: &str, bytes: &[u8]) -> StorageResult<()> {
        self.with(|records| drop(records.insert(name.into(), bytes.into())))
    }

    fn remove(&self, name: &str) -> StorageResult<()> {
        self.with(|records| drop(records.remove(name)))
    }
}
