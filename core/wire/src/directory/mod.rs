//! The user configuration and dynamic regrouping (9.2.3).

mod checksum;
mod configuration;
mod regroup;
#[cfg(test)]
mod tests;
mod url;

use std::{collections::BTreeMap, time::Duration};

use serde::Serialize;

pub use self::{
    checksum::group_checksum,
    regroup::{REGROUP_CONTENT_TYPE, RegroupPage, RegroupResult, UnreadableChange},
    url::{
        SERVER_URL_CONTENT_TYPE, UrlError, check_server_url, configuration_url, decode_server_url,
        encode_server_url,
    },
};
use crate::Number;

/// The most groups that a directory holds.
pub const MAX_GROUPS: usize = 20_000;
/// The most contacts that a directory holds.
pub const MAX_CONTACTS: usize = 100_000;

/// The user configuration of table 13.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct UserConfiguration {
    /// `MDN`: whose configuration this is.
    pub number: Option<Number>,
    /// `UserName`.
    pub name: Option<String>,
    /// The `groupcall` permission; `None` if the document does not say.
    pub may_call: Option<bool>,
    /// The `gis` permission; `None` if the document does not say.
    pub may_locate: Option<bool>,
    /// The interval between location reports; `None` if they are off.
    pub location_period: Option<Duration>,
    /// The host and port that receive location reports.
    pub location_server: Option<(String, u16)>,
    /// The heartbeat interval on 4G and later.
    pub heartbeat_period: Option<Duration>,
    /// The heartbeat interval on 2G and 3G.
    pub slow_network_heartbeat_period: Option<Duration>,
    /// Group names by number.
    pub groups: BTreeMap<Number, String>,
    /// Contact names by number.
    pub contacts: BTreeMap<Number, String>,
    /// Status texts by code.
    pub statuses: BTreeMap<u16, String>,
}

/// A group or a contact.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Entry {
    /// Its number.
    pub number: Number,
    /// Its name, which may be empty.
    pub name: String,
}

impl Entry {
    /// An entry from its parts.
    pub fn new(number: Number, name: impl Into<String>) -> Self {
        Self { number, name: name.into() }
    }
}

/// One step of a dynamic regrouping (table 15).
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum GroupChange {
    /// `OprMode` 1.
    Add(Entry),
    /// `OprMode` 2.
    Remove(Number),
    /// `OprMode` 3.
    Rename(Entry),
}

impl GroupChange {
    /// The group that it concerns.
    pub fn number(&self) -> Number {
        match self {
            Self::Add(entry) | Self::Rename(entry) => entry.number,
            Self::Remove(number) => *number,
        }
    }
}
