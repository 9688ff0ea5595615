//! What the cellular bearer remembers of messages, so that a repeat is recognised at either end.

use std::{
    collections::VecDeque,
    hash::{BuildHasher, BuildHasherDefault, DefaultHasher},
    time::Instant,
};

/// How many of our messages keep their state between attempts. The oldest is forgotten first.
const MAX_UNFINISHED: usize = 64;
/// How many decrypted messages are remembered.
const MAX_OPENED: usize = 1024;

#[derive(Default)]
pub(super) struct MessageHistory {
    pub(super) attempt: Option<Attempt>,
    unfinished: VecDeque<Unfinished>,
    /// Digests of the encrypted bodies that have been delivered, oldest first.
    opened: VecDeque<u64>,
}

/// The message in flight.
#[derive(Clone, Copy)]
pub(super) struct Attempt {
    pub(super) id: u64,
    pub(super) sent: Instant,
    /// The status and the time of a refusal that waits for a heartbeat.
    pub(super) refusal: Option<(u16, Instant)>,
}

/// A message of ours that may be sent again.
pub(super) struct Unfinished {
    id: u64,
    /// It goes up after each final response. Otherwise the server could take the next attempt for
    /// a merged request, and answer 482 (RFC 3261, 8.2.2.2).
    pub(super) cseq: u32,
    /// The receiver recognises a repeat only if these bytes are the same.
    pub(super) ciphertext: Option<Vec<u8>>,
}

impl MessageHistory {
    /// The state of this message, which is created if need be.
    pub(super) fn unfinished(&mut self, id: u64) -> &mut Unfinished {
        let index = self.unfinished.iter().position(|it| it.id == id).unwrap_or_else(|| {
            if self.unfinished.len() == MAX_UNFINISHED {
                self.unfinished.pop_front();
            }
            self.unfinished.push_back(Unfinished { id, cseq: 1, ciphertext: None });
            self.unfinished.len() - 1
        });
        &mut self.unfinished[index]
    }

    pub(super) fn forget(&mut self, id: u64) {
        self.unfinished.retain(|it| it.id != id);
    }

    pub(super) fn add_opened(&mut self, ciphertext: &[u8]) {
        if self.opened.len() == MAX_OPENED {
            self.opened.pop_front();
        }
        self.opened.push_back(digest(ciphertext));
    }

    pub(super) fn has_opened(&self, ciphertext: &[u8]) -> bool {
        self.opened.contains(&digest(ciphertext))
    }
}

fn digest(bytes: &[u8]) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(bytes)
}
