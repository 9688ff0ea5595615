use std::{
    collections::BTreeMap,
    path::Path,
    sync::{
        Arc, Mutex,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use epoc_engine::stored::{
    Change, ControlState, Directory, Outbox, Outgoing, Stored, WorkingGroup,
};
use epoc_wire::{Number, directory::UserConfiguration, message::Content};

use super::{store::MAX_COPIES, *};

fn number(text: &str) -> Number {
    text.parse().unwrap()
}

fn open(storage: &(impl Storage + Clone)) -> Result<(Store, Stored, Vec<String>), StorageError> {
    Store::open(Box::new(storage.clone()), number("32820200"))
}

/// What the version 1 fixture holds.
fn sample() -> Stored {
    let configuration = UserConfiguration {
        number: Some(number("32820200")),
        name: Some("一号 \"A\"\n".into()),
        may_call: Some(true),
        may_locate: Some(false),
        location_period: Some(Duration::from_secs(10)),
        location_server: Some(("192.0.2.1".into(), 9000)),
        heartbeat_period: Some(Duration::from_secs(30)),
        slow_network_heartbeat_period: Some(Duration::from_millis(7500)),
        groups: [(number("32820900"), "应急一组".into())].into(),
        contacts: [(number("007"), String::new())].into(),
        statuses: [(1, "收到".into())].into(),
    };
    let message = |id, content, encrypted| Outgoing {
        id,
        token: u64::MAX - id,
        to: number("32820201"),
        content,
        encrypted,
    };
    Stored {
        working_group: Some(WorkingGroup(Some(number("32820901")))),
        directory: Some(Directory {
            configuration: Arc::new(configuration),
            url: Some("https://example.com/a.xml".into()),
            etag: Some("\"7\"".into()),
        }),
        outbox: Outbox {
            last_id: 9,
            messages: vec![
                message(8, Content::Text("撤离".into()), true),
                message(9, Content::Status(1), false),
            ],
        },
        control: ControlState::Stunned,
        module_memory: vec![0, 1, 255],
        has_registered: false,
    }
}

fn holding(stored: Stored) -> MemoryStorage {
    let storage = MemoryStorage::new();
    let (mut store, ..) = open(&storage).unwrap();
    for change in [
        Change::WorkingGroup(stored.working_group.unwrap()),
        Change::Directory(stored.directory),
        Change::Outbox(stored.outbox),
        Change::ModuleMemory(stored.module_memory),
        Change::Control(stored.control),
    ] {
        store.apply(change).unwrap();
    }
    storage
}

fn copy_of(records: &BTreeMap<String, Vec<u8>>) -> MemoryStorage {
    let storage = MemoryStorage::new();
    storage.records().clone_from(records);
    storage
}

/// Storage whose power fails after a number of writes.
#[derive(Clone)]
struct PowerCut(MemoryStorage, Arc<AtomicUsize>);

impl PowerCut {
    fn after(writes: usize, storage: &MemoryStorage) -> Self {
        Self(storage.clone(), Arc::new(writes.into()))
    }

    fn count_write(&self) -> Result<&MemoryStorage, StorageError> {
        let left = self.1.fetch_update(Ordering::SeqCst, Ordering::SeqCst, |n| n.checked_sub(1));
        left.map(|_| &self.0).map_err(|_| StorageError::Failed("no power".into()))
    }
}

impl Storage for PowerCut {
    fn load(&self, name: &str) -> Result<Option<Vec<u8>>, StorageError> {
        self.0.load(name)
    }

    fn store(&self, name: &str, bytes: &[u8]) -> Result<(), StorageError> {
        self.count_write()?.store(name, bytes)
    }

    fn remove(&self, name: &str) -> Result<(), StorageError> {
        self.count_write()?.remove(name)
    }
}

/// Never regenerate the fixture: it stands for the state on handsets in the field.
#[test]
fn the_version_1_fixture_opens() {
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/state-v1");
    let killed = Stored {
        directory: None,
        outbox: Outbox::default(),
        control: ControlState::Killed,
        ..sample()
    };
    for (left_out, expected) in [("killed.epoc", sample()), ("stunned.epoc", killed)] {
        let folder = tempfile::tempdir().unwrap();
        for entry in fixture.read_dir().unwrap().map(Result::unwrap) {
            if entry.file_name() != left_out {
                std::fs::copy(entry.path(), folder.path().join(entry.file_name())).unwrap();
            }
        }
        let storage = Box::new(FolderStorage::open(&folder).unwrap());
        let (_, stored, notices) = Store::open(storage, number("32820200")).unwrap();
        assert_eq!((stored, notices), (expected, vec![]));
    }
}

#[test]
fn every_change_holds_after_a_restart() {
    assert_eq!(open(&MemoryStorage::new()).unwrap().1, Stored::default());
    let (storage, mut expected) = (holding(sample()), sample());
    assert_eq!(open(&storage).unwrap().1, expected);
    for change in [
        Change::Control(ControlState::Active),
        Change::WorkingGroup(WorkingGroup(None)),
        Change::Directory(Some(Directory::default())),
        Change::Directory(None),
        Change::Outbox(Outbox { last_id: 9, messages: vec![] }),
        Change::ModuleMemory(vec![]),
        Change::Registered,
    ] {
        open(&storage).unwrap().0.apply(change.clone()).unwrap();
        expected.apply(change);
        let (_, stored, notices) = open(&storage).unwrap();
        assert_eq!((&stored, notices), (&expected, vec![]));
    }
}

#[test]
fn any_text_and_any_number_are_read_back_the_same() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..100 {
        let text: String = (0..20).flat_map(|_| [rng.char(..), rng.char(..='\\')]).collect();
        let mut stored = sample();
        stored.outbox.messages[0].content = Content::Text(text.clone());
        (stored.outbox.last_id, stored.outbox.messages[0].token) = (rng.u64(9..), rng.u64(..));
        stored.module_memory = (0..rng.u8(..)).map(|_| rng.u8(..)).collect();
        let configuration = &mut stored.directory.as_mut().unwrap().configuration;
        Arc::make_mut(configuration).groups.insert(number(&rng.u64(..).to_string()), text);
        assert_eq!(open(&holding(stored.clone())).unwrap().1, stored);
    }
}

#[test]
fn any_truncation_or_flipped_bit_is_reported_and_kept_and_costs_only_its_record() {
    let killed = Stored { control: ControlState::Killed, ..sample() };
    type Loss = fn(&mut Stored);
    let cases: [(&str, Stored, Loss); 7] = [
        ("account", sample(), |_| {}),
        ("stunned", sample(), |_| {}),
        ("killed", killed, |_| {}),
        ("working-group", sample(), |stored| stored.working_group = None),
        ("directory", sample(), |stored| stored.directory = None),
        ("outbox", sample(), |stored| stored.outbox = Outbox::default()),
        ("module-memory", sample(), |stored| stored.module_memory.clear()),
    ];
    for (name, before, lose) in cases {
        let storage = holding(before);
        let mut expected = open(&storage).unwrap().1;
        lose(&mut expected);
        let records = storage.records().clone();
        for at in 0..records[name].len() {
            let mut flipped = records[name].clone();
            flipped[at] ^= 1 << (at % 8);
            for damaged in [&records[name][..at], &flipped] {
                let storage = copy_of(&records);
                storage.store(name, damaged).unwrap();
                let (_, stored, notices) = open(&storage).unwrap();
                if damaged.is_empty() && ["stunned", "killed"].contains(&name) {
                    // That is how a marker is stored on a full disk.
                    assert_eq!((&stored, notices), (&expected, vec![]));
                    continue;
                }
                let copy = format!("{name}.damaged-1");
                assert_eq!(stored, expected);
                assert!(matches!(&notices[..], [notice] if notice.contains(&copy)), "{notices:?}");
                assert_eq!(storage.records()[&copy], damaged);

                let (_, stored, notices) = open(&storage).unwrap();
                assert_eq!(stored, expected);
                assert_eq!(notices.len(), usize::from(name == "module-memory"));
            }
        }
    }
}

#[test]
fn a_kept_copy_is_never_overwritten() {
    let storage = MemoryStorage::new();
    for round in 1..=MAX_COPIES {
        storage.store("outbox", &[round as u8]).unwrap();
        open(&storage).unwrap();
    }
    storage.store("outbox", b"one too many").unwrap();
    assert!(open(&storage).err().unwrap().to_string().contains("outbox.damaged-*"));
    for round in 1..=MAX_COPIES {
        assert_eq!(storage.records()[&format!("outbox.damaged-{round}")], [round as u8]);
    }
}

#[test]
fn a_record_under_another_name_is_damage() {
    let storage = holding(sample());
    storage.store("working-group", &storage.load("account").unwrap().unwrap()).unwrap();
    let (_, stored, notices) = open(&storage).unwrap();
    assert_eq!((stored.working_group, notices.len()), (None, 1));
}

#[test]
fn a_newer_version_or_another_number_is_refused_with_nothing_touched() {
    let (expected, found) = (number("32820200"), number("32820201"));
    for (content, refusal) in [
        (&b"2 whatever\n\xFF"[..], StorageError::NewerVersion { found: 2 }),
        (b"1 32820201 module-memory\n{}", StorageError::OtherAccount { expected, found }),
    ] {
        let storage = holding(sample());
        storage.store("stunned", b"damaged").unwrap();
        storage.store("module-memory", &envelope::with_checksum(content)).unwrap();
        let before = storage.records().clone();
        assert_eq!(open(&storage).err(), Some(refusal));
        assert_eq!(*storage.records(), before);
    }

    let unused = MemoryStorage::new();
    Store::open(Box::new(unused.clone()), found).unwrap();
    assert_eq!(open(&unused).err(), Some(StorageError::OtherAccount { expected, found }));
}

#[test]
fn a_kill_erases_private_records_and_is_permanent_whenever_the_power_fails() {
    for writes in 0.. {
        let storage = holding(sample());
        storage.store("directory.damaged-3", b"names").unwrap();
        storage.store("outbox.damaged-1", b"words").unwrap();
        let (mut store, ..) = open(&PowerCut::after(1 + writes, &storage)).unwrap();
        let acknowledged = store.apply(Change::Control(ControlState::Killed)).is_ok();
        if writes == 0 {
            assert_eq!((acknowledged, open(&storage).unwrap().1), (false, sample()));
            continue;
        }
        if !acknowledged {
            open(&storage).unwrap();
        }
        let names = || storage.records().keys().cloned().collect::<Vec<_>>();
        assert_eq!(names(), ["account", "killed", "module-memory", "stunned", "working-group"]);

        let (mut store, ..) = open(&storage).unwrap();
        store.apply(Change::Control(ControlState::Active)).unwrap();
        store.apply(Change::Outbox(sample().outbox)).unwrap();
        assert_eq!(names(), ["account", "killed", "module-memory", "working-group"]);
        assert_eq!(open(&storage).unwrap().1.control, ControlState::Killed);
        if acknowledged {
            break;
        }
    }
}

#[test]
fn a_power_cut_while_backing_up_damage_loses_neither_the_copy_nor_the_stun() {
    for writes in 0..=5 {
        let storage = holding(sample());
        storage.store("stunned", b"torn").unwrap();
        storage.store("outbox", b"torn").unwrap();
        let (_, stored, notices) = open(&PowerCut::after(writes, &storage)).unwrap();
        assert_eq!(stored.control, ControlState::Stunned);
        assert_eq!(notices.concat().contains("no power"), writes < 5);
        assert_eq!(open(&storage).unwrap().1, Stored { outbox: Outbox::default(), ..sample() });
        assert_eq!(storage.records()["outbox.damaged-1"], b"torn");
        assert_eq!(storage.load("outbox.damaged-2"), Ok(None));
    }
}

#[test]
fn a_host_that_fails_or_panics_gives_an_error_and_never_an_empty_state() {
    #[derive(Clone)]
    struct Faulty(fn() -> Result<Option<Vec<u8>>, StorageError>);

    impl Storage for Faulty {
        fn load(&self, _: &str) -> Result<Option<Vec<u8>>, StorageError> {
            self.0()
        }

        fn store(&self, _: &str, _: &[u8]) -> Result<(), StorageError> {
            panic!("in the host")
        }

        fn remove(&self, _: &str) -> Result<(), StorageError> {
            Ok(())
        }
    }

    for (host, expected) in [
        (
            Faulty(|| Err(StorageError::Failed("locked".into()))),
            "read the stored record account: locked",
        ),
        (Faulty(|| panic!("in the host")), "read the stored record account: the storage panicked"),
    ] {
        assert_eq!(open(&host).err().unwrap().to_string(), format!("cannot {expected}"));
    }
    let (.., notices) = open(&Faulty(|| Ok(None))).unwrap();
    assert!(notices[0].starts_with("cannot write the stored record account: the storage panicked"));
}

/// Storage with no free room. A write needs room for the whole new record beside the old one.
#[derive(Clone)]
struct Full {
    records: MemoryStorage,
    /// The bytes that all records may take, and how many records there may be.
    limits: Arc<Mutex<(usize, usize)>>,
}

impl Full {
    fn new(records: MemoryStorage) -> Self {
        let storage = Self { records, limits: Arc::default() };
        storage.set_limits(storage.used());
        storage
    }

    fn used(&self) -> (usize, usize) {
        let records = self.records.records();
        (records.values().map(Vec::len).sum(), records.len())
    }

    fn set_limits(&self, limits: (usize, usize)) {
        *self.limits.lock().unwrap() = limits;
    }
}

impl Storage for Full {
    fn load(&self, name: &str) -> Result<Option<Vec<u8>>, StorageError> {
        self.records.load(name)
    }

    fn store(&self, name: &str, bytes: &[u8]) -> Result<(), StorageError> {
        let ((used, records), (room, slots)) = (self.used(), *self.limits.lock().unwrap());
        match records < slots && (bytes.is_empty() || used + bytes.len() <= room) {
            true => self.records.store(name, bytes),
            false => Err(StorageError::Failed("no room".into())),
        }
    }

    fn remove(&self, name: &str) -> Result<(), StorageError> {
        self.records.remove(name)
    }
}

#[test]
fn a_stun_and_then_a_kill_are_stored_although_the_storage_was_full_at_start() {
    let active = Stored { control: ControlState::Active, ..sample() };
    for is_freed_room_taken in [false, true] {
        let storage = Full::new(holding(active.clone()));
        if is_freed_room_taken {
            storage.set_limits((0, storage.used().1));
        }
        let (mut store, stored, notices) = open(&storage).unwrap();
        assert_eq!(stored, active);
        assert!(matches!(&notices[..], [it] if it.contains("no room") && it.contains("outbox")));

        for _ in 0..2 {
            store.apply(Change::Control(ControlState::Stunned)).unwrap();
            assert_eq!(open(&storage).unwrap().1, sample());
        }
        store.apply(Change::Control(ControlState::Killed)).unwrap();
        let (_, stored, notices) = open(&storage).unwrap();
        assert_eq!((stored.control, stored.directory), (ControlState::Killed, None));
        assert!(!notices.concat().contains("damaged"));
    }
}

#[test]
fn the_room_for_a_stun_is_reserved_again_after_a_revive() {
    let storage = Full::new(holding(Stored { control: ControlState::Active, ..sample() }));
    let before = storage.records.records().clone();
    let (mut store, ..) = open(&storage).unwrap();
    store.apply(Change::Control(ControlState::Stunned)).unwrap();
    assert_eq!(storage.load("account"), Ok(None));
    store.apply(Change::Control(ControlState::Active)).unwrap();
    assert_eq!(*storage.records.records(), before);
}

#[test]
fn messages_that_have_been_sent_leave_storage_that_is_full() {
    let storage = Full::new(holding(sample()));
    let empty = Outbox { last_id: 9, messages: vec![] };
    open(&storage).unwrap().0.apply(Change::Outbox(empty.clone())).unwrap();
    assert_eq!(open(&storage).unwrap().1.outbox, empty);
}

#[test]
fn read_only_storage_opens_and_its_stun_or_kill_holds() {
    for control in [ControlState::Active, ControlState::Stunned, ControlState::Killed] {
        let storage = holding(Stored { control, ..sample() });
        let expected = open(&storage).unwrap().1;
        let (mut store, stored, notices) = open(&PowerCut::after(0, &storage)).unwrap();
        assert_eq!(stored, expected);
        assert!(notices[0].contains("a restart forgets"), "{notices:?}");
        assert!(store.apply(Change::Directory(None)).is_err());
    }
}
