//! Calls the host's parts, and tells when the last call has returned.

use std::{
    convert::Infallible,
    sync::{
        Mutex, PoisonError,
        mpsc::{self, Receiver, Sender},
    },
};

use crate::{
    callback::Inside,
    error::{EPOC_ERROR_FAILED, EPOC_OK, Error, Result, epoc_result},
    last_error::take_last,
};

/// Held by each part for as long as it can call the host.
#[derive(Clone)]
pub(crate) struct Lease {
    _alive: Sender<Infallible>,
}

/// Waits until every [`Lease`] has been dropped. The SDK does not wait for a slow thread when it closes.
/// A C program frees its contexts after closing, so this binding must wait.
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
    /// Makes one call, and gives a failure the text that the host passed to `epoc_fail`.
    pub(crate) fn call(&self, name: &str, callback: impl FnOnce() -> epoc_result) -> Result {
        take_last();
        let code = Inside::Part.run(callback);
        if code == EPOC_OK {
            return Ok(());
        }
        // If the code is the host's own, any stored text belongs to an earlier failure.
        let text = take_last().filter(|_| code >= EPOC_ERROR_FAILED);
        Err(Error::new(code, text.unwrap_or_else(|| format!("`{name}` returned {code}"))))
    }
}
