//! The user configuration, the working group and dynamic regrouping (9.2.3).

mod fetch;
mod replacement;

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use epoc_wire::{
    Number,
    directory::{Entry, GroupChange, MAX_GROUPS, RegroupPage, RegroupResult},
};

use self::{fetch::Fetcher, replacement::Replacement};
use crate::{
    bearers::Bearers,
    context::Context,
    event::{Bearer, Event, Part},
    io::{Fetched, Ticket},
    stored::{Change, Directory, WorkingGroup},
    timer::{Timer, TimerTable},
};

/// Storing and announcing handle the whole list, so they wait for the last page or for this pause.
const PAGE_PAUSE: Duration = Duration::from_millis(500);

/// Keeps `Context::directory` and `Context::working_group` current.
#[derive(Default)]
pub(crate) struct DirectoryService {
    fetcher: Fetcher,
    replacement: Option<Replacement>,
    /// When to store and announce changes that have been made in memory.
    publish_at: Option<Instant>,
}

impl DirectoryService {
    pub(crate) fn handle_registered(&mut self, cx: &mut Context, is_stale: bool) {
        if is_stale || cx.directory.as_ref().is_none_or(|directory| directory.url.is_none()) {
            self.fetcher.request(cx, None);
        } else {
            self.fetcher.retry_now(cx);
        }
    }

    pub(crate) fn handle_update(&mut self, cx: &mut Context, url: Option<String>) {
        if !self.fetcher.request(cx, url) {
            let message = "the server says to fetch the user configuration, but not from where: \
                           set config_url under [server]";
            cx.report(Part::Directory, message);
        }
    }

    pub(crate) fn handle_fetched(
        &mut self,
        cx: &mut Context,
        bearers: &mut Bearers,
        ticket: Ticket,
        fetched: Fetched,
    ) {
        let Some(directory) = self.fetcher.handle_fetched(cx, ticket, fetched) else { return };
        let groups = &directory.configuration.groups;
        let groups_changed = cx.configuration().is_none_or(|old| old.groups != *groups);
        // A document with no list of groups says nothing about the working group.
        let lost_working_group = !groups.is_empty() && lacks(groups, cx.working_group);
        cx.directory = Some(directory);
        cx.store(Change::Directory(cx.directory.clone()));
        if groups_changed {
            announce_groups(cx);
        }
        cx.emit(Event::DirectoryUpdated {});
        if lost_working_group {
            select_first_group(cx, bearers);
        }
    }

    pub(crate) fn handle_regroup(
        &mut self,
        cx: &mut Context,
        bearers: &mut Bearers,
        replace: bool,
        page: &RegroupPage,
    ) -> Vec<RegroupResult> {
        let (results, may_have_lost_working_group, is_last) = if replace {
            let (results, list) = Replacement::add(&mut self.replacement, cx, page);
            let Some(list) = list else { return results };
            *self.change_groups(cx) = list;
            (results, true, true)
        } else {
            let is_removed = |group| page.changes.contains(&Ok(GroupChange::Remove(group)));
            let results = page.results(|change| self.apply(cx, change));
            (results, cx.working_group.is_none_or(is_removed), page.page == page.pages)
        };
        if is_last {
            self.publish_pending(cx);
        }
        let lost_working_group = may_have_lost_working_group
            && cx.configuration().is_none_or(|known| lacks(&known.groups, cx.working_group));
        if lost_working_group {
            select_first_group(cx, bearers);
        }
        results
    }

    pub(crate) fn timers(&self, table: &mut TimerTable) {
        table.set(Timer::DirectoryFetch, self.fetcher.next_fetch());
        table.set(Timer::RegroupPage, self.replacement.as_ref().map(Replacement::deadline));
        table.set(Timer::DirectoryPublish, self.publish_at);
    }

    pub(crate) fn handle_timeout(&mut self, cx: &mut Context) {
        self.fetcher.handle_timeout(cx);
        if let Some(late) = self.replacement.take_if(|pages| pages.deadline() <= cx.now) {
            cx.report(Part::Directory, late.timeout_message());
        }
        if cx.is_due(self.publish_at) {
            self.publish(cx);
        }
    }

    /// Stores and announces the pages of a regrouping that have come, without waiting for the rest.
    pub(crate) fn publish_pending(&mut self, cx: &mut Context) {
        if self.publish_at.is_some() && cx.directory.is_some() {
            self.publish(cx);
        }
    }

    /// Returns false in the cases of causes 0x32 to 0x35 (annex C).
    fn apply(&mut self, cx: &mut Context, change: &GroupChange) -> bool {
        let groups = cx.configuration().map(|known| &known.groups);
        let is_known = groups.is_some_and(|groups| groups.contains_key(&change.number()));
        let is_full = groups.is_some_and(|groups| groups.len() >= MAX_GROUPS);
        match change {
            GroupChange::Add(_) if is_known || is_full => return false,
            GroupChange::Rename(_) | GroupChange::Remove(_) if !is_known => return false,
            GroupChange::Add(entry) | GroupChange::Rename(entry) => {
                self.change_groups(cx).insert(entry.number, entry.name.clone())
            }
            GroupChange::Remove(number) => self.change_groups(cx).remove(number),
        };
        true
    }

    /// The groups, for changing. This drops the ETag, since our copy then differs from the document that it names.
    fn change_groups<'a>(&mut self, cx: &'a mut Context) -> &'a mut BTreeMap<Number, String> {
        self.fetcher.invalidate_fetch_in_flight();
        self.publish_at = Some(cx.after(PAGE_PAUSE));
        let directory = cx.directory.get_or_insert_with(Directory::default);
        directory.etag = None;
        &mut Arc::make_mut(&mut directory.configuration).groups
    }

    fn publish(&mut self, cx: &mut Context) {
        self.publish_at = None;
        cx.store(Change::Directory(cx.directory.clone()));
        announce_groups(cx);
    }
}

pub(crate) fn announce_groups(cx: &mut Context) {
    if let Some(configuration) = cx.configuration() {
        let groups = configuration.groups.iter().map(|(&number, name)| Entry::new(number, name));
        cx.emit(Event::Groups { groups: groups.collect() });
    }
}

pub(crate) fn select_group(cx: &mut Context, bearers: &mut Bearers, group: Option<Number>) {
    if std::mem::replace(&mut cx.working_group, group) != group {
        cx.store(Change::WorkingGroup(WorkingGroup(group)));
        cx.emit(Event::WorkingGroup { group });
        for bearer in [Bearer::Cellular, Bearer::Radio] {
            bearers[bearer].working_group_changed(cx);
        }
    }
}

fn select_first_group(cx: &mut Context, bearers: &mut Bearers) {
    let first = cx.configuration().and_then(|known| known.groups.keys().next().copied());
    select_group(cx, bearers, first);
}

fn lacks(groups: &BTreeMap<Number, String>, group: Option<Number>) -> bool {
    group.is_none_or(|group| !groups.contains_key(&group))
}
