//! Reads and writes the engine's [`Stored`] state in any [`Storage`].

use std::panic::{AssertUnwindSafe, catch_unwind};

use epoc_engine::stored::{Change, ControlState, Outbox, Stored, WorkingGroup};
use epoc_wire::Number;
use serde::{Serialize, de::DeserializeOwned};

use super::{
    MAX_RECORD_BYTES, Storage, StorageError, envelope,
    records::{self, Marker},
};

/// How many damaged copies of one record are kept.
pub(super) const MAX_COPIES: usize = 32;

/// One account's records. Every method blocks.
pub(crate) struct Store {
    storage: Box<dyn Storage>,
    account: Number,
    /// The state that is known to be stored.
    control: ControlState,
    killed: bool,
    /// The `account` record could not be written, or has made room for a stun or a kill.
    lacks_account: bool,
}

impl Store {
    /// Reads every record. Returns the store, the state, and the messages for the app about
    /// damage and failed writes. Storage that cannot be written still opens.
    pub(crate) fn open(
        storage: Box<dyn Storage>,
        account: Number,
    ) -> Result<(Self, Stored, Vec<String>), StorageError> {
        let mut store = Self {
            storage,
            account,
            control: ControlState::Active,
            killed: false,
            lacks_account: false,
        };

        // All reading comes first, so that a refusal leaves everything as it was.
        let mut reading = Reading { store: &store, damaged: Vec::new() };
        reading.is_present(Record::Account)?;
        let stored = reading.stored()?;
        let damaged = reading.damaged;
        (store.control, store.killed) = (stored.control, stored.control == ControlState::Killed);

        let mut notices = Vec::new();
        for (record, bytes) in damaged {
            let (name, loss) = (record.name(), record.loss());
            let copy = store.name_for_copy(record, &bytes)?;
            // It is repaired only once it is copied. Otherwise the next start tries both again.
            notices.push(match store.store(&copy, &bytes).and_then(|()| store.repair(record)) {
                Ok(()) => {
                    format!("the stored record {name} is damaged, and kept as {copy}: {loss}")
                }
                Err(error) => format!("the stored record {name} is damaged: {loss}; {error}"),
            });
        }
        // It is written at every start, so that the app learns at once of a full or read-only disk.
        if let Err(error) = store.write(Record::Account, &Marker {}) {
            store.lacks_account = true;
            notices.push(format!(
                "{error}; until the storage can be written, a restart forgets new messages in the \
                 outbox, changes of the working group and the directory, and new replay counters, \
                 and may forget a new stun or kill"
            ));
        }
        // A power cut may have come between the kill and its erasing.
        if store.killed
            && let Err(error) = store.erase_private_records()
        {
            notices.push(error.to_string());
        }
        Ok((store, stored, notices))
    }

    /// Returns once the change would survive a power cut.
    pub(crate) fn apply(&mut self, change: Change) -> Result<(), StorageError> {
        self.write_change(change)?;
        if self.lacks_account {
            self.lacks_account = self.write(Record::Account, &Marker {}).is_err();
        }
        Ok(())
    }

    fn write_change(&mut self, change: Change) -> Result<(), StorageError> {
        match change {
            Change::WorkingGroup(WorkingGroup(group)) => {
                self.write(Record::WorkingGroup, &records::WorkingGroup { group })
            }
            Change::Directory(_) if self.killed => self.erase(Record::Directory),
            Change::Outbox(_) if self.killed => self.erase(Record::Outbox),
            Change::Directory(None) => self.remove(Record::Directory.name()),
            Change::Directory(Some(directory)) => {
                self.write(Record::Directory, &records::Directory::from(&directory))
            }
            Change::Outbox(outbox) => self.write_outbox(outbox),
            Change::ModuleMemory(bytes) => {
                self.write(Record::ModuleMemory, &records::ModuleMemory { bytes })
            }
            Change::Registered => self.write(Record::Registered, &Marker {}),
            Change::Control(ControlState::Active) => {
                self.control = ControlState::Active;
                self.remove(Record::Stunned.name())
            }
            Change::Control(state @ ControlState::Stunned) => self.mark(Record::Stunned, state),
            Change::Control(ControlState::Killed) => self.kill(),
            Change::Control(other) => {
                Err(StorageError::Failed(format!("the state {other:?} has no stored form")))
            }
        }
    }

