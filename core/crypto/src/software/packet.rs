//! A sealed packet: version (1 byte), key id (2), salt (8), counter (3), ciphertext, tag (16).

use ring::{
    aead::{Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce, UnboundKey},
    hkdf,
};
use zeroize::Zeroizing;

use crate::{CryptoError, Key, Scope};

/// One more than the highest counter.
pub(super) const COUNTER_RANGE: u32 = 1 << 24;

const VERSION: u8 = 1;
const HEADER_BYTES: usize = 14;
const KEY_BYTES: usize = 32;
const LABEL: &[u8] = b"epoc e2ee";

pub(super) type Salt = [u8; 8];
/// Identifies the packets of one subkey. It is derived with the subkey, so only a key holder can choose it.
pub(super) type StreamId = [u8; 8];

#[derive(Clone, Copy)]
pub(super) struct Header {
    pub(super) key_id: u16,
    pub(super) salt: Salt,
    pub(super) counter: u32,
}

impl Header {
    /// The header, and what follows it.
    pub(super) fn read(sealed: &[u8]) -> Option<(Self, &[u8])> {
        let (&[version, id0, id1, salt @ .., c0, c1, c2], body) =
            sealed.split_first_chunk::<HEADER_BYTES>()?;
        let (key_id, counter) =
            (u16::from_be_bytes([id0, id1]), u32::from_be_bytes([0, c0, c1, c2]));
        (version == VERSION).then_some((Self { key_id, salt, counter }, body))
    }

    fn bytes(self) -> [u8; HEADER_BYTES] {
        let mut bytes = [VERSION; HEADER_BYTES];
        bytes[1..3].copy_from_slice(&self.key_id.to_be_bytes());
        bytes[3..11].copy_from_slice(&self.salt);
        bytes[11..].copy_from_slice(&self.counter.to_be_bytes()[1..]);
        bytes
    }
}

/// The key of one packet. It is derived for each packet, so `erase` has no cached subkey to wipe.
pub(super) struct Subkey {
    /// The cipher's key, then the stream's id.
    derived: Zeroizing<[u8; KEY_BYTES + size_of::<StreamId>()]>,
    header: Header,
    /// The header, then the scope: its kind, and two numbers of 20 bytes each.
    associated: [u8; HEADER_BYTES + 41],
}

impl Subkey {
    pub(super) fn derive(key: &Key, header: Header, scope: Scope) -> Self {
        let (kind, numbers) = match scope {
            Scope::Voice { group } => (b'V', [Some(group), None]),
            Scope::Message { from, to } => (b'M', [Some(from), Some(to)]),
        };
        let mut associated = [0; _];
        let (head, tail) = <[u8]>::split_at_mut(&mut associated, HEADER_BYTES);
        head.copy_from_slice(&header.bytes());
        tail[0] = kind;
        for (field, number) in tail[1..].chunks_mut(20).zip(numbers.iter().flatten()) {
            field.iter_mut().zip(number.as_str().bytes()).for_each(|(byte, digit)| *byte = digit);
        }
        let mut derived = Zeroizing::new([0; _]);
        hkdf::Salt::new(hkdf::HKDF_SHA256, &header.salt)
            .extract(key.expose())
            .expand(&[LABEL, &head[..3], tail], DerivedLength)
            .and_then(|output| output.fill(&mut *derived))
            .expect("HKDF-SHA256 gives up to 8160 bytes");
        Self { derived, header, associated }
    }

    pub(super) fn stream(&self) -> StreamId {
        *self.derived.last_chunk().expect("the id is derived after the key")
    }

    pub(super) fn seal(&self, clear: &[u8], sealed: &mut Vec<u8>) -> Result<(), CryptoError> {
        let start = sealed.len();
        sealed.extend(self.header.bytes());
        sealed.extend(clear);
        let (cipher, nonce, aad) = self.cipher();
        match cipher.seal_in_place_separate_tag(nonce, aad, &mut sealed[start + HEADER_BYTES..]) {
            Ok(tag) => {
                sealed.extend(tag.as_ref());
                Ok(())
            }
            Err(_) => {
                sealed.truncate(start);
                Err(CryptoError::Failed("too much data for one packet".into()))
            }
        }
    }

    /// After an error, the caller must drop what this has appended.
    pub(super) fn open(&self, body: &[u8], clear: &mut Vec<u8>) -> Result<(), CryptoError> {
        let start = clear.len();
        clear.extend(body);
        let (cipher, nonce, aad) = self.cipher();
        let opened = cipher.open_in_place(nonce, aad, &mut clear[start..]);
        let length = opened.map_err(|_| CryptoError::NotAuthentic)?.len();
        clear.truncate(start + length);
        Ok(())
    }

    fn cipher(&self) -> (LessSafeKey, Nonce, Aad<&[u8]>) {
        let key = UnboundKey::new(&CHACHA20_POLY1305, &self.derived[..KEY_BYTES])
            .expect("ChaCha20 takes a 32-byte key");
        let mut nonce = [0; NONCE_LEN];
        nonce[NONCE_LEN - 4..].copy_from_slice(&self.header.counter.to_be_bytes());
        (
            LessSafeKey::new(key),
            Nonce::assume_unique_for_key(nonce),
            Aad::from(&self.associated[..]),
        )
    }
}

struct DerivedLength;

impl hkdf::KeyType for DerivedLength {
    fn len(&self) -> usize {
        KEY_BYTES + size_of::<StreamId>()
    }
}
