//! A real terminal's stored state, on loan to a test.

use std::path::Path;

use epoc::{FolderStorage, MemoryStorage, Storage, StorageError};

/// A test neither sends the user's messages nor trusts the groups that were fetched before.
const UNSEEN: [&str; 2] = ["outbox", "directory"];
const READ_ONLY: &str = "working-group";

/// Holds the folder, so that no running terminal is put off the server. A stun, a kill and the
/// crypto module's counters are the real ones; all else that the test changes is forgotten.
pub(crate) fn borrow_state(folder: Option<&Path>) -> Result<impl Storage, StorageError> {
    Ok(Borrowed(match folder {
        Some(folder) => Box::new(FolderStorage::open(folder)?),
        None => Box::new(MemoryStorage::new()),
    }))
}

struct Borrowed(Box<dyn Storage>);

impl Storage for Borrowed {
    fn load(&self, name: &str) -> Result<Option<Vec<u8>>, StorageError> {
        if UNSEEN.contains(&name) { Ok(None) } else { self.0.load(name) }
    }

    fn store(&self, name: &str, bytes: &[u8]) -> Result<(), StorageError> {
        if UNSEEN.contains(&name) || name == READ_ONLY { Ok(()) } else { self.0.store(name, bytes) }
    }

    /// A kill erases the real records.
    fn remove(&self, name: &str) -> Result<(), StorageError> {
        self.0.remove(name)
    }
}
