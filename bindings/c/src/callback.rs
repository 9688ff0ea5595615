//! The context of a callback, and which kind of callback a thread is running.

use std::{cell::Cell, ffi::c_void};

/// A `void *` of the host's, which is only passed back to it.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Context(*mut c_void);

// SAFETY: the header says from which threads each callback is called, and Rust never reads it.
unsafe impl Send for Context {}
// SAFETY: as above.
unsafe impl Sync for Context {}

/// The kind of callback that this thread is running.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Inside {
    Nothing,
    Part,
    Log,
}

thread_local! {
    static INSIDE: Cell<Inside> = const { Cell::new(Inside::Nothing) };
}

impl Inside {
    pub(crate) fn now() -> Self {
        INSIDE.get()
    }

    pub(crate) fn run<T>(self, callback: impl FnOnce() -> T) -> T {
        let before = INSIDE.replace(self);
        let result = callback();
        INSIDE.set(before);
        result
    }
}
