//! Gives a test restricted access to a real terminal's stored state.

use std::path::Path;

use epoc::{FolderStorage, MemoryStorage, Storage, StorageError};

/// A test neither sends the user's messages nor trusts the groups and the registration from before.
const HIDDEN: [&str; 3] = ["outbox", "directory", "registered"];
const READ_ONLY: &str = "working-group";

/// Locks the folder, so that a test cannot displace a running terminal's registration. A stun, a
/// kill and the crypto module's counters are really stored. The test's other changes are discarded.
pub(crate) fn restricted_storage(folder: Option<&Path>) -> Result<impl Storage, StorageError> {
    Ok(RestrictedStorage(match folder {
        Some(folder) => Box::new(FolderStorage::open(folder)?),
        None => Box::new(MemoryStorage::new()),
    }))
}

struct RestrictedStorage(Box<dyn Storage>);

impl Storage for RestrictedStorage {
    fn load(&self, name: &str) -> Result<Option<Vec<u8>>, StorageError> {
        if HIDDEN.contains(&name) { Ok(None) } else { self.0.load(name) }
    }

    fn store(&self, name: &str, bytes: &[u8]) -> Result<(), StorageError> {
        if HIDDEN.contains(&name) || name == READ_ONLY { Ok(()) } else { self.0.store(name, bytes) }
    }

    /// A kill erases the real records.
    fn remove(&self, name: &str) -> Result<(), StorageError> {
        self.0.remove(name)
    }
}
