//! C strings.

use std::{
    ffi::{CString, c_char},
    ptr,
};

/// A `const char *`. Only C and the arena make one, so it is null or a valid C string.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Text(pub(crate) *const c_char);

impl Default for Text {
    fn default() -> Self {
        Self(ptr::null())
    }
}

/// Replaces each zero byte, since C would take it for the end of the text.
pub(crate) fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', "\u{FFFD}")).unwrap_or_default()
}
