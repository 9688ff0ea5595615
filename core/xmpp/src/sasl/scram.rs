//! SCRAM (RFC 5802 and 7677), without channel binding.

use std::num::NonZeroU32;

use base64::{Engine, prelude::BASE64_STANDARD};
use ring::{digest::digest, hmac, pbkdf2};

use super::answer::Answer;
use crate::error::ConnectionError;

/// Servers ask for 4096 to 600,000.
const MAX_ITERATIONS: u32 = 1_000_000;

/// SCRAM's PBKDF2 computation, which is too slow to run under the engine's lock.
pub(crate) type KeyDerivation = Box<dyn FnOnce() -> Vec<u8> + Send>;

#[derive(Clone, Copy)]
pub(super) struct Hash(hmac::Algorithm, pbkdf2::Algorithm);

pub(super) const SHA_1: Hash = Hash(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, pbkdf2::PBKDF2_HMAC_SHA1);
pub(super) const SHA_256: Hash = Hash(hmac::HMAC_SHA256, pbkdf2::PBKDF2_HMAC_SHA256);

pub(crate) struct Scram {
    hash: Hash,
    nonce: String,
    /// Our first message, without its header.
    first: String,
    /// The server's first message and the nonce in it, while the key is being derived.
    challenge: Option<(String, String)>,
}

impl Scram {
    pub(super) fn new(hash: Hash, user: &str, nonce: &str) -> Self {
        let user = user.replace('=', "=3D").replace(',', "=2C");
        Self { hash, nonce: nonce.into(), first: format!("n={user},r={nonce}"), challenge: None }
    }

    pub(super) fn first_message(&self) -> String {
        format!("n,,{}", self.first)
    }

    /// Returns the computation that salts the password.
    pub(super) fn handle_challenge(
        &mut self,
        password: &str,
        text: &str,
    ) -> Result<KeyDerivation, ConnectionError> {
        if self.challenge.is_some() {
            return Err(ConnectionError::Challenge("is one too many"));
        }
        let mut fields = text.split(',');
        let mut field = |name| fields.next().and_then(|field| field.strip_prefix(name));
        let (Some(nonce), Some(Ok(salt)), Some(iterations)) =
            (field("r="), field("s=").map(|salt| BASE64_STANDARD.decode(salt)), field("i="))
        else {
            return Err(ConnectionError::Challenge("cannot be read"));
        };
        if nonce.strip_prefix(&self.nonce).is_none_or(str::is_empty) {
            return Err(ConnectionError::Challenge("does not extend our nonce"));
        }
        let iterations = iterations.parse::<NonZeroU32>().ok();
        let iterations = iterations
            .filter(|count| count.get() <= MAX_ITERATIONS)
            .ok_or(ConnectionError::Challenge("does not ask for 1 to 1,000,000 iterations"))?;
        self.challenge = Some((text.into(), nonce.into()));
        let (Hash(mac, kdf), password) = (self.hash, password.to_owned());
        Ok(Box::new(move || {
            let mut salted = vec![0; mac.digest_algorithm().output_len()];
            pbkdf2::derive(kdf, iterations, &salt, password.as_bytes(), &mut salted);
            salted
        }))
    }

    pub(super) fn answer(&self, salted: &[u8]) -> Option<Answer> {
        let (challenge, nonce) = self.challenge.as_ref()?;
        let Hash(mac, _) = self.hash;
        let sign = |key: &[u8], text: &str| hmac::sign(&hmac::Key::new(mac, key), text.as_bytes());
        // "biws" is the header of our first message, in base64.
        let last = format!("c=biws,r={nonce}");
        let exchange = format!("{},{challenge},{last}", self.first);

        let client_key = sign(salted, "Client Key");
        let mask = sign(digest(mac.digest_algorithm(), client_key.as_ref()).as_ref(), &exchange);
        let ours: Vec<u8> =
            client_key.as_ref().iter().zip(mask.as_ref()).map(|(key, mask)| key ^ mask).collect();
        let theirs = sign(sign(salted, "Server Key").as_ref(), &exchange);
        Some(Answer {
            response: format!("{last},p={}", BASE64_STANDARD.encode(ours)),
            proof: format!("v={}", BASE64_STANDARD.encode(theirs)),
        })
    }
}
