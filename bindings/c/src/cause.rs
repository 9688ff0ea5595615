//! Causes

use std::{
    ffi::{CString, c_char},
    sync::LazyLock,
};

use epoc::Cause;

use crate::text::c_string;

/// The meaning of a cause of annex C. The text is never freed. Anything outside 0 to 255 gives "".
#[unsafe(no_mangle)]
pub extern "C" fn epoc_cause_text(cause: i32) -> *const c_char {
    static TEXTS: LazyLock<Vec<CString>> = LazyLock::new(|| {
        (0..=u8::MAX).map(|code| c_string(&Cause::from(code).to_string())).collect()
    });
    u8::try_from(cause).map_or(c"", |code| &TEXTS[usize::from(code)]).as_ptr()
}
