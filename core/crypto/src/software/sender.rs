//! Gives each packet a unique pair of salt and counter, without persistent state.

use std::sync::atomic::{AtomicU64, Ordering};

use epoc_wire::Number;
use ring::{
    digest::{SHA256, digest},
    rand::{SecureRandom, SystemRandom},
};

use super::packet::{COUNTER_RANGE, Salt};
use crate::CryptoError;

/// Draws a salt for the first packet, and a new one whenever the counter wraps.
#[derive(Default)]
pub(super) struct Sender {
    salt: Salt,
    counter: u32,
}

impl Sender {
    pub(super) fn next(&mut self, salts: &Salts) -> Result<(Salt, u32), CryptoError> {
        let counter = self.counter;
        if counter == 0 {
            self.salt = salts.draw()?;
        }
        self.counter = (counter + 1) % COUNTER_RANGE;
        Ok((self.salt, counter))
    }
}

pub(super) enum Salts {
    System,
    Seeded { seed: u64, number: Number, drawn: AtomicU64 },
}

impl Salts {
    fn draw(&self) -> Result<Salt, CryptoError> {
        let mut salt = Salt::default();
        match self {
            Self::System => SystemRandom::new()
                .fill(&mut salt)
                .map_err(|_| CryptoError::Failed("the system gives no random numbers".into()))?,
            Self::Seeded { seed, number, drawn } => {
                let input = format!("{seed} {number} {}", drawn.fetch_add(1, Ordering::Relaxed));
                salt.copy_from_slice(
                    &digest(&SHA256, input.as_bytes()).as_ref()[..size_of::<Salt>()],
                );
            }
        }
        Ok(salt)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_salt_changes_before_the_counter_repeats() {
        let mut sender = Sender::default();
        let (first, _) = sender.next(&Salts::System).unwrap();
        sender.counter = COUNTER_RANGE - 1;
        assert_eq!(sender.next(&Salts::System), Ok((first, COUNTER_RANGE - 1)));
        let (second, counter) = sender.next(&Salts::System).unwrap();
        assert!(second != first && counter == 0);
    }
}
