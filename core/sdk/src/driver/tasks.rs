//! Runs the engine's slow tasks. Each kind has a queue of its own, so that none waits for another.

use std::{
    collections::HashMap,
    mem::{Discriminant, discriminant},
    net::SocketAddr,
    sync::{Arc, Mutex},
    time::Duration,
};

use epoc_crypto::CryptoModule;
use epoc_engine::{
    CryptoAnswer,
    io::{Fetched, Outcome, Task, Ticket},
    settings::Server,
    stored::Change,
};

use super::queue::{JobQueue, lock};
use crate::{
    fetch::{self, Fetcher},
    lookup::{self, look_up},
    storage::Store,
};

/// The services that run the tasks.
pub(crate) struct Services {
    pub(crate) store: Store,
    pub(crate) module: Option<Arc<dyn CryptoModule>>,
    pub(crate) fetcher: Fetcher,
}

pub(super) enum Finished {
    Outcome(Outcome),
    /// The server's address. The sockets must still find a route to it.
    Server(Result<SocketAddr, String>),
}

pub(super) struct Tasks {
    stores: JobQueue,
    cryptos: JobQueue,
    fetches: JobQueue,
    /// One for each server that has a name, so that a lookup which hangs does not delay the next server.
    server_lookups: HashMap<Server, JobQueue>,
    lookups: JobQueue,
    writer: Arc<Mutex<Writer>>,
    /// The newest unwritten change of each kind, for the kinds in which a change replaces all
    /// earlier ones.
    unwritten: Arc<Mutex<HashMap<Discriminant<Change>, Change>>>,
    module: Option<Arc<dyn CryptoModule>>,
    fetcher: Arc<Fetcher>,
    on_finished: Arc<dyn Fn(Ticket, Finished) + Send + Sync>,
}

struct Writer {
    store: Store,
    /// The result of the last write of each kind, which the changes merged into that write share.
    results: HashMap<Discriminant<Change>, Result<(), String>>,
}

impl Tasks {
    pub(super) fn new(
        services: Services,
        on_finished: impl Fn(Ticket, Finished) + Send + Sync + 'static,
    ) -> Self {
        let short_timeout = Duration::from_millis(50);
        Self {
            // The user's messages must reach the disk. Closing has already waited 2 s for them.
            stores: JobQueue::new("epoc-storage", Duration::from_secs(3)),
            cryptos: JobQueue::new("epoc-crypto", short_timeout),
            fetches: JobQueue::new("epoc-fetch", short_timeout),
            server_lookups: HashMap::new(),
            lookups: JobQueue::new("epoc-lookup", short_timeout),
            writer: Arc::new(Mutex::new(Writer { store: services.store, results: HashMap::new() })),
            unwritten: Arc::default(),
            module: services.module,
            fetcher: Arc::new(services.fetcher),
            on_finished: Arc::new(on_finished),
        }
    }

    /// Returns the result if there is one at once; otherwise `on_finished` gets it.
    pub(super) fn start(&mut self, ticket: Ticket, task: Task) -> Option<Finished> {
        let on_finished = Arc::clone(&self.on_finished);
        let finish = move |outcome| on_finished(ticket, Finished::Outcome(outcome));
        let refused = match task {
            Task::Route { server } => return Some(Finished::Server(Ok(server))),
            Task::LookUp(server) => {
                let new_queue = || JobQueue::new("epoc-lookup", Duration::from_millis(50));
                let queue = self.server_lookups.entry(server.clone()).or_insert_with(new_queue);
                let job = move || finish(Outcome::Found(lookup::server_addresses(&server)));
                Outcome::Found(Err(queue.push(job).err()?))
            }
            Task::Resolve { host, port } => {
                let job = move || finish(Outcome::Resolved(look_up(&host, port, 0)));
                Outcome::Resolved(Err(self.lookups.push(job).err()?))
            }
            Task::Store(change) => {
                let write = self.prepare_store(change);
                Outcome::Stored(Err(self
                    .stores
                    .push(move || finish(Outcome::Stored(write())))
                    .err()?))
            }
            Task::Fetch { url, etag } => {
                let fetcher = Arc::clone(&self.fetcher);
                let job = move || finish(Outcome::Fetched(fetch(&fetcher, &url, etag.as_deref())));
                let message = self.fetches.push(job).err()?;
                Outcome::Fetched(Fetched::Failed { message, transient: true })
            }
            Task::Crypto(task) => {
                let module = self.module.clone()?;
                let job = move || finish(Outcome::Crypto(task.run(&*module)));
                Outcome::Crypto(CryptoAnswer::failed(self.cryptos.push(job).err()?))
            }
        };
        Some(Finished::Outcome(refused))
    }

