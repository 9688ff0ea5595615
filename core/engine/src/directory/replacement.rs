//! Collecting the pages of a regrouping that replaces the whole list (9.2.3.4, `UpdType=0`).

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use epoc_wire::{
    Number,
    directory::{GroupChange, MAX_GROUPS, RegroupPage, RegroupResult},
};

use crate::context::Context;

/// Longer than a server retransmits one page.
const PAGE_WAIT: Duration = Duration::from_secs(40);

pub(super) struct Replacement {
    expected: usize,
    pages: BTreeMap<usize, Vec<(Number, String)>>,
    groups: usize,
    deadline: Instant,
}

impl Replacement {
    /// Returns the page's results and, once every page is in, the new list.
    pub(super) fn add(
        slot: &mut Option<Self>,
        cx: &Context,
        page: &RegroupPage,
    ) -> (Vec<RegroupResult>, Option<BTreeMap<Number, String>>) {
        // Another number of pages, or new content for a known page, starts a new push. Two must not be mixed.
        slot.take_if(|old| old.expected != page.pages || old.has_another_version_of(page));
        let this = slot.get_or_insert_with(|| Self {
            expected: page.pages,
            pages: BTreeMap::new(),
            groups: 0,
            deadline: cx.now,
        });
        this.deadline = cx.after(PAGE_WAIT);
        this.groups -= this.pages.remove(&page.page).map_or(0, |repeated| repeated.len());

        let mut entries = Vec::new();
        let results = page.results(|change| match entry(change) {
            Some(_) if this.groups + entries.len() >= MAX_GROUPS => false,
            entry => {
                entries.extend(entry);
                true
            }
        });
        this.groups += entries.len();
        this.pages.insert(page.page, entries);
        let whole = slot.take_if(|this| this.pages.len() == this.expected);
        (results, whole.map(|whole| whole.pages.into_values().flatten().collect()))
    }

    pub(super) fn deadline(&self) -> Instant {
        self.deadline
    }

    pub(super) fn timeout_message(&self) -> String {
        let (came, expected) = (self.pages.len(), self.expected);
        format!("only {came} of a regrouping's {expected} pages came: the groups stay as they were")
    }

    fn has_another_version_of(&self, page: &RegroupPage) -> bool {
        let entries = page.changes.iter().flatten().filter_map(entry);
        self.pages.get(&page.page).is_some_and(|held| !held.iter().cloned().eq(entries))
    }
}

/// What a change adds to the new list. A removed group is simply left out.
fn entry(change: &GroupChange) -> Option<(Number, String)> {
    match change {
        GroupChange::Add(entry) | GroupChange::Rename(entry) => {
            Some((entry.number, entry.name.clone()))
        }
        GroupChange::Remove(_) => None,
    }
}
