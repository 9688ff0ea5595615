use epoc_wire::{Challenge, ControlOrder, Number};
use ring::hmac;

use crate::{AuthenticationVector, Key};

/// The network's side of the [`SoftwareModule`](super::SoftwareModule), for one subscriber.
///
/// For simulators and labs: this is not the ePDT algorithm.
#[derive(Debug, Clone)]
pub struct AuthenticationCentre {
    key: Key,
    number: Number,
}

impl AuthenticationCentre {
    /// For the terminal that has this key and number.
    pub fn new(key: Key, number: Number) -> Self {
        Self { key, number }
    }

    /// The challenge, codes and tokens for this `Rand` and `SEQL`.
    pub fn vector(&self, rand: &[u8], sequence: u16) -> AuthenticationVector {
        let key = hmac::Key::new(hmac::HMAC_SHA256, self.key.expose());
        let code = |label: &str, bytes: usize| {
            let mut mac = hmac::Context::with_key(&key);
            for text in [label, self.number.as_str()] {
                mac.update(text.as_bytes());
                mac.update(&[0]);
            }
            mac.update(rand);
            mac.update(&sequence.to_be_bytes());
            mac.sign().as_ref()[..bytes].to_vec()
        };
        let mut terminal_code = code("MS", 5);
        terminal_code[0] &= 0x3F; // `MSAuthCode` has 38 bits.
        let orders = [ControlOrder::Stun, ControlOrder::Kill, ControlOrder::Revive];
        AuthenticationVector::new(
            Challenge::new(rand.to_vec(), sequence, code("TS", 3)),
            terminal_code,
            code("CONF", 3),
            orders.map(|order| code(order.name(), 5)),
        )
    }
}
