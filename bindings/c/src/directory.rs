//! The directory

use epoc::Directory;

use crate::{
    arena::{Arena, Snapshot, size},
    records::epoc_entry,
    text::Text,
};

/// What a status code means.
#[repr(C)]
pub struct epoc_status_text {
    size: u32,
    code: i32,
    text: Text,
}

/// The user's groups, contacts and status texts, each in order. Empty until the server has sent them.
#[repr(C)]
pub struct epoc_directory {
    size: u32,
    groups: *const *const epoc_entry,
    group_count: usize,
    contacts: *const *const epoc_entry,
    contact_count: usize,
    statuses: *const *const epoc_status_text,
    status_count: usize,
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn epoc_directory_free(directory: *mut epoc_directory) {
    // SAFETY: only `epoc_terminal_directory` makes one.
    unsafe { Snapshot::free(directory) }
}

impl epoc_directory {
    pub(crate) fn new(directory: &Directory, arena: &mut Arena) -> Self {
        let (groups, contacts) = (directory.groups(), directory.contacts());
        let status = |(code, text): (u16, String)| epoc_status_text {
            size: size::<epoc_status_text>(),
            code: code.into(),
            text: arena.text(&*text),
        };
        let statuses: Vec<_> = directory.statuses().into_iter().map(status).collect();
        Self {
            size: size::<Self>(),
            groups: arena.views(&groups, epoc_entry::new),
            group_count: groups.len(),
            contacts: arena.views(&contacts, epoc_entry::new),
            contact_count: contacts.len(),
            status_count: statuses.len(),
            statuses: arena.list(statuses),
        }
    }
}
