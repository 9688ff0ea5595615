use std::{collections::BTreeMap, sync::Arc};

use epoc_wire::{
    Number,
    directory::{Entry, UserConfiguration},
};

/// The user's groups, contacts and status texts at one moment. Empty until the server has sent them.
#[derive(Debug, Clone, Default)]
pub struct Directory(pub(crate) Arc<UserConfiguration>);

impl Directory {
    /// The groups, in order of number.
    pub fn groups(&self) -> Vec<Entry> {
        entries(&self.0.groups)
    }

    /// The contacts, in order of number.
    pub fn contacts(&self) -> Vec<Entry> {
        entries(&self.0.contacts)
    }

    /// The status codes and their texts, in order of code.
    pub fn statuses(&self) -> Vec<(u16, String)> {
        self.0.statuses.iter().map(|(&code, text)| (code, text.clone())).collect()
    }

    /// The name of a group or a contact.
    pub fn name_of(&self, number: Number) -> Option<&str> {
        self.0.groups.get(&number).or_else(|| self.0.contacts.get(&number)).map(String::as_str)
    }
}

fn entries(names: &BTreeMap<Number, String>) -> Vec<Entry> {
    names.iter().map(|(&number, name)| Entry::new(number, name)).collect()
}
