//! The status

use std::ptr;

use epoc::{CallStatus, Status};

use crate::{
    arena::{Arena, Snapshot, size},
    coded::Coded,
    constants::*,
    event::{epoc_event, epoc_talker},
    text::Text,
};

#[repr(C)]
pub struct epoc_call_status {
    size: u32,
    /// For ambient listening, the dispatcher.
    group: Text,
    kind: epoc_call_kind,
    direction: epoc_direction,
    encrypted: bool,
    /// False while it is being set up.
    started: bool,
    /// Idle, granted or taken.
    floor: epoc_floor,
    /// If granted, the talk time that is left.
    seconds: u64,
    /// If taken, the talker's number and name, or NULL where unknown.
    number: Text,
    name: Text,
    /// What the last EPOC_EVENT_TALKERS of this call said.
    talkers: *const *const epoc_talker,
    talker_count: usize,
}

/// The terminal at one moment, for a screen that did not see the events.
#[repr(C)]
pub struct epoc_status {
    size: u32,
    number: Text,
    /// NULL until the network has given one.
    name: Text,
    /// The one in use.
    bearer: epoc_bearer,
    mode: epoc_bearer_mode,
    /// These two are 0 while not registered there.
    cellular: epoc_auth,
    radio: epoc_auth,
    /// Whether the radio has coverage, and then its signal in dBm.
    has_radio_signal: bool,
    radio_signal: i32,
    control: epoc_control_state,
    /// The working group, or NULL.
    group: Text,
    /// The call, from the moment that we begin to set it up, or NULL.
    call: *const epoc_call_status,
    microphone_open: bool,
    /// Messages that have no result yet.
    outbox: usize,
    /// Dropped as malformed, or as not from the server.
    dropped_datagrams: u64,
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn epoc_status_free(status: *mut epoc_status) {
    // SAFETY: only `epoc_terminal_status` makes one.
    unsafe { Snapshot::free(status) }
}

impl epoc_status {
    pub(crate) fn new(status: &Status, arena: &mut Arena) -> Self {
        let call = status.call.as_ref().map(|call| epoc_call_status::new(call, arena));
        Self {
            size: size::<Self>(),
            number: arena.number(status.number),
            name: arena.text(status.name.as_deref()),
            bearer: status.bearer.map_or(EPOC_BEARER_NONE, Coded::code),
            mode: status.mode.code(),
            cellular: status.cellular.map_or(0, Coded::code),
            radio: status.radio.map_or(0, Coded::code),
            has_radio_signal: status.radio_signal.is_some(),
            radio_signal: status.radio_signal.unwrap_or(0).into(),
            control: status.control.code(),
            group: arena.number(status.group),
            call: call.map_or(ptr::null(), |call| arena.one(call)),
            microphone_open: status.microphone_open,
            outbox: status.outbox,
            dropped_datagrams: status.dropped_datagrams,
        }
    }
}

impl epoc_call_status {
    fn new(call: &CallStatus, arena: &mut Arena) -> Self {
        let mut floor = epoc_event::default();
        floor.set_floor(&call.floor, arena);
        Self {
            size: size::<Self>(),
            group: arena.number(call.group),
            kind: call.kind.code(),
            direction: call.direction.code(),
            encrypted: call.encrypted,
            started: call.started,
            floor: floor.state,
            seconds: floor.seconds,
            number: floor.number,
            name: floor.name,
            talkers: epoc_talker::list(&call.talkers, arena),
            talker_count: call.talkers.len(),
        }
    }
}
