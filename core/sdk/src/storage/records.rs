//! The record bodies of version 1. They must never change, so they are separate from the engine's
//! types.

use std::{borrow::Cow, collections::BTreeMap, sync::Arc, time::Duration};

use epoc_engine::stored;
use epoc_wire::{Number, directory::UserConfiguration, message::Content};
use serde::{Deserialize, Serialize};

use super::StorageError;

/// The empty body of a record whose presence is the information.
#[derive(Serialize, Deserialize)]
pub(super) struct Marker {}

#[derive(Serialize, Deserialize)]
pub(super) struct WorkingGroup {
    pub(super) group: Option<Number>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct ModuleMemory {
    pub(super) bytes: Vec<u8>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Directory<'a> {
    url: Option<String>,
    etag: Option<String>,
    number: Option<Number>,
    name: Option<String>,
    may_call: Option<bool>,
    may_locate: Option<bool>,
    location_period_ms: Option<u64>,
    location_server: Option<(String, u16)>,
    heartbeat_period_ms: Option<u64>,
    slow_network_heartbeat_period_ms: Option<u64>,
    groups: Cow<'a, BTreeMap<Number, String>>,
    contacts: Cow<'a, BTreeMap<Number, String>>,
    statuses: Cow<'a, BTreeMap<u16, String>>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Outbox {
    last_id: u64,
    messages: Vec<Outgoing>,
}

#[derive(Serialize, Deserialize)]
struct Outgoing {
    id: u64,
    token: u64,
    to: Number,
    content: StoredContent,
    encrypted: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum StoredContent {
    Text(String),
    Status(u16),
}

impl<'a> From<&'a stored::Directory> for Directory<'a> {
    fn from(directory: &'a stored::Directory) -> Self {
        let millis = |period: Duration| period.as_millis().try_into().unwrap_or(u64::MAX);
        // There is no `..`, so that a new field fails to compile until it is stored.
        let UserConfiguration {
            number,
            name,
            may_call,
            may_locate,
            location_period,
            location_server,
            heartbeat_period,
            slow_network_heartbeat_period,
            groups,
            contacts,
            statuses,
        } = &*directory.configuration;
        Self {
            url: directory.url.clone(),
            etag: directory.etag.clone(),
            number: *number,
            name: name.clone(),
            may_call: *may_call,
            may_locate: *may_locate,
            location_period_ms: location_period.map(millis),
            location_server: location_server.clone(),
            heartbeat_period_ms: heartbeat_period.map(millis),
            slow_network_heartbeat_period_ms: slow_network_heartbeat_period.map(millis),
            groups: Cow::Borrowed(groups),
            contacts: Cow::Borrowed(contacts),
            statuses: Cow::Borrowed(statuses),
        }
    }
}

impl From<Directory<'_>> for stored::Directory {
    fn from(record: Directory<'_>) -> Self {
        let period = |millis: Option<u64>| millis.map(Duration::from_millis);
        let configuration = UserConfiguration {
            number: record.number,
            name: record.name,
            may_call: record.may_call,
            may_locate: record.may_locate,
            location_period: period(record.location_period_ms),
            location_server: record.location_server,
            heartbeat_period: period(record.heartbeat_period_ms),
            slow_network_heartbeat_period: period(record.slow_network_heartbeat_period_ms),
            groups: record.groups.into_owned(),
            contacts: record.contacts.into_owned(),
            statuses: record.statuses.into_owned(),
        };
        Self { configuration: Arc::new(configuration), url: record.url, etag: record.etag }
    }
}

impl TryFrom<stored::Outbox> for Outbox {
    type Error = StorageError;

    fn try_from(outbox: stored::Outbox) -> Result<Self, StorageError> {
        let messages = outbox.messages.into_iter().map(|message| {
            let stored::Outgoing { id, token, to, content, encrypted } = message;
            let content = match content {
                Content::Text(text) => StoredContent::Text(text),
                Content::Status(code) => StoredContent::Status(code),
                _ => return Err(StorageError::Failed(format!("message {id} has no stored form"))),
            };
            Ok(Outgoing { id, token, to, content, encrypted })
        });
        Ok(Self { last_id: outbox.last_id, messages: messages.collect::<Result<_, _>>()? })
    }
}

impl From<Outbox> for stored::Outbox {
    fn from(record: Outbox) -> Self {
        let messages = record.messages.into_iter().map(|message| {
            let Outgoing { id, token, to, content, encrypted } = message;
            let content = match content {
                StoredContent::Text(text) => Content::Text(text),
                StoredContent::Status(code) => Content::Status(code),
            };
            stored::Outgoing { id, token, to, content, encrypted }
        });
        Self { last_id: record.last_id, messages: messages.collect() }
    }
}
