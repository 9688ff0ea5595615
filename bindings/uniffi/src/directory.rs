//! The directory, and what can be asked about a number.

use epoc::Number;

use crate::{
    EntryMirror, EpocError,
    convert::{OpenEnum, ToHost},
};

/// The user's groups, contacts and status texts, each in order. Empty until the server has sent them.
#[derive(Debug, Clone, uniffi::Record)]
pub struct Directory {
    pub groups: Vec<EntryMirror>,
    pub contacts: Vec<EntryMirror>,
    pub statuses: Vec<StatusText>,
}

/// What a status code means.
#[derive(Debug, Clone, uniffi::Record)]
pub struct StatusText {
    pub code: i32,
    pub text: String,
}

/// `Number::kind`, as its name.
#[uniffi::export]
pub fn ffi_number_kind(number: Number) -> Result<String, EpocError> {
    Ok(number.kind().word())
}

/// `Number::looks_like_group`. It returns a result so that UniFFI can refuse a bad number.
#[uniffi::export]
pub fn ffi_looks_like_group(number: Number) -> Result<bool, EpocError> {
    Ok(number.looks_like_group())
}

impl From<epoc::Directory> for Directory {
    fn from(directory: epoc::Directory) -> Self {
        let statuses = directory.statuses().into_iter();
        Self {
            groups: directory.groups().to_host(),
            contacts: directory.contacts().to_host(),
            statuses: statuses.map(|(code, text)| StatusText { code: code.into(), text }).collect(),
        }
    }
}
