use std::{
    collections::BTreeMap,
    fmt,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use super::{Storage, StorageError};

/// Storage that is lost when the process ends, including a stun or a kill. Clones share their
/// records.
#[derive(Clone, Default)]
pub struct MemoryStorage(Arc<Mutex<BTreeMap<String, Vec<u8>>>>);

impl MemoryStorage {
    /// Storage with no record in it.
    pub fn new() -> Self {
        Self::default()
    }

    pub(super) fn records(&self) -> MutexGuard<'_, BTreeMap<String, Vec<u8>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Storage for MemoryStorage {
    fn load(&self, name: &str) -> Result<Option<Vec<u8>>, StorageError> {
        Ok(self.records().get(name).cloned())
    }

    fn store(&self, name: &str, bytes: &[u8]) -> Result<(), StorageError> {
        self.records().insert(name.into(), bytes.into());
        Ok(())
    }

    fn remove(&self, name: &str) -> Result<(), StorageError> {
        self.records().remove(name);
        Ok(())
    }
}

/// Shows only the names, because the records hold messages and unused tokens.
impl fmt::Debug for MemoryStorage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("MemoryStorage").field(&self.records().keys()).finish()
    }
}
