//! What a radio module tells the terminal

use epoc::{
    Cause, Content, Entry,
    radio::{GroupChange, RadioCapabilities, RadioEvent, RadioFeature},
};

use crate::{
    argument::{array, narrow, sized},
    bytes::epoc_bytes,
    coded::{Coded, unknown},
    constants::{epoc_call_kind, epoc_control_order, epoc_radio_features},
    crypto::epoc_challenge,
    error::Result,
    text::Text,
};

/// An EPOC_RADIO_EVENT_*. Each names the fields that are read; those marked ? may be left out.
pub type epoc_radio_event_type = i32;

/// The module has started, or has restarted and lost its state: vocoder?, max_text?, lacks,
/// carries_encrypted_voice.
pub const EPOC_RADIO_EVENT_READY: epoc_radio_event_type = 1;
/// The module cannot be reached, for the reason in text. READY follows when it is back.
pub const EPOC_RADIO_EVENT_FAULT: epoc_radio_event_type = 2;
/// signal?. Without it there is no coverage, which also ends the registration and any call.
pub const EPOC_RADIO_EVENT_SIGNAL: epoc_radio_event_type = 3;
/// The network wants the crypto module's proof (13.1.2): challenge.
pub const EPOC_RADIO_EVENT_CHALLENGE: epoc_radio_event_type = 4;
/// On the network: data?, the TSConfCode after a challenge.
pub const EPOC_RADIO_EVENT_REGISTERED: epoc_radio_event_type = 5;
/// Refused, or removed by the network: cause?.
pub const EPOC_RADIO_EVENT_UNREGISTERED: epoc_radio_event_type = 6;
/// The module has joined someone else's call, leaving any other: group, kind, encrypted, number? (the caller).
pub const EPOC_RADIO_EVENT_INCOMING_CALL: epoc_radio_event_type = 7;
pub const EPOC_RADIO_EVENT_CALL_CONNECTED: epoc_radio_event_type = 8;
/// cause?.
pub const EPOC_RADIO_EVENT_CALL_FAILED: epoc_radio_event_type = 9;
/// cause?.
pub const EPOC_RADIO_EVENT_CALL_ENDED: epoc_radio_event_type = 10;
pub const EPOC_RADIO_EVENT_HANGUP_REFUSED: epoc_radio_event_type = 11;
pub const EPOC_RADIO_EVENT_FLOOR_GRANTED: epoc_radio_event_type = 12;
pub const EPOC_RADIO_EVENT_FLOOR_DENIED: epoc_radio_event_type = 13;
pub const EPOC_RADIO_EVENT_FLOOR_REVOKED: epoc_radio_event_type = 14;
/// Someone else is talking: number?.
pub const EPOC_RADIO_EVENT_FLOOR_TAKEN: epoc_radio_event_type = 15;
pub const EPOC_RADIO_EVENT_FLOOR_IDLE: epoc_radio_event_type = 16;
/// One packet of the talker's voice: sequence, data.
pub const EPOC_RADIO_EVENT_VOICE: epoc_radio_event_type = 17;
/// number (the sender), group?, and text or else code.
pub const EPOC_RADIO_EVENT_MESSAGE: epoc_radio_event_type = 18;
/// The result of a MESSAGE command: id, delivered.
pub const EPOC_RADIO_EVENT_MESSAGE_RESULT: epoc_radio_event_type = 19;
/// The network wants a position now.
pub const EPOC_RADIO_EVENT_POSITION_REQUEST: epoc_radio_event_type = 20;
/// changes, change_count, replace (they replace the whole list).
pub const EPOC_RADIO_EVENT_REGROUP: epoc_radio_event_type = 21;
/// A stun, kill or revive: order, data (its token). Answered by CONTROL_RESULT.
pub const EPOC_RADIO_EVENT_CONTROL: epoc_radio_event_type = 22;

/// An EPOC_GROUP_CHANGE_*.
pub type epoc_group_change_type = i32;
pub const EPOC_GROUP_CHANGE_ADD: epoc_group_change_type = 1;
pub const EPOC_GROUP_CHANGE_REMOVE: epoc_group_change_type = 2;
pub const EPOC_GROUP_CHANGE_RENAME: epoc_group_change_type = 3;

/// One step of a dynamic regrouping (table 15).
#[derive(Clone, Copy)]
#[repr(C)]
pub struct epoc_group_change {
    size: u32,
    r#type: epoc_group_change_type,
    number: Text,
    /// May be NULL.
    name: Text,
}

#[derive(Clone, Copy)]
#[repr(C)]
pub struct epoc_radio_event {
    size: u32,
    r#type: epoc_radio_event_type,
    kind: epoc_call_kind,
    order: epoc_control_order,
    lacks: epoc_radio_features,
    /// The longest text that it sends, in UTF-16 code units; 0 if it sets no limit of its own.
    max_text: i32,
    /// In dBm, if has_signal.
    signal: i32,
    /// A code of annex C, if has_cause.
    cause: i32,
    code: i32,
    id: u32,
    /// Counts packets, lost ones too, and wraps.
    sequence: u16,
    has_signal: bool,
    has_cause: bool,
    encrypted: bool,
    delivered: bool,
    replace: bool,
    /// Whether it carries end-to-end encrypted frames unchanged.
    carries_encrypted_voice: bool,
    /// The name of the vocoder whose frames it carries, one to a packet.
    /// NULL is PCM: 20 ms to a packet, 8000 Hz, 16 bits, big-endian.
    vocoder: Text,
    number: Text,
    group: Text,
    text: Text,
    data: epoc_bytes,
    challenge: *const epoc_challenge,
    changes: *const *const epoc_group_change,
    change_count: usize,
}

