//! A map that forgets, so that a capture of any length fits in memory.

use std::{collections::HashMap, hash::Hash};

/// Keeps at least this many of the entries that were last used, and at most twice as many.
const KEPT: usize = 50_000;

pub(super) struct Recent<K, V> {
    young: HashMap<K, V>,
    old: HashMap<K, V>,
}

impl<K: Eq + Hash, V> Recent<K, V> {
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
        if self.young.len() == KEPT {
            self.old = std::mem::take(&mut self.young);
        }
        let old = self.old.remove(&key);
        self.young.insert(key, value).or(old)
    }

    pub(super) fn values(&self) -> impl Iterator<Item = &V> {
        self.old.values().chain(self.young.values())
    }
}

impl<K, V> Default for Recent<K, V> {
    fn default() -> Self {
        Self { young: HashMap::new(), old: HashMap::new() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_keeps_what_is_in_use_and_stays_small() {
        let mut recent = Recent::default();
        for key in 0..3 * KEPT {
            recent.insert(key, key);
            assert_eq!(recent.get(0), Some(0));
        }
        assert_eq!(recent.get(1), None);
        assert!(recent.values().count() <= 2 * KEPT);
    }
}
