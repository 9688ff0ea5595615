//! Error texts

use std::{
    cell::RefCell,
    ffi::{CString, c_char},
    panic::{AssertUnwindSafe, catch_unwind},
};

use crate::{
    callback::Inside,
    error::*,
    text::{Text, c_string},
};

/// Why this thread's last failed call failed, and what to do. Never NULL, and never a secret.
/// The text lasts until the thread's next call of this library.
#[unsafe(no_mangle)]
pub extern "C" fn epoc_last_error() -> *const c_char {
    let last = LAST.try_with(|last| last.borrow().as_ref().map(|text| text.as_ptr()));
    last.ok().flatten().unwrap_or(c"".as_ptr())
}

/// For a callback: `return epoc_fail("the card reader is jammed");` shows the app that reason.
#[unsafe(no_mangle)]
pub extern "C" fn epoc_fail(reason: Text) -> epoc_result {
    guard(|| {
        Err(Error::new(EPOC_ERROR_FAILED, reason.bytes("reason").map(String::from_utf8_lossy)?))
    })
}

thread_local! {
    static LAST: RefCell<Option<CString>> = const { RefCell::new(None) };
}

/// Runs the body of an exported function, so that neither an error nor a panic crosses into C.
pub(crate) fn guard(body: impl FnOnce() -> Result) -> epoc_result {
    let outcome = match Inside::now() {
        // Closing and `epoc_set_log` wait for this callback. The header forbids every call from it.
        Inside::Log => Err(Error::new(EPOC_ERROR_DEADLOCK, "a log callback may not call epoc")),
        _ => catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|panic| {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no reason given");
            Err(Error::new(
                EPOC_ERROR_INTERNAL,
                format!("epoc has a bug, please report it: {text}"),
            ))
        }),
    };
    let Err(error) = outcome else { return EPOC_OK };
    // This fails only while the thread is ending.
    let _ = LAST.try_with(|last| last.replace(Some(c_string(&error.text))));
    error.code
}

pub(crate) fn take_last() -> Option<String> {
    let last = LAST.try_with(RefCell::take).ok()??;
    Some(last.to_string_lossy().into_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_an_error() {
        assert_eq!(guard(|| panic!("zero\0inside")), EPOC_ERROR_INTERNAL);
        assert!(take_last().unwrap().ends_with("zero\u{FFFD}inside"));
    }
}
