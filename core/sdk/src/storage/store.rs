//! Reads and writes the engine's [`Stored`] state in any [`Storage`].

use std::panic::{AssertUnwindSafe, catch_unwind};

use epoc_engine::stored::{Change, ControlState, Stored, WorkingGroup};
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
    killed: bool,
}

impl Store {
    /// Reads every record. Returns the store, the state, and the messages about damage for the app.
    pub(crate) fn open(
        storage: Box<dyn Storage>,
        account: Number,
    ) -> Result<(Self, Stored, Vec<String>), StorageError> {
        let mut store = Self { storage, account, killed: false };

        // All reading comes first, so that a refusal leaves everything as it was.
        let mut reading = Reading { store: &store, damaged: Vec::new() };
        let bound = reading.is_present(Record::Account)?;
        let stored = reading.stored()?;
        let damaged = reading.damaged;
        store.killed = stored.control == ControlState::Killed;

        let mut notices = Vec::new();
        for (record, bytes) in &damaged {
            let (name, copy) = (record.name(), store.back_up_damaged(*record, bytes)?);
            let loss = record.loss();
            notices
                .push(format!("the stored record {name} is damaged, and kept as {copy}: {loss}"));
        }
        if !bound {
            store.write(Record::Account, &Marker {})?;
        }
        for (record, _) in damaged {
            store.repair(record)?;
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
        match change {
            Change::WorkingGroup(WorkingGroup(group)) => {
                self.write(Record::WorkingGroup, &records::WorkingGroup { group })
            }
            Change::Directory(_) | Change::Outbox(_) if self.killed => Ok(()),
            Change::Directory(None) => self.remove(Record::Directory.name()),
            Change::Directory(Some(directory)) => {
                self.write(Record::Directory, &records::Directory::from(&directory))
            }
            Change::Outbox(outbox) => {
                self.write(Record::Outbox, &records::Outbox::try_from(outbox)?)
            }
            Change::ModuleMemory(bytes) => {
                self.write(Record::ModuleMemory, &records::ModuleMemory { bytes })
            }
            Change::Registered => self.write(Record::Registered, &Marker {}),
            Change::Control(ControlState::Active) => self.remove(Record::Stunned.name()),
            Change::Control(ControlState::Stunned) => self.write(Record::Stunned, &Marker {}),
            Change::Control(ControlState::Killed) => self.kill(),
            Change::Control(other) => {
                Err(StorageError::Failed(format!("the state {other:?} has no stored form")))
            }
        }
    }

    fn kill(&mut self) -> Result<(), StorageError> {
        self.killed = true;
        let marked = self.write(Record::Killed, &Marker {});
        let erased = self.erase_private_records();
        // On a full disk, the erasing may have made room for the marker.
        marked.or_else(|_| self.write(Record::Killed, &Marker {})).and(erased)
    }

    /// Continues after a failure, so that as much as possible is erased.
    fn erase_private_records(&self) -> Result<(), StorageError> {
        let mut outcome = Ok(());
        for record in [Record::Directory, Record::Outbox] {
            for name in [record.name().to_owned()].into_iter().chain(record.copy_names()) {
                outcome = outcome.and(self.remove(&name));
            }
        }
        outcome
    }

    /// Copies a damaged record, and returns the name of the copy.
    fn back_up_damaged(&self, record: Record, bytes: &[u8]) -> Result<String, StorageError> {
        for name in record.copy_names() {
            match self.load(&name)? {
                None => return self.store(&name, bytes).map(|()| name),
                Some(kept) if kept == bytes => return Ok(name),
                Some(_) => {}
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

    /// A damaged marker counts too.
    fn is_present(&mut self, record: Record) -> Result<bool, StorageError> {
        let intact = self.body::<Marker>(record)?.is_some();
        Ok(intact || self.damaged.iter().any(|(damaged, _)| *damaged == record))
    }

    fn body<T: DeserializeOwned>(&mut self, record: Record) -> Result<Option<T>, StorageError> {
        let Some(bytes) = self.store.load(record.name())? else { return Ok(None) };
        let body = envelope::open(self.store.account, record.name(), &bytes)?;
        if body.is_none() {
            self.damaged.push((record, bytes));
        }
        Ok(body)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Record {
    /// Binds even an otherwise empty store to its number and version.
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
