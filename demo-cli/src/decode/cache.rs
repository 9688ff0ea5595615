//! A bounded map that evicts the entries not used recently, so that any capture fits in memory.

use std::{collections::HashMap, hash::Hash};

/// Keeps at least this many of the entries that were last used, and at most twice as many.
const GENERATION_SIZE: usize = 50_000;

pub(super) struct Cache<K, V> {
    young: HashMap<K, V>,
    old: HashMap<K, V>,
}

impl<K: Eq + Hash, V> Cache<K, V> {
    pub(super) fn get(&mut self, key: K) -> Option<V>
    where
        V: Copy,
    {
        if let Some(&value) = self.young.get(&key) {
            return Some(value);
        }
        let value = *self.old.get(&key)?;
        self.insert(key, value);
        Some(value)
    }

    /// Gives the value that it replaces.
    pub(super) fn insert(&mut self, key: K, value: V) -> Option<V> {
        if self.young.len() == GENERATION_SIZE {
            self.old = std::mem::take(&mut self.young);
        }
        let old = self.old.remove(&key);
        self.young.insert(key, value).or(old)
    }

    pub(super) fn values(&self) -> impl Iterator<Item = &V> {
        self.old.values().chain(self.young.values())
    }
}

impl<K, V> Default for Cache<K, V> {
    fn default() -> Self {
        Self { young: HashMap::new(), old: HashMap::new() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_keeps_what_is_in_use_and_stays_small() {
        let mut cache = Cache::default();
        for key in 0..3 * GENERATION_SIZE {
            cache.insert(key, key);
            assert_eq!(cache.get(0), Some(0));
        }
        assert_eq!(cache.get(1), None);
        assert!(cache.values().count() <= 2 * GENERATION_SIZE);
    }
}
