//! The authentication centre (13.1), which serves both bearers and outlives a server restart.

use std::collections::BTreeMap;

use epoc_crypto::{AuthenticationCentre, AuthenticationVector, Key};
use epoc_wire::{Challenge, ControlOrder, Number};

use crate::{ActionError, User};

/// `SEQL` has 15 bits.
const SEQUENCE_NUMBERS: u16 = 1 << 15;
/// `Rand` has 80 (table 4).
const RAND_BYTES: usize = 10;

#[derive(Debug, Default)]
pub(crate) struct Centre {
    /// While it is, no challenge is issued.
    pub(crate) cut_off: bool,
    accounts: BTreeMap<Number, Account>,
}

/// A challenge that waits for its answer.
#[derive(Debug, Clone)]
pub(crate) struct Issued {
    vector: AuthenticationVector,
    /// Counts the user's challenges, and unlike `SEQL` never wraps.
    serial: u64,
}

#[derive(Debug, Default)]
struct Account {
    issued: u64,
    next_sequence: u16,
    /// The latest that the terminal answered, whose tokens therefore hold.
    proved: Option<Issued>,
    spent: Vec<ControlOrder>,
}

impl Centre {
    pub(crate) fn issue(
        &mut self,
        user: &User,
        random: &mut fastrand::Rng,
    ) -> Result<Issued, ActionError> {
        let key = user.key.as_ref().and_then(|key| Key::from_hex(&key.0).ok());
        let key = key.ok_or(ActionError::NoKey(user.number))?;
        if self.cut_off {
            return Err(ActionError::CentreDown);
        }
        let account = self.accounts.entry(user.number).or_default();
        let mut rand = [0; RAND_BYTES];
        random.fill(&mut rand);
        let vector =
            AuthenticationCentre::new(key, user.number).vector(&rand, account.next_sequence);
        account.next_sequence = (account.next_sequence + 1) % SEQUENCE_NUMBERS;
        account.issued += 1;
        Ok(Issued { vector, serial: account.issued })
    }

    /// `TSConfCode`, if `proof` answers the challenge.
    pub(crate) fn verify(
        &mut self,
        user: Number,
        issued: &Issued,
        proof: &[u8],
    ) -> Option<Vec<u8>> {
        let account = self.accounts.get_mut(&user).filter(|_| issued.vector.accepts(proof))?;
        if account.proved.as_ref().is_none_or(|proved| proved.serial < issued.serial) {
            account.proved = Some(issued.clone());
            account.spent.clear();
        }
        Some(issued.vector.confirmation().to_vec())
    }

    /// The terminal found a challenge out of sequence. It accepts half of all numbers, those after
    /// its last, so it will accept the one opposite.
    pub(crate) fn resynchronise(&mut self, user: Number, refused: &Issued) {
        // Any but the latest may just have been overtaken by a challenge on the other bearer.
        if let Some(account) = self.accounts.get_mut(&user).filter(|it| it.issued == refused.serial)
        {
            let opposite = refused.challenge().sequence + SEQUENCE_NUMBERS / 2;
            account.next_sequence = opposite % SEQUENCE_NUMBERS;
        }
    }

    /// A token that the terminal should still accept.
    pub(super) fn token(&self, user: Number, order: ControlOrder) -> Option<Vec<u8>> {
        let account = self.accounts.get(&user).filter(|account| !account.spent.contains(&order))?;
        Some(account.proved.as_ref()?.vector.token(order).to_vec())
    }

    pub(super) fn spend(&mut self, user: Number, order: ControlOrder) {
        if let Some(account) = self.accounts.get_mut(&user).filter(|it| !it.spent.contains(&order))
        {
            account.spent.push(order);
        }
    }
}

impl Issued {
    pub(crate) fn challenge(&self) -> &Challenge {
        self.vector.challenge()
    }
}