impl epoc_radio_event {
    pub(crate) fn read(&self) -> Result<RadioEvent> {
        let data = || self.data.to_vec("data");
        let cause = || {
            self.has_cause.then(|| narrow::<u8>(self.cause, "cause").map(Cause::from)).transpose()
        };
        Ok(match self.r#type {
            EPOC_RADIO_EVENT_READY => RadioEvent::Ready(self.capabilities()?),
            EPOC_RADIO_EVENT_FAULT => RadioEvent::Fault(self.text.text("text")?.into()),
            EPOC_RADIO_EVENT_SIGNAL => RadioEvent::Signal(
                self.has_signal.then(|| narrow(self.signal, "signal")).transpose()?,
            ),
            EPOC_RADIO_EVENT_CHALLENGE => {
                // SAFETY: only C makes this struct, under the header's rules.
                RadioEvent::Challenge(unsafe { sized(self.challenge, "challenge") }?.read()?)
            }
            EPOC_RADIO_EVENT_REGISTERED => RadioEvent::Registered {
                confirmation: Some(data()?).filter(|code| !code.is_empty()),
            },
            EPOC_RADIO_EVENT_UNREGISTERED => RadioEvent::Unregistered(cause()?),
            EPOC_RADIO_EVENT_INCOMING_CALL => RadioEvent::IncomingCall {
                group: self.group.number("group")?,
                kind: Coded::from_code(self.kind, "kind")?,
                encrypted: self.encrypted,
                caller: self.number.optional_number("number")?,
            },
            EPOC_RADIO_EVENT_CALL_CONNECTED => RadioEvent::CallConnected,
            EPOC_RADIO_EVENT_CALL_FAILED => RadioEvent::CallFailed(cause()?),
            EPOC_RADIO_EVENT_CALL_ENDED => RadioEvent::CallEnded(cause()?),
            EPOC_RADIO_EVENT_HANGUP_REFUSED => RadioEvent::HangupRefused,
            EPOC_RADIO_EVENT_FLOOR_GRANTED => RadioEvent::FloorGranted,
            EPOC_RADIO_EVENT_FLOOR_DENIED => RadioEvent::FloorDenied,
            EPOC_RADIO_EVENT_FLOOR_REVOKED => RadioEvent::FloorRevoked,
            EPOC_RADIO_EVENT_FLOOR_TAKEN => {
                RadioEvent::FloorTaken(self.number.optional_number("number")?)
            }
            EPOC_RADIO_EVENT_FLOOR_IDLE => RadioEvent::FloorIdle,
            EPOC_RADIO_EVENT_VOICE => RadioEvent::Voice { sequence: self.sequence, data: data()? },
            EPOC_RADIO_EVENT_MESSAGE => RadioEvent::Message {
                from: self.number.number("number")?,
                group: self.group.optional_number("group")?,
                content: match self.text.optional_text("text")? {
                    Some(text) => Content::Text(text.into()),
                    None => Content::Status(narrow(self.code, "code")?),
                },
            },
            EPOC_RADIO_EVENT_MESSAGE_RESULT => {
                RadioEvent::MessageResult { id: self.id, delivered: self.delivered }
            }
            EPOC_RADIO_EVENT_POSITION_REQUEST => RadioEvent::PositionRequest,
            EPOC_RADIO_EVENT_REGROUP => {
                RadioEvent::Regroup { replace: self.replace, changes: self.changes()? }
            }
            EPOC_RADIO_EVENT_CONTROL => RadioEvent::Control {
                order: Coded::from_code(self.order, "order")?,
                token: data()?,
            },
            other => return Err(unknown(other, "type")),
        })
    }

    fn capabilities(&self) -> Result<RadioCapabilities> {
        let lacking = RadioFeature::CODES.iter().filter(|(_, bit)| self.lacks & bit != 0);
        let mut capabilities = RadioCapabilities::default();
        capabilities.vocoder = self.vocoder.optional_text("vocoder")?.map(Into::into);
        capabilities.carries_encrypted_voice = self.carries_encrypted_voice;
        capabilities.max_text =
            Some(narrow(self.max_text, "max_text")?).filter(|&limit| limit != 0);
        capabilities.lacks = lacking.map(|(feature, _)| *feature).collect();
        Ok(capabilities)
    }

    fn changes(&self) -> Result<Vec<GroupChange>> {
        // SAFETY: only C makes this struct, under the header's rules.
        let changes = unsafe { array(self.changes, self.change_count, "changes") }?;
        // SAFETY: as above.
        changes.iter().map(|&change| unsafe { sized(change, "changes[]") }?.read()).collect()
    }
}

impl epoc_group_change {
    fn read(&self) -> Result<GroupChange> {
        let name = self.name.optional_text("changes[].name")?.unwrap_or_default();
        let entry = Entry::new(self.number.number("changes[].number")?, name);
        match self.r#type {
            EPOC_GROUP_CHANGE_ADD => Ok(GroupChange::Add(entry)),
            EPOC_GROUP_CHANGE_REMOVE => Ok(GroupChange::Remove(entry.number)),
            EPOC_GROUP_CHANGE_RENAME => Ok(GroupChange::Rename(entry)),
            other => Err(unknown(other, "changes[].type")),
        }
    }
}
