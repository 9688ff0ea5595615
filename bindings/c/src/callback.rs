//! Calling the host's code, and knowing when it will be called no more.

use std::{
    cell::Cell,
    convert::Infallible,
    ffi::c_void,
    sync::{
        Mutex, PoisonError,
        mpsc::{self, Receiver, Sender},
    },
};

use crate::error::{EPOC_ERROR_FAILED, EPOC_OK, Error, Result, epoc_result, take_last};

/// A `void *` of the host's, which is only ever handed back.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Context(*mut c_void);

// SAFETY: the header says from which threads each callback is called, and Rust never reads it.
unsafe impl Send for Context {}
// SAFETY: as above.
unsafe impl Sync for Context {}

/// Whose callback this thread is in.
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

/// Held by each part for as long as it can call the host.
#[derive(Clone)]
pub(crate) struct Lease {
    _alive: Sender<Infallible>,
}

/// The other end of some [`Lease`]s. The terminal leaves a slow thread behind when it closes, but C
/// frees its contexts then, so C must wait.
pub(crate) struct Leases(Mutex<Receiver<Infallible>>);

impl Leases {
    pub(crate) fn new() -> (Self, Lease) {
        let (alive, ended) = mpsc::channel();
        (Self(Mutex::new(ended)), Lease { _alive: alive })
    }

    pub(crate) fn wait(&self) {
        let Err(_ended) = self.0.lock().unwrap_or_else(PoisonError::into_inner).recv();
    }
}

impl Lease {
    /// Makes one call, and puts a failure into the words that it gave to `epoc_fail`.
    pub(crate) fn call(&self, name: &str, callback: impl FnOnce() -> epoc_result) -> Result {
        take_last();
        let code = Inside::Part.run(callback);
        if code == EPOC_OK {
            return Ok(());
        }
        // With a code of the host's own, any text is that of some other failure.
        let text = take_last().filter(|_| code >= EPOC_ERROR_FAILED);
        Err(Error::new(code, text.unwrap_or_else(|| format!("`{name}` returned {code}"))))
    }
}
