//! The host's storage

use epoc::{Storage, StorageError};

use crate::{
    arena::Arena,
    argument::required,
    bytes::{epoc_buffer, epoc_bytes},
    callback::Context,
    error::{EPOC_ERROR_NO_RECORD, Error, Result, epoc_result},
    lease::Lease,
    text::Text,
};

/// A place for a few named records, instead of a folder. All three functions are required.
///
/// Names are at most 64 characters of a-z, 0-9, '-' and '.'. Calls may block. They come one at a
/// time: first from inside epoc_terminal_start, and then from the terminal's threads.
#[derive(Clone, Copy)]
#[repr(C)]
#[rustfmt::skip]
pub struct epoc_storage {
    size: u32,
    context: Context,
    /// Appends the record, or returns EPOC_ERROR_NO_RECORD. One that cannot be read is another error:
    /// reporting it as absent could revive a stunned terminal.
    load: Option<extern "C" fn(context: Context, name: Text, record: *mut epoc_buffer) -> epoc_result>,
    /// Creates or replaces a record, and returns once it would survive a power cut.
    /// A power cut before that must leave the old bytes or the new, never a mixture.
    store: Option<extern "C" fn(context: Context, name: Text, record: epoc_bytes) -> epoc_result>,
    /// Removes a record, and returns once that would survive a power cut. It is no error if there is none.
    remove: Option<extern "C" fn(context: Context, name: Text) -> epoc_result>,
}

pub(crate) struct HostStorage {
    context: Context,
    load: extern "C" fn(Context, Text, *mut epoc_buffer) -> epoc_result,
    store: extern "C" fn(Context, Text, epoc_bytes) -> epoc_result,
    remove: extern "C" fn(Context, Text) -> epoc_result,
    lease: Lease,
}

impl HostStorage {
    pub(crate) fn new(table: epoc_storage, lease: Lease) -> Result<Self> {
        Ok(Self {
            context: table.context,
            load: required(table.load, "storage.load")?,
            store: required(table.store, "storage.store")?,
            remove: required(table.remove, "storage.remove")?,
            lease,
        })
    }

    fn call(&self, function: &str, name: &str, call: impl FnOnce(Text) -> epoc_result) -> Result {
        let mut arena = Arena::default();
        self.lease.call(function, || call(arena.text(name)))
    }
}

impl Storage for HostStorage {
    fn load(&self, name: &str) -> std::result::Result<Option<Vec<u8>>, StorageError> {
        let mut record = Vec::new();
        let load = |out| self.call("load", name, |name| (self.load)(self.context, name, out));
        match epoc_buffer::fill(&mut record, load) {
            Ok(()) => Ok(Some(record)),
            Err(error) if error.code == EPOC_ERROR_NO_RECORD => Ok(None),
            Err(error) => Err(error.into()),
        }
    }

    fn store(&self, name: &str, bytes: &[u8]) -> std::result::Result<(), StorageError> {
        Ok(self
            .call("store", name, |name| (self.store)(self.context, name, epoc_bytes::of(bytes)))?)
    }

    fn remove(&self, name: &str) -> std::result::Result<(), StorageError> {
        match self.call("remove", name, |name| (self.remove)(self.context, name)) {
            Err(error) if error.code != EPOC_ERROR_NO_RECORD => Err(error.into()),
            _ => Ok(()),
        }
    }
}

impl From<Error> for StorageError {
    fn from(error: Error) -> Self {
        Self::Failed(error.text)
    }
}
