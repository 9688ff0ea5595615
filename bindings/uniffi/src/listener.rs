//! The thread that hands events to the app.

use std::{
    sync::{
        Arc, Mutex, PoisonError,
        mpsc::{self, Receiver, RecvTimeoutError},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

use crate::{EpocError, EventMirror, HostError, convert::ToHost, or_log};

/// How long closing waits for the listener. The listener may itself be waiting for the closing thread.
const CLOSE_TIMEOUT: Duration = Duration::from_millis(500);

/// Receives a terminal's events, in order, on a thread of their own and with no lock held.
///
/// It may block, throw, give commands or close the terminal. Up to 10,000 events wait for it.
#[uniffi::export(with_foreign)]
pub trait FfiListener: Send + Sync {
    fn on_event(&self, event: EventMirror) -> Result<(), HostError>;

    /// The terminal has closed, and this is the last call.
    fn on_closed(&self) -> Result<(), HostError>;
}

pub(crate) struct Delivery {
    events: Mutex<Option<epoc::Events>>,
    /// The thread, and a channel that is disconnected when the thread ends.
    running: Mutex<Option<(JoinHandle<()>, Receiver<()>)>>,
}

impl Delivery {
    pub(crate) fn new(events: epoc::Events) -> Self {
        Self { events: Mutex::new(Some(events)), running: Mutex::default() }
    }

    pub(crate) fn start(&self, listener: Arc<dyn FfiListener>) -> Result<(), EpocError> {
        let mut running = self.running.lock().unwrap_or_else(PoisonError::into_inner);
        let events = take(&self.events)
            .ok_or_else(|| EpocError::invalid("the terminal already has a listener"))?;
        let (alive, ended) = mpsc::channel();
        let deliver = move || {
            let _alive = alive;
            for event in events {
                match event.to_host() {
                    // The tests of `epoc-vocabulary` fail if this can happen.
                    EventMirror::Other => tracing::error!("an event is missing from generated.rs"),
                    event => or_log("listener", listener.on_event(event)),
                }
            }
            or_log("listener", listener.on_closed());
        };
        let thread = thread::Builder::new().name("epoc-events".into()).spawn(deliver);
        *running = Some((thread.map_err(EpocError::failed)?, ended));
        Ok(())
    }

    /// Waits for the last events of a closed terminal to be delivered, unless the listener is the caller.
    pub(crate) fn finish(&self) {
        if let Some((thread, ended)) = take(&self.running)
            && thread.thread().id() != thread::current().id()
            && ended.recv_timeout(CLOSE_TIMEOUT) == Err(RecvTimeoutError::Disconnected)
        {
            let _ = thread.join();
        }
    }
}

pub(crate) fn take<T>(slot: &Mutex<Option<T>>) -> Option<T> {
    slot.lock().unwrap_or_else(PoisonError::into_inner).take()
}
