use std::fmt;

use epoc_wire::{Challenge, ControlOrder};
use subtle::ConstantTimeEq;

/// What an authentication centre issues for one exchange (13.2, message 4).
#[derive(Clone)]
pub struct AuthenticationVector {
    challenge: Challenge,
    terminal_code: Vec<u8>,
    confirmation: Vec<u8>,
    tokens: [Vec<u8>; 3],
}

impl AuthenticationVector {
    /// From the challenge, the `MSAuthCode` that answers it, the `TSConfCode`, and the tokens for
    /// stun, kill and revive, in that order.
    pub fn new(
        challenge: Challenge,
        terminal_code: Vec<u8>,
        confirmation: Vec<u8>,
        tokens: [Vec<u8>; 3],
    ) -> Self {
        Self { challenge, terminal_code, confirmation, tokens }
    }

    /// `Rand`, `SEQL` and `TSAuthCode`.
    pub fn challenge(&self) -> &Challenge {
        &self.challenge
    }

    /// The `MSAuthCode` that a genuine terminal answers with.
    pub fn terminal_code(&self) -> &[u8] {
        &self.terminal_code
    }

    /// Whether `code` is that `MSAuthCode`, compared as a number and in constant time.
    pub fn accepts(&self, code: &[u8]) -> bool {
        same_code(&self.terminal_code, code)
    }

    /// `TSConfCode`.
    pub fn confirmation(&self) -> &[u8] {
        &self.confirmation
    }

    /// The token for this order.
    pub fn token(&self, order: ControlOrder) -> &[u8] {
        &self.tokens[token_index(order)]
    }
}

impl fmt::Debug for AuthenticationVector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AuthenticationVector")
            .field("sequence", &self.challenge.sequence)
            .finish_non_exhaustive()
    }
}

pub(crate) fn token_index(order: ControlOrder) -> usize {
    match order {
        ControlOrder::Stun => 0,
        ControlOrder::Kill => 1,
        ControlOrder::Revive => 2,
    }
}

/// Compares two codes, ignoring leading zero bytes because servers print codes as numbers. The time
/// taken depends only on the lengths.
pub(crate) fn same_code(expected: &[u8], given: &[u8]) -> bool {
    let width = expected.len().max(given.len());
    let padded = |code: &[u8]| [&vec![0; width - code.len()], code].concat();
    !given.is_empty() && bool::from(padded(expected).ct_eq(&padded(given)))
}

#[cfg(test)]
mod tests {
    use super::same_code;

    #[test]
    fn codes_compare_as_numbers() {
        for given in [&[0, 1, 2][..], &[1, 2], &[0, 0, 0, 1, 2]] {
            assert!(same_code(&[0, 1, 2], given), "{given:?}");
        }
        for given in [&[][..], &[2], &[0, 1], &[0, 1, 2, 0], &[9, 0, 1, 2]] {
            assert!(!same_code(&[0, 1, 2], given), "{given:?}");
        }
        assert!(same_code(&[0, 0, 0], &[0]) && !same_code(&[0, 0, 0], &[]));
    }
}