    fn write_outbox(&self, outbox: Outbox) -> Result<(), StorageError> {
        let is_empty = outbox.messages.is_empty();
        let body = records::Outbox::try_from(outbox)?;
        match self.write(Record::Outbox, &body) {
            // Removing needs no room, and keeps a restart from sending the old messages again.
            Err(_) if is_empty && self.remove(Record::Outbox.name()).is_ok() => {
                self.write(Record::Outbox, &body)
            }
            written => written,
        }
    }

    fn kill(&mut self) -> Result<(), StorageError> {
        self.killed = true;
        let marked = self.mark(Record::Killed, ControlState::Killed);
        let erased = self.erase_private_records();
        let marked = marked.or_else(|_| {
            // The erasing may have made room, and a killed terminal has no use for these either.
            for record in [Record::WorkingGroup, Record::ModuleMemory] {
                let _ = self.remove(record.name());
            }
            self.mark(Record::Killed, ControlState::Killed)
        });
        marked.and(erased)
    }

    /// Stores the marker of a stun or a kill, even if the disk is full.
    fn mark(&mut self, marker: Record, state: ControlState) -> Result<(), StorageError> {
        if self.control != state && self.write(marker, &Marker {}).is_err() {
            // The account record is as large as a marker, and every other record names the account.
            self.lacks_account |= self.remove(Record::Account.name()).is_ok();
            self.write(marker, &Marker {}).or_else(|error| {
                // Another program may have taken that room, but an empty file needs no block. It is
                // read back, because a host's storage might take it for no record.
                self.store(marker.name(), &[])
                    .and_then(|()| self.load(marker.name())?.map(drop).ok_or(error))
            })?;
        }
        self.control = state;
        Ok(())
    }

    /// Continues after a failure, so that as much as possible is erased.
    fn erase_private_records(&self) -> Result<(), StorageError> {
        self.erase(Record::Directory).and(self.erase(Record::Outbox))
    }

    /// Removes a record and its damaged copies. It continues after a failure.
    fn erase(&self, record: Record) -> Result<(), StorageError> {
        let names = [record.name().to_owned()].into_iter().chain(record.copy_names());
        let mut outcome = Ok(());
        for name in names {
            outcome = outcome.and(self.remove(&name));
        }
        outcome
    }

    /// The name under which to keep a damaged record: a free one, or one that has the same bytes.
    fn name_for_copy(&self, record: Record, bytes: &[u8]) -> Result<String, StorageError> {
        for name in record.copy_names() {
            if self.load(&name)?.is_none_or(|kept| kept == bytes) {
                return Ok(name);
            }
        }
        Err(StorageError::Failed(format!(
            "the stored record {0} is damaged, as it was {MAX_COPIES} times before: \
             check the disk, then remove the copies named {0}.damaged-*",
            record.name()
        )))
    }

    fn repair(&self, record: Record) -> Result<(), StorageError> {
        match record {
            Record::Account | Record::Registered | Record::Stunned | Record::Killed => {
                self.write(record, &Marker {})
            }
            Record::WorkingGroup | Record::Directory | Record::Outbox => self.remove(record.name()),
            // The damaged record stays, so it is reported at every start until the module has new
            // counters.
            Record::ModuleMemory => Ok(()),
        }
    }

    fn write(&self, record: Record, body: &impl Serialize) -> Result<(), StorageError> {
        self.store(record.name(), &envelope::seal(self.account, record.name(), body))
    }

    fn load(&self, name: &str) -> Result<Option<Vec<u8>>, StorageError> {
        guarded("read", name, || self.storage.load(name))
    }

    fn store(&self, name: &str, bytes: &[u8]) -> Result<(), StorageError> {
        guarded("write", name, || {
            if bytes.len() > MAX_RECORD_BYTES {
                return Err(StorageError::Failed(format!("over {} MiB", MAX_RECORD_BYTES >> 20)));
            }
            self.storage.store(name, bytes)
        })
    }

