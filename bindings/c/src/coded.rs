//! Converts between the SDK's enums and C's constants.

use crate::error::{Error, Result};

/// An enum that C knows as integer constants. `constants.rs` has the tables.
pub(crate) trait Coded: Copy + PartialEq + 'static {
    const CODES: &[(Self, i32)];

    fn code(self) -> i32 {
        Self::CODES.iter().find(|(value, _)| *value == self).map_or(0, |(_, code)| *code)
    }

    fn from_code(code: i32, name: &str) -> Result<Self> {
        let found = Self::CODES.iter().find(|(_, its)| *its == code).map(|(value, _)| *value);
        found.ok_or_else(|| unknown(code, name))
    }
}

pub(crate) fn unknown(code: i32, name: &str) -> Error {
    Error::argument(format!("`{name}` is {code}: use one of its constants in epoc.h"))
}
