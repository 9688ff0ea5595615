//! The authentication centre (13.1), which serves both bearers and outlives a server restart.

use std::collections::BTreeMap;

use epoc_crypto::{AuthenticationCentre, AuthenticationVector, Key};
use epoc_wire::{Challenge, ControlOrder, Number};

use crate::{ActionError, User};

/// `SEQL` has 15 bits.
const SEQUENCE_NUMBERS: u16 = 1 << 15;
/// `Rand` has 80 bits (table 4).
const RAND_BYTES: usize = 10;

#[derive(Debug, Default)]
pub(crate) struct Centre {
    /// No challenge is issued while this is set.
    pub(crate) disconnected: bool,
    accounts: BTreeMap<Number, Account>,
}

/// A challenge that waits for its answer.
#[derive(Debug, Clone)]
pub(crate) struct IssuedChallenge {
    vector: AuthenticationVector,
    /// Counts the user's challenges, and unlike `SEQL` never wraps.
    serial: u64,
}

#[derive(Debug, Default)]
struct Account {
    issued: u64,
    next_sequence: u16,
    /// The latest challenge that the terminal answered. Its tokens are the valid ones.
    verified: Option<IssuedChallenge>,
    used_tokens: Vec<ControlOrder>,
}

impl Centre {
    pub(crate) fn issue(
        &mut self,
        user: &User,
        random: &mut fastrand::Rng,
    ) -> Result<IssuedChallenge, ActionError> {
        let key = user.key.as_ref().and_then(|key| Key::from_hex(&key.0).ok());
        let key = key.ok_or(ActionError::NoKey(user.number))?;
        if self.disconnected {
            return Err(ActionError::CentreDown);
        }
        let account = self.accounts.entry(user.number).or_default();
        let mut rand = [0; RAND_BYTES];
        random.fill(&mut rand);
        let vector =
            AuthenticationCentre::new(key, user.number).vector(&rand, account.next_sequence);
        account.next_sequence = (account.next_sequence + 1) % SEQUENCE_NUMBERS;
        account.issued += 1;
        Ok(IssuedChallenge { vector, serial: account.issued })
    }

    /// `TSConfCode`, if `proof` answers the challenge.
    pub(crate) fn verify(
        &mut self,
        user: Number,
        issued: &IssuedChallenge,
        proof: &[u8],
    ) -> Option<Vec<u8>> {
        let account = self.accounts.get_mut(&user).filter(|_| issued.vector.accepts(proof))?;
        if account.verified.as_ref().is_none_or(|verified| verified.serial < issued.serial) {
            account.verified = Some(issued.clone());
            account.used_tokens.clear();
        }
        Some(issued.vector.confirmation().to_vec())
    }

    /// Handles a challenge that the terminal found out of sequence. The terminal accepts the half
    /// of the range that follows its last number, so the centre moves on by half the range.
    pub(crate) fn resynchronise(&mut self, user: Number, refused: &IssuedChallenge) {
        // Only the latest challenge counts: a newer one on the other bearer may have overtaken an
        // older one.
        if let Some(account) = self.accounts.get_mut(&user).filter(|it| it.issued == refused.serial)
        {
            let opposite = refused.challenge().sequence + SEQUENCE_NUMBERS / 2;
            account.next_sequence = opposite % SEQUENCE_NUMBERS;
        }
    }

    /// A token that the terminal should still accept.
    pub(super) fn token(&self, user: Number, order: ControlOrder) -> Option<Vec<u8>> {
        let account =
            self.accounts.get(&user).filter(|account| !account.used_tokens.contains(&order))?;
        Some(account.verified.as_ref()?.vector.token(order).to_vec())
    }

    pub(super) fn mark_token_used(&mut self, user: Number, order: ControlOrder) {
        if let Some(account) =
            self.accounts.get_mut(&user).filter(|it| !it.used_tokens.contains(&order))
        {
            account.used_tokens.push(order);
        }
    }
}

impl IssuedChallenge {
    pub(crate) fn challenge(&self) -> &Challenge {
        self.vector.challenge()
    }
}
