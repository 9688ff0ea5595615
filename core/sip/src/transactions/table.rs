use std::{
    collections::{BTreeMap, BTreeSet},
    hash::{DefaultHasher, Hash, Hasher},
    time::Instant,
};

/// A hash of the parts by which a message is matched, so that a long header costs no memory.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key(u64);

impl Key {
    pub(super) fn of(parts: impl Hash) -> Self {
        let mut hasher = DefaultHasher::new();
        parts.hash(&mut hasher);
        Self(hasher.finish())
    }
}

/// What a transaction waits for.
#[derive(Clone, Copy)]
pub(super) enum Wait {
    /// It is pending, and must be woken at this time.
    Timer(Instant),
    /// It is finished, and kept until this time only to absorb retransmissions. No timer is set for this.
    Expiry(Instant),
}

/// A bounded set of transactions, found by key or by deadline in logarithmic time.
pub(super) struct Table<V> {
    limit: usize,
    next_id: u64,
    slots: BTreeMap<u64, Slot<V>>,
    index: BTreeMap<Key, u64>,
    timers: BTreeSet<(Instant, u64)>,
    expiries: BTreeSet<(Instant, u64)>,
}

struct Slot<V> {
    value: V,
    keys: Vec<Key>,
    wait: Wait,
}

impl<V> Table<V> {
    pub(super) fn new(limit: usize) -> Self {
        Self {
            limit,
            next_id: 0,
            slots: BTreeMap::new(),
            index: BTreeMap::new(),
            timers: BTreeSet::new(),
            expiries: BTreeSet::new(),
        }
    }

    /// Whether there is room for one more. If the table is full, the oldest finished one is evicted.
    pub(super) fn make_room(&mut self) -> bool {
        if self.slots.len() >= self.limit
            && let Some(&(_, oldest)) = self.expiries.first()
        {
            self.remove(oldest);
        }
        self.slots.len() < self.limit
    }

    pub(super) fn insert(&mut self, value: V, wait: Wait) -> u64 {
        let id = self.next_id;
        self.next_id += 1;
        self.slots.insert(id, Slot { value, keys: Vec::new(), wait });
        self.set_wait(id, wait);
        id
    }

    /// From now on `key` finds this transaction, and no earlier one.
    pub(super) fn add_key(&mut self, id: u64, key: Key) {
        if let Some(slot) = self.slots.get_mut(&id) {
            slot.keys.push(key);
            self.index.insert(key, id);
        }
    }

    pub(super) fn find(&mut self, key: Key) -> Option<(u64, &mut V)> {
        let id = self.id_of(key)?;
        Some((id, self.get_mut(id)?))
    }

    pub(super) fn id_of(&self, key: Key) -> Option<u64> {
        self.index.get(&key).copied()
    }

    pub(super) fn get(&self, id: u64) -> Option<&V> {
        self.slots.get(&id).map(|slot| &slot.value)
    }

    pub(super) fn get_mut(&mut self, id: u64) -> Option<&mut V> {
        self.slots.get_mut(&id).map(|slot| &mut slot.value)
    }

    pub(super) fn set_wait(&mut self, id: u64, wait: Wait) {
        let Some(slot) = self.slots.get_mut(&id) else { return };
        let old = std::mem::replace(&mut slot.wait, wait);
        self.unschedule(id, old);
        match wait {
            Wait::Timer(at) => self.timers.insert((at, id)),
            Wait::Expiry(at) => self.expiries.insert((at, id)),
        };
    }

    fn unschedule(&mut self, id: u64, wait: Wait) {
        match wait {
            Wait::Timer(at) => self.timers.remove(&(at, id)),
            Wait::Expiry(at) => self.expiries.remove(&(at, id)),
        };
    }

    pub(super) fn remove(&mut self, id: u64) {
        let Some(slot) = self.slots.remove(&id) else { return };
        self.unschedule(id, slot.wait);
        for key in slot.keys {
            if self.id_of(key) == Some(id) {
                self.index.remove(&key);
            }
        }
    }

    /// Removes everything. Ids are not reused, because the owner may still hold some.
    pub(super) fn clear(&mut self) {
        *self = Self { next_id: self.next_id, ..Self::new(self.limit) };
    }

    pub(super) fn expire(&mut self, now: Instant) {
        while let Some(&(_, id)) = self.expiries.first().filter(|(at, _)| *at <= now) {
            self.remove(id);
        }
    }

    pub(super) fn next_timer(&self) -> Option<Instant> {
        self.timers.first().map(|&(at, _)| at)
    }

    pub(super) fn due(&self, now: Instant) -> Vec<u64> {
        self.timers.range(..=(now, u64::MAX)).map(|&(_, id)| id).collect()
    }

    /// The pending transactions that `wanted` picks, the oldest first.
    pub(super) fn pending(&self, mut wanted: impl FnMut(&V) -> bool) -> Vec<u64> {
        let ids = self.timers.iter().map(|&(_, id)| id);
        let mut ids: Vec<_> = ids.filter(|&id| self.get(id).is_some_and(&mut wanted)).collect();
        ids.sort_unstable();
        ids
    }
}