    /// Queued changes of one kind, such as messages, are merged into one write, so that a stun does
    /// not wait behind them all.
    fn prepare_store(&self, change: Change) -> impl FnOnce() -> Result<(), String> + Send + use<> {
        let (writer, unwritten) = (Arc::clone(&self.writer), Arc::clone(&self.unwritten));
        let kind = discriminant(&change);
        let in_order = match change {
            Change::Control(_) | Change::ModuleMemory(_) => Some(change),
            _ => lock(&unwritten).insert(kind, change).and(None),
        };
        move || {
            let change = in_order.or_else(|| lock(&unwritten).remove(&kind));
            let Writer { store, results } = &mut *lock(&writer);
            if let Some(change) = change {
                results.insert(kind, store.apply(change).map_err(|error| error.to_string()));
            }
            results.get(&kind).cloned().unwrap_or(Ok(()))
        }
    }
}

fn fetch(fetcher: &Fetcher, url: &str, etag: Option<&str>) -> Fetched {
    match fetcher.fetch(url, etag) {
        Ok(fetch::Fetched::Unchanged) => Fetched::Unchanged,
        Ok(fetch::Fetched::Changed { configuration, etag }) => {
            Fetched::Changed(Box::new(configuration), etag)
        }
        Err(error) => {
            Fetched::Failed { message: error.to_string(), transient: error.is_transient() }
        }
    }
}

#[cfg(test)]
mod tests {
    use epoc_engine::stored::{ControlState, Outbox, Stored};

    use super::*;
    use crate::{MemoryStorage, Storage, StorageError};

    /// Records the name of each record that is written. It cannot remove the outbox.
    #[derive(Clone, Default)]
    struct SpyStorage(MemoryStorage, Arc<Mutex<Vec<String>>>);

    impl Storage for SpyStorage {
        fn load(&self, name: &str) -> Result<Option<Vec<u8>>, StorageError> {
            self.0.load(name)
        }

        fn store(&self, name: &str, bytes: &[u8]) -> Result<(), StorageError> {
            lock(&self.1).push(name.into());
            self.0.store(name, bytes)
        }

        fn remove(&self, name: &str) -> Result<(), StorageError> {
            match name {
                "outbox" => Err(StorageError::Failed("it is busy".into())),
                _ => self.0.remove(name),
            }
        }
    }

    fn open(storage: &SpyStorage) -> (Store, Stored, Vec<String>) {
        Store::open(Box::new(storage.clone()), "32820200".parse().unwrap()).unwrap()
    }

    fn tasks(storage: &SpyStorage) -> Tasks {
        let (store, fetcher) = (open(storage).0, Fetcher::new(None).unwrap());
        Tasks::new(Services { store, module: None, fetcher }, |_, _| {})
    }

    fn outbox(last_id: u64) -> Change {
        Change::Outbox(Outbox { last_id, messages: Vec::new() })
    }

    #[test]
    fn a_failed_erasure_fails_every_change_that_was_merged_into_it() {
        let storage = SpyStorage::default();
        let tasks = tasks(&storage);
        assert!(tasks.prepare_store(Change::Control(ControlState::Killed))().is_err());
        let backlog = [outbox(1), outbox(0)].map(|change| tasks.prepare_store(change));
        assert_eq!(backlog.map(|write| write().is_err()), [true, true]);
    }

    #[test]
    fn a_backlog_of_messages_is_written_once_and_control_changes_in_sequence() {
        let storage = SpyStorage::default();
        let tasks = tasks(&storage);
        let orders = [ControlState::Stunned, ControlState::Active, ControlState::Stunned];
        let changes = (1..=100).map(outbox).chain(orders.map(Change::Control));
        let backlog: Vec<_> = changes.map(|change| tasks.prepare_store(change)).collect();
        assert!(backlog.into_iter().all(|write| write().is_ok()));

        assert_eq!(*lock(&storage.1), ["account", "outbox", "stunned", "stunned"]);
        let (_, stored, _) = open(&storage);
        assert_eq!((stored.outbox.last_id, stored.control), (100, ControlState::Stunned));
    }
}
