//! A place for the stored state, which the host supplies.

use std::sync::Arc;

use epoc::StorageError;

use crate::HostError;

/// `epoc::Storage`, which explains each method.
#[uniffi::export(with_foreign)]
pub trait FfiStorage: Send + Sync {
    fn load(&self, name: String) -> Result<Option<Vec<u8>>, HostError>;
    fn store(&self, name: String, bytes: Vec<u8>) -> Result<(), HostError>;
    fn remove(&self, name: String) -> Result<(), HostError>;
}

pub(crate) struct HostStorage(pub(crate) Arc<dyn FfiStorage>);

impl epoc::Storage for HostStorage {
    fn load(&self, name: &str) -> Result<Option<Vec<u8>>, StorageError> {
        Ok(self.0.load(name.into())?)
    }

    fn store(&self, name: &str, bytes: &[u8]) -> Result<(), StorageError> {
        Ok(self.0.store(name.into(), bytes.into())?)
    }

    fn remove(&self, name: &str) -> Result<(), StorageError> {
        Ok(self.0.remove(name.into())?)
    }
}