    fn remove(&self, name: &str) -> Result<(), StorageError> {
        guarded("remove", name, || self.storage.remove(name))
    }
}

/// Makes one call to the storage, which may be the host's and may panic.
fn guarded<T>(
    verb: &str,
    name: &str,
    call: impl FnOnce() -> Result<T, StorageError>,
) -> Result<T, StorageError> {
    let failed =
        |why: &str| StorageError::Failed(format!("cannot {verb} the stored record {name}: {why}"));
    match catch_unwind(AssertUnwindSafe(call)) {
        Ok(Err(StorageError::Failed(why))) => Err(failed(&why)),
        Ok(outcome) => outcome,
        Err(_) => Err(failed("the storage panicked")),
    }
}

/// A pass over the records that writes nothing, and notes the damaged ones.
struct Reading<'a> {
    store: &'a Store,
    damaged: Vec<(Record, Vec<u8>)>,
}

impl Reading<'_> {
    fn stored(&mut self) -> Result<Stored, StorageError> {
        let mut stored = Stored::default();
        if self.is_present(Record::Stunned)? {
            stored.control = ControlState::Stunned;
        }
        if self.is_present(Record::Killed)? {
            stored.control = ControlState::Killed;
        } else {
            stored.directory = self.body::<records::Directory>(Record::Directory)?.map(Into::into);
            if let Some(outbox) = self.body::<records::Outbox>(Record::Outbox)? {
                stored.outbox = outbox.into();
            }
        }
        if let Some(records::WorkingGroup { group }) = self.body(Record::WorkingGroup)? {
            stored.working_group = Some(WorkingGroup(group));
        }
        if let Some(records::ModuleMemory { bytes }) = self.body(Record::ModuleMemory)? {
            stored.module_memory = bytes;
        }
        stored.has_registered = self.is_present(Record::Registered)?;
        Ok(stored)
    }

    /// A damaged marker counts too. An empty one is not damaged: it was stored on a full disk.
    fn is_present(&mut self, record: Record) -> Result<bool, StorageError> {
        let Some(bytes) = self.store.load(record.name())? else { return Ok(false) };
        if !bytes.is_empty() || !matches!(record, Record::Stunned | Record::Killed) {
            self.decode::<Marker>(record, bytes)?;
        }
        Ok(true)
    }

    fn body<T: DeserializeOwned>(&mut self, record: Record) -> Result<Option<T>, StorageError> {
        self.store.load(record.name())?.map_or(Ok(None), |bytes| self.decode(record, bytes))
    }

    fn decode<T: DeserializeOwned>(
        &mut self,
        record: Record,
        bytes: Vec<u8>,
    ) -> Result<Option<T>, StorageError> {
        let body = envelope::open(self.store.account, record.name(), &bytes)?;
        if body.is_none() {
            self.damaged.push((record, bytes));
        }
        Ok(body)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Record {
    /// Binds even an otherwise empty store to its number and version, and reserves room for a stun
    /// or a kill.
    Account,
    WorkingGroup,
    Directory,
    Outbox,
    ModuleMemory,
    Registered,
    Stunned,
    Killed,
}

impl Record {
    fn name(self) -> &'static str {
        match self {
            Self::Account => "account",
            Self::WorkingGroup => "working-group",
            Self::Directory => "directory",
            Self::Outbox => "outbox",
            Self::ModuleMemory => "module-memory",
            Self::Registered => "registered",
            Self::Stunned => "stunned",
            Self::Killed => "killed",
        }
    }

    fn copy_names(self) -> impl Iterator<Item = String> {
        (1..=MAX_COPIES).map(move |copy| format!("{}.damaged-{copy}", self.name()))
    }

    /// What the user loses if this record is damaged.
    fn loss(self) -> &'static str {
        match self {
            Self::Account | Self::Registered => "nothing is lost",
            Self::WorkingGroup => "the working group is the configured one again",
            Self::Directory => "groups and contacts are missing until they are fetched again",
            Self::Outbox => "the messages that were waiting will not be sent",
            Self::ModuleMemory => {
                "replay protection is lost, so an old challenge could be accepted again"
            }
            Self::Stunned => "the terminal stays stunned",
            Self::Killed => "the terminal stays killed",
        }
    }
}
