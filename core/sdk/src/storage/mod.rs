//! What the terminal remembers across restarts; `docs/storage.md` describes the format.

mod envelope;
mod folder;
mod memory;
mod records;
mod store;
#[cfg(test)]
mod tests;

pub use folder::FolderStorage;
pub use memory::MemoryStorage;
pub(crate) use store::Store;

/// The version of the records' format.
const VERSION: u32 = 1;
/// The largest record, several times the largest directory.
const MAX_RECORD_BYTES: usize = 128 << 20;

/// A place for a few named records of bytes, which a host may supply instead of a folder.
///
/// Names are at most 64 characters of `a-z`, `0-9`, `-` and `.`. Calls may block: the terminal makes
/// them one at a time, and never on a thread that carries voice or signalling.
pub trait Storage: Send + Sync + 'static {
    /// The record's bytes, or `None` if there is no such record.
    ///
    /// A record that cannot be read is an error. Reporting it as absent could revive a stunned
    /// terminal.
    fn load(&self, name: &str) -> Result<Option<Vec<u8>>, StorageError>;

    /// Creates or replaces a record, and returns once it would survive a power cut.
    ///
    /// A power cut before that must leave the old bytes or the new, never a mixture. After an
    /// error the terminal tries again. On full storage, `bytes` may be empty: that is a record too.
    fn store(&self, name: &str, bytes: &[u8]) -> Result<(), StorageError>;

    /// Removes a record, and returns once that would survive a power cut. A missing record is not
    /// an error.
    fn remove(&self, name: &str) -> Result<(), StorageError>;
}

/// Why the stored state could not be read or written.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum StorageError {
    /// Another terminal has the folder open.
    #[error(
        "another terminal is using the state folder {}: stop it, or give this one its own storage.dir",
        folder.display()
    )]
    #[non_exhaustive]
    InUse {
        /// The folder.
        folder: std::path::PathBuf,
    },
    /// The state belongs to another number.
    #[error(
        "the stored state belongs to {found}, not to {expected}: give each number its own storage.dir"
    )]
    #[non_exhaustive]
    OtherAccount {
        /// The number that the terminal was configured with.
        expected: epoc_wire::Number,
        /// The number in the stored state.
        found: epoc_wire::Number,
    },
    /// A later release wrote the state, which has been left as it was.
    #[error(
        "the stored state has format version {found}, and this release reads up to {}: upgrade, or use another storage.dir",
        VERSION
    )]
    #[non_exhaustive]
    NewerVersion {
        /// The version in the stored state.
        found: u32,
    },
    /// Any other failure, as the storage describes it.
    #[error("{0}")]
    Failed(String),
}
