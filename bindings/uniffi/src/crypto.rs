//! A crypto module that the host supplies.

use std::{panic, sync::Arc};

use epoc::{
    Number,
    crypto::{self, CryptoError},
};

use crate::{EpocError, HostError, convert::narrow};

/// `epoc::crypto::CryptoModule`, which explains each method.
#[uniffi::export(with_foreign)]
pub trait FfiCryptoModule: Send + Sync {
    fn answer_challenge(&self, challenge: Challenge) -> Result<Vec<u8>, HostError>;
    fn confirm_system(&self, challenge: Challenge, code: Vec<u8>) -> Result<(), HostError>;
    fn check_token(&self, order: ControlOrder, token: Vec<u8>) -> Result<(), HostError>;
    fn erase(&self) -> Result<(), HostError>;
    fn has_key(&self, scope: Scope) -> Result<bool, HostError>;
    fn protect(&self, scope: Scope, clear: Vec<u8>) -> Result<Vec<u8>, HostError>;
    /// `open`, which is a keyword in Kotlin and in Swift.
    fn unprotect(&self, scope: Scope, sealed: Vec<u8>) -> Result<Vec<u8>, HostError>;
    fn memory(&self) -> Result<Vec<u8>, HostError>;
    fn restore(&self, memory: Vec<u8>) -> Result<(), HostError>;
}

/// The network's challenge in mutual authentication (13.2, message 7).
#[derive(Debug, Clone, uniffi::Record)]
pub struct Challenge {
    /// `Rand`.
    pub rand: Vec<u8>,
    /// `SEQL`: 15 bits.
    pub sequence: i32,
    /// `TSAuthCode`, which authenticates the network.
    pub system_code: Vec<u8>,
}

/// A dispatcher's order to stun, kill or revive a terminal (9.2.10). There will be no others.
#[derive(Debug, Clone, Copy, uniffi::Enum)]
pub enum ControlOrder {
    Stun,
    Kill,
    Revive,
}

/// What is being encrypted end to end, and for whom (13.3).
#[derive(Debug, Clone, uniffi::Record)]
pub struct Scope {
    /// The sender of a message; absent for voice.
    pub from: Option<Number>,
    /// The message's recipient, or the call's group.
    pub to: Number,
}

pub(crate) struct HostModule(pub(crate) Arc<dyn FfiCryptoModule>);

impl crypto::CryptoModule for HostModule {
    fn answer_challenge(&self, challenge: &crypto::Challenge) -> Result<Vec<u8>, CryptoError> {
        Ok(self.0.answer_challenge(challenge.into())?)
    }

    fn confirm_system(
        &self,
        challenge: &crypto::Challenge,
        code: &[u8],
    ) -> Result<(), CryptoError> {
        Ok(self.0.confirm_system(challenge.into(), code.into())?)
    }

    fn check_token(&self, order: crypto::ControlOrder, token: &[u8]) -> Result<(), CryptoError> {
        Ok(self.0.check_token(order.into(), token.into())?)
    }

    fn erase(&self) -> Result<(), CryptoError> {
        Ok(self.0.erase()?)
    }

    fn has_key(&self, scope: crypto::Scope) -> Result<bool, CryptoError> {
        Ok(self.0.has_key(scope.try_into()?)?)
    }

    fn protect(
        &self,
        scope: crypto::Scope,
        clear: &[u8],
        sealed: &mut Vec<u8>,
    ) -> Result<(), CryptoError> {
        sealed.extend(self.0.protect(scope.try_into()?, clear.into())?);
        Ok(())
    }

    fn open(
        &self,
        scope: crypto::Scope,
        sealed: &[u8],
        clear: &mut Vec<u8>,
    ) -> Result<(), CryptoError> {
        clear.extend(self.0.unprotect(scope.try_into()?, sealed.into())?);
        Ok(())
    }

    fn memory(&self) -> Vec<u8> {
        // An empty answer would erase the stored counters. The terminal catches this panic, and keeps them.
        self.0.memory().unwrap_or_else(|error| panic::resume_unwind(Box::new(error.to_string())))
    }

    fn restore(&self, memory: &[u8]) -> Result<(), CryptoError> {
        Ok(self.0.restore(memory.into())?)
    }
}

impl From<&crypto::Challenge> for Challenge {
    fn from(challenge: &crypto::Challenge) -> Self {
        let crypto::Challenge { rand, sequence, system_code, .. } = challenge.clone();
        Self { rand, sequence: sequence.into(), system_code }
    }
}

impl TryFrom<Challenge> for crypto::Challenge {
    type Error = EpocError;

    fn try_from(Challenge { rand, sequence, system_code }: Challenge) -> Result<Self, EpocError> {
        Ok(Self::new(rand, narrow("a challenge's sequence number", sequence)?, system_code))
    }
}

impl From<crypto::ControlOrder> for ControlOrder {
    fn from(order: crypto::ControlOrder) -> Self {
        match order {
            crypto::ControlOrder::Stun => Self::Stun,
            crypto::ControlOrder::Kill => Self::Kill,
            crypto::ControlOrder::Revive => Self::Revive,
        }
    }
}

impl From<ControlOrder> for crypto::ControlOrder {
    fn from(order: ControlOrder) -> Self {
        match order {
            ControlOrder::Stun => Self::Stun,
            ControlOrder::Kill => Self::Kill,
            ControlOrder::Revive => Self::Revive,
        }
    }
}

impl From<Scope> for crypto::Scope {
    fn from(Scope { from, to }: Scope) -> Self {
        from.map_or(Self::Voice { group: to }, |from| Self::Message { from, to })
    }
}

impl TryFrom<crypto::Scope> for Scope {
    type Error = CryptoError;

    fn try_from(scope: crypto::Scope) -> Result<Self, CryptoError> {
        match scope {
            crypto::Scope::Voice { group } => Ok(Self { from: None, to: group }),
            crypto::Scope::Message { from, to } => Ok(Self { from: Some(from), to }),
            _ => Err(CryptoError::NoKey),
        }
    }
}
