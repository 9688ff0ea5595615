//! The ePDT radio module, which is the bearer when the cellular network is not available.
//!
//! The air interface lives in the module. A vendor connects theirs by implementing [`Radio`].

mod driver;
mod link;
mod port;
#[cfg(test)]
mod tests;
mod thread;

use std::{
    fmt, io,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

pub use epoc_wire::{
    directory::GroupChange,
    location::Report as PositionReport,
    radio::{RadioCapabilities, RadioCommand, RadioEvent, RadioFeature},
};

pub(crate) use self::{driver::LinkRadio, link::Link, thread::RadioThread};

/// The driver of a radio module.
///
/// The terminal calls it from one thread of its own, and drops it there when it closes. After an
/// error or a panic, the radio is out of service until it sends [`RadioEvent::Ready`] again.
///
/// ```
/// use epoc::radio::{Radio, RadioCapabilities, RadioCommand, RadioError, RadioEvent, RadioEvents};
///
/// /// A module that never finds a network.
/// struct OutOfCoverage;
///
/// impl Radio for OutOfCoverage {
///     fn start(&mut self, events: RadioEvents) -> Result<(), RadioError> {
///         events.send(RadioEvent::Ready(RadioCapabilities::default()));
///         events.send(RadioEvent::Signal(None));
///         Ok(())
///     }
///
///     fn command(&mut self, _: RadioCommand) -> Result<(), RadioError> {
///         Ok(())
///     }
/// }
/// ```
pub trait Radio: Send + 'static {
    /// Brings the module to its starting state, off the network and not transmitting, and sends
    /// [`RadioEvent::Ready`] now or later.
    ///
    /// This is called first, and again with back-off after any call has failed.
    fn start(&mut self, events: RadioEvents) -> Result<(), RadioError>;

    /// Carries out the next command. Return at once and answer with events, because voice uses this
    /// call too, and is dropped if it waits too long. Ignore a command that you do not know.
    fn command(&mut self, command: RadioCommand) -> Result<(), RadioError>;
}

/// Where a [`Radio`] sends its events. Cheap to clone, and usable from any thread.
#[derive(Clone)]
pub struct RadioEvents(Arc<EventSink<dyn Fn(RadioEvent) + Send + Sync>>);

struct EventSink<F: ?Sized> {
    closed: AtomicBool,
    on_event: F,
}

impl RadioEvents {
    /// Events that go to `on_event`, for testing a [`Radio`] without a terminal.
    pub fn new(on_event: impl Fn(RadioEvent) + Send + Sync + 'static) -> Self {
        Self(Arc::new(EventSink { closed: AtomicBool::new(false), on_event }))
    }

    /// Hands an event to the terminal. Once that has closed, it does nothing.
    pub fn send(&self, event: RadioEvent) {
        if !self.0.closed.load(Ordering::Acquire) {
            (self.0.on_event)(event);
        }
    }

    fn close(&self) {
        self.0.closed.store(true, Ordering::Release);
    }
}

impl fmt::Debug for RadioEvents {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RadioEvents").finish_non_exhaustive()
    }
}

/// Why a [`Radio`] has failed, in words for the user.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct RadioError(String);

impl RadioError {
    /// An error with this reason, which must hold no secret.
    pub fn new(reason: impl Into<String>) -> Self {
        Self(reason.into())
    }
}

impl From<io::Error> for RadioError {
    fn from(error: io::Error) -> Self {
        Self(error.to_string())
    }
}
