//! The host's radio

use std::sync::Arc;

use epoc::radio::{Radio, RadioCommand, RadioError, RadioEvents};

use crate::{
    arena::Arena,
    argument::{required, sized},
    callback::{Context, Inside},
    error::{Error, Result, epoc_result},
    last_error::guard,
    lease::Lease,
    radio_command::epoc_radio_command,
    radio_event::epoc_radio_event,
};

/// Where a radio sends its events. It lasts from the radio's first `start` until its `stop` returns.
pub struct epoc_radio_events(RadioEvents);

/// The driver of an ePDT radio module. The terminal calls it from one thread of its own.
/// A failure takes the radio out of service until it sends READY again.
#[derive(Clone, Copy)]
#[repr(C)]
#[rustfmt::skip]
pub struct epoc_radio {
    size: u32,
    context: Context,
    /// Takes the module off the network and stops its transmitter, and sends READY now or later.
    /// Called first; and again, with back-off and the same `events`, after any call has failed.
    start: Option<extern "C" fn(context: Context, events: &epoc_radio_events) -> epoc_result>,
    /// Return at once and answer with events: voice comes this way too, and is dropped if it waits.
    command: Option<extern "C" fn(context: Context, command: &epoc_radio_command) -> epoc_result>,
    /// The last call, made if `start` ever was. Stop whatever sends events. May be NULL.
    stop: Option<extern "C" fn(context: Context)>,
}

/// Hands an event to the terminal, from any thread or from inside a callback. It does not wait.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn epoc_radio_events_send(
    events: Option<&epoc_radio_events>,
    event: *const epoc_radio_event,
) -> epoc_result {
    guard(|| {
        // SAFETY: by the header's rules.
        required(events, "events")?.0.send(unsafe { sized(event, "event") }?.read()?);
        Ok(())
    })
}

pub(crate) struct HostRadio {
    context: Context,
    start: extern "C" fn(Context, &epoc_radio_events) -> epoc_result,
    command: extern "C" fn(Context, &epoc_radio_command) -> epoc_result,
    stop: Option<extern "C" fn(Context)>,
    /// Shared with C, which keeps its address.
    events: Option<Arc<epoc_radio_events>>,
    lease: Lease,
}

impl HostRadio {
    pub(crate) fn new(table: epoc_radio, lease: Lease) -> Result<Self> {
        Ok(Self {
            context: table.context,
            start: required(table.start, "radio.start")?,
            command: required(table.command, "radio.command")?,
            stop: table.stop,
            events: None,
            lease,
        })
    }
}

impl Radio for HostRadio {
    fn start(&mut self, events: RadioEvents) -> std::result::Result<(), RadioError> {
        let events = self.events.get_or_insert_with(|| Arc::new(epoc_radio_events(events)));
        Ok(self.lease.call("start", || (self.start)(self.context, events))?)
    }

    fn command(&mut self, command: RadioCommand) -> std::result::Result<(), RadioError> {
        let mut arena = Arena::default();
        let view = epoc_radio_command::new(&command, &mut arena);
        Ok(self.lease.call("command", || (self.command)(self.context, &view))?)
    }
}

impl Drop for HostRadio {
    fn drop(&mut self) {
        if let (Some(stop), Some(_)) = (self.stop, &self.events) {
            Inside::Part.run(|| stop(self.context));
        }
    }
}

impl From<Error> for RadioError {
    fn from(error: Error) -> Self {
        Self::new(error.text)
    }
}
