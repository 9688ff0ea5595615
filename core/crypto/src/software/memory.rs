//! What the software module keeps across restarts. It holds no key, and no token.
//!
//! Version 1, big-endian: the version; flags (erased, has a challenge, three tokens used); with a
//! challenge, `SEQL` (2 bytes), `TSAuthCode` (3), the length of `Rand` (4) and `Rand`; for each
//! message stream its id (8), highest counter (4) and window (16); 8 bytes of the SHA-256 of all that.

use epoc_wire::Challenge;
use ring::digest::{SHA256, digest};

use super::replay::{ReplayGuard, Window};
use crate::CryptoError;

/// How many message streams have a replay window.
const MESSAGE_STREAMS: usize = 1024;
const VERSION: u8 = 1;
const ERASED: u8 = 0x01;
const HAS_CHALLENGE: u8 = 0x02;
const TOKEN_USED: [u8; 3] = [0x04, 0x08, 0x10];

pub(super) struct Memory {
    pub(super) erased: bool,
    pub(super) accepted: Option<Accepted>,
    pub(super) messages: ReplayGuard,
}

/// The last accepted challenge, from which the tokens are derived.
pub(super) struct Accepted {
    /// Its `system_code` is the module's own, of 3 bytes.
    pub(super) challenge: Challenge,
    pub(super) used: [bool; 3],
}

impl Default for Memory {
    fn default() -> Self {
        Self { erased: false, accepted: None, messages: ReplayGuard::new(MESSAGE_STREAMS) }
    }
}

impl Memory {
    pub(super) fn encode(&self) -> Vec<u8> {
        let mut bytes = vec![VERSION, if self.erased { ERASED } else { 0 }];
        if let Some(Accepted { challenge, used }) = &self.accepted {
            let used = TOKEN_USED.iter().zip(used).filter(|(_, used)| **used);
            bytes[1] |= used.fold(HAS_CHALLENGE, |flags, (bit, _)| flags | bit);
            bytes.extend(challenge.sequence.to_be_bytes());
            bytes.extend(&challenge.system_code);
            bytes.extend((challenge.rand.len() as u32).to_be_bytes());
            bytes.extend(&challenge.rand);
        }
        for window in &self.messages.windows {
            bytes.extend(window.stream);
            bytes.extend(window.highest.to_be_bytes());
            bytes.extend(window.opened.to_be_bytes());
        }
        bytes.extend(checksum(&bytes));
        bytes
    }

    pub(super) fn decode(bytes: &[u8]) -> Result<Self, CryptoError> {
        let damaged = || CryptoError::Failed("its stored memory is damaged".into());
        let intact = bytes.split_last_chunk().filter(|(body, sum)| checksum(body) == **sum);
        match intact.and_then(|(body, _)| body.split_first()).ok_or_else(damaged)? {
            (&VERSION, fields) => Self::read_fields(fields).ok_or_else(damaged),
            (version, _) => Err(CryptoError::Failed(format!(
                "its stored memory has version {version}, and this release reads only {VERSION}"
            ))),
        }
    }

    fn read_fields(mut rest: &[u8]) -> Option<Self> {
        let [flags] = take(&mut rest)?;
        let mut memory = Self { erased: flags & ERASED != 0, ..Self::default() };
        if flags & HAS_CHALLENGE != 0 {
            let sequence = u16::from_be_bytes(take(&mut rest)?);
            let system_code = take::<3>(&mut rest)?.to_vec();
            let length = u32::from_be_bytes(take(&mut rest)?) as usize;
            let challenge =
                Challenge::new(rest.split_off(..length)?.to_vec(), sequence, system_code);
            let used = TOKEN_USED.map(|bit| flags & bit != 0);
            memory.accepted = Some(Accepted { challenge, used });
        }
        while !rest.is_empty() && memory.messages.windows.len() < MESSAGE_STREAMS {
            memory.messages.windows.push_back(Window {
                stream: take(&mut rest)?,
                highest: u32::from_be_bytes(take(&mut rest)?),
                opened: u128::from_be_bytes(take(&mut rest)?),
            });
        }
        rest.is_empty().then_some(memory)
    }
}

fn checksum(bytes: &[u8]) -> [u8; 8] {
    *digest(&SHA256, bytes).as_ref().first_chunk().expect("SHA-256 gives 32 bytes")
}

fn take<const N: usize>(rest: &mut &[u8]) -> Option<[u8; N]> {
    rest.split_off(..N)?.try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_later_version_is_refused_by_name() {
        let later = [&[2, 0][..], &checksum(&[2, 0])].concat();
        assert!(Memory::decode(&later).err().unwrap().to_string().contains("version 2"));
    }
}
