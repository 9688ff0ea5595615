//! Subscribers, their groups, and where they can be reached.

use std::collections::{BTreeMap, BTreeSet};

use epoc_wire::{Number, directory::GroupChange};

use crate::{Bearer, Scenario, User};

#[derive(Debug)]
pub(crate) struct Roster {
    subscribers: BTreeMap<Number, Subscriber>,
    members: BTreeMap<Number, BTreeSet<Number>>,
}

#[derive(Debug)]
pub(crate) struct Subscriber {
    pub(crate) user: User,
    /// Names by number. A regrouping names a group for one user at a time.
    pub(crate) groups: BTreeMap<Number, String>,
    cellular: Presence,
    radio: Presence,
}

/// A user on one bearer.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Presence {
    pub(crate) registered: bool,
    pub(crate) working_group: Option<Number>,
    /// Out of coverage.
    pub(crate) out_of_coverage: bool,
}

impl Roster {
    pub(super) fn new(scenario: &Scenario) -> Self {
        let subscriber = |user: &User| Subscriber {
            user: user.clone(),
            groups: BTreeMap::new(),
            cellular: Presence::default(),
            radio: Presence::default(),
        };
        let subscribers = scenario.users.iter().map(|user| (user.number, subscriber(user)));
        let mut roster = Self { subscribers: subscribers.collect(), members: BTreeMap::new() };
        let everyone: Vec<_> = roster.subscribers.keys().copied().collect();
        for group in &scenario.groups {
            roster.members.entry(group.number).or_default();
            for &user in group.members.as_ref().unwrap_or(&everyone) {
                roster.add_member(user, group.number, &group.name);
            }
        }
        roster
    }

    pub(crate) fn get(&self, number: Number) -> Option<&Subscriber> {
        self.subscribers.get(&number)
    }

    pub(crate) fn user(&self, number: Number) -> Option<&User> {
        self.get(number).map(|subscriber| &subscriber.user)
    }

    pub(crate) fn is_group(&self, number: Number) -> bool {
        self.members.contains_key(&number)
    }

    pub(crate) fn is_member(&self, user: Number, group: Number) -> bool {
        self.members.get(&group).is_some_and(|members| members.contains(&user))
    }

    pub(crate) fn members(&self, group: Number) -> Vec<Number> {
        self.members.get(&group).into_iter().flatten().copied().collect()
    }

    pub(crate) fn presence(&self, user: Number, bearer: Bearer) -> Presence {
        match (self.get(user), bearer) {
            (Some(subscriber), Bearer::Cellular) => subscriber.cellular,
            (Some(subscriber), Bearer::Radio) => subscriber.radio,
            _ => Presence::default(),
        }
    }

    pub(crate) fn presence_mut(&mut self, user: Number, bearer: Bearer) -> Option<&mut Presence> {
        let subscriber = self.subscribers.get_mut(&user)?;
        match bearer {
            Bearer::Cellular => Some(&mut subscriber.cellular),
            Bearer::Radio => Some(&mut subscriber.radio),
            Bearer::Console => None,
        }
    }

    /// Changes a user's groups, and returns the groups that the user has left. An unknown number
    /// creates a group.
    pub(crate) fn regroup(
        &mut self,
        user: Number,
        replace: bool,
        changes: &[GroupChange],
    ) -> Vec<Number> {
        let mut before: Vec<_> =
            self.get(user).iter().flat_map(|it| it.groups.keys()).copied().collect();
        if replace {
            before.iter().for_each(|&group| self.remove_member(user, group));
        }
        for change in changes {
            match change {
                GroupChange::Rename(entry) if !self.is_member(user, entry.number) => {}
                GroupChange::Add(entry) | GroupChange::Rename(entry) => {
                    self.add_member(user, entry.number, &entry.name);
                }
                GroupChange::Remove(group) => self.remove_member(user, *group),
            }
        }
        before.retain(|&group| !self.is_member(user, group));
        before
    }

    fn add_member(&mut self, user: Number, group: Number, name: &str) {
        if let Some(subscriber) = self.subscribers.get_mut(&user) {
            subscriber.groups.insert(group, name.to_owned());
            self.members.entry(group).or_default().insert(user);
        }
    }

    fn remove_member(&mut self, user: Number, group: Number) {
        if let Some((subscriber, members)) =
            self.subscribers.get_mut(&user).zip(self.members.get_mut(&group))
        {
            subscriber.groups.remove(&group);
            members.remove(&user);
        }
    }
}
