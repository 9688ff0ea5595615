//! What the terminal asks of a radio module

use std::time::UNIX_EPOCH;

use epoc::{Content, radio::RadioCommand};

use crate::{
    arena::{Arena, size},
    bytes::epoc_bytes,
    coded::Coded,
    constants::{EPOC_ABSENT, epoc_call_kind},
    position::{epoc_position, milliseconds},
    text::Text,
};

/// An EPOC_RADIO_COMMAND_*. Each names the fields that it sets; those marked ? may be NULL.
pub type epoc_radio_command_type = i32;

/// Register, and again whenever coverage returns, until DEREGISTER. Follows each READY: number, group?.
pub const EPOC_RADIO_COMMAND_REGISTER: epoc_radio_command_type = 1;
/// Leave the network and stay off it.
pub const EPOC_RADIO_COMMAND_DEREGISTER: epoc_radio_command_type = 2;
/// The answer to CHALLENGE: accepted, and then the crypto module's proof in data.
pub const EPOC_RADIO_COMMAND_PROOF: epoc_radio_command_type = 3;
/// The working group has changed: group.
pub const EPOC_RADIO_COMMAND_SELECT_GROUP: epoc_radio_command_type = 4;
/// Set up or join a call, leaving any other: group, kind, encrypted, talk (ask for the floor too).
/// Answered by CALL_CONNECTED or CALL_FAILED.
pub const EPOC_RADIO_COMMAND_CALL: epoc_radio_command_type = 5;
/// End the call for everyone. Answered by CALL_ENDED or HANGUP_REFUSED.
pub const EPOC_RADIO_COMMAND_HANGUP: epoc_radio_command_type = 6;
/// Leave the call, or cancel its set-up: group. Not answered.
pub const EPOC_RADIO_COMMAND_LEAVE: epoc_radio_command_type = 7;
/// Answered by FLOOR_GRANTED or FLOOR_DENIED.
pub const EPOC_RADIO_COMMAND_REQUEST_FLOOR: epoc_radio_command_type = 8;
/// Release the floor, or cancel the request for it, once the earlier voice has been sent.
pub const EPOC_RADIO_COMMAND_RELEASE_FLOOR: epoc_radio_command_type = 9;
/// One packet, in real time, in the form that READY stated: data.
pub const EPOC_RADIO_COMMAND_VOICE: epoc_radio_command_type = 10;
/// id, to, to_group, and text or else code. Answered by MESSAGE_RESULT.
pub const EPOC_RADIO_COMMAND_MESSAGE: epoc_radio_command_type = 11;
/// Report this: position? (the last known), valid (false if it is stale or missing), time_ms.
pub const EPOC_RADIO_COMMAND_POSITION: epoc_radio_command_type = 12;
/// The answer to CONTROL: accepted, if its token was valid and the order is stored.
pub const EPOC_RADIO_COMMAND_CONTROL_RESULT: epoc_radio_command_type = 13;

#[derive(Default)]
#[repr(C)]
pub struct epoc_radio_command {
    size: u32,
    r#type: epoc_radio_command_type,
    kind: epoc_call_kind,
    id: u32,
    code: i32,
    accepted: bool,
    encrypted: bool,
    talk: bool,
    to_group: bool,
    valid: bool,
    /// When the fix was taken or, with none, the report made: milliseconds since 1970 UTC.
    time_ms: u64,
    number: Text,
    group: Text,
    to: Text,
    text: Text,
    data: epoc_bytes,
    position: *const epoc_position,
}

impl epoc_radio_command {
    /// It points into both `command` and `arena`.
    pub(crate) fn new(command: &RadioCommand, arena: &mut Arena) -> Self {
        let mut view = Self { size: size::<Self>(), ..Self::default() };
        view.r#type = view.set(command, arena);
        view
    }

    fn set(&mut self, command: &RadioCommand, arena: &mut Arena) -> epoc_radio_command_type {
        match command {
            RadioCommand::Register { number, group } => {
                (self.number, self.group) = (arena.number(*number), arena.number(*group));
                EPOC_RADIO_COMMAND_REGISTER
            }
            RadioCommand::Deregister => EPOC_RADIO_COMMAND_DEREGISTER,
            RadioCommand::Proof(proof) => {
                self.accepted = proof.is_some();
                self.data = proof.as_deref().map(epoc_bytes::of).unwrap_or_default();
                EPOC_RADIO_COMMAND_PROOF
            }
            RadioCommand::SelectGroup(group) => {
                self.group = arena.number(*group);
                EPOC_RADIO_COMMAND_SELECT_GROUP
            }
            RadioCommand::Call { group, kind, encrypted, talk } => {
                (self.group, self.kind) = (arena.number(*group), kind.code());
                (self.encrypted, self.talk) = (*encrypted, *talk);
                EPOC_RADIO_COMMAND_CALL
            }
            RadioCommand::Hangup => EPOC_RADIO_COMMAND_HANGUP,
            RadioCommand::Leave(group) => {
                self.group = arena.number(*group);
                EPOC_RADIO_COMMAND_LEAVE
            }
            RadioCommand::RequestFloor => EPOC_RADIO_COMMAND_REQUEST_FLOOR,
            RadioCommand::ReleaseFloor => EPOC_RADIO_COMMAND_RELEASE_FLOOR,
            RadioCommand::Voice(packet) => {
                self.data = epoc_bytes::of(packet);
                EPOC_RADIO_COMMAND_VOICE
            }
            RadioCommand::Message { id, to, to_group, content } => {
                (self.id, self.to, self.to_group) = (*id, arena.number(*to), *to_group);
                (self.text, self.code) = match content {
                    Content::Text(text) => (arena.text(&**text), EPOC_ABSENT),
                    Content::Status(code) => (Text::default(), (*code).into()),
                    _ => (Text::default(), EPOC_ABSENT),
                };
                EPOC_RADIO_COMMAND_MESSAGE
            }
            RadioCommand::Position(report) => {
                if let Some(position) = report.position {
                    self.position = arena.one(epoc_position::taken_at(position, report.time));
                }
                self.valid = report.valid;
                self.time_ms =
                    milliseconds(report.time.duration_since(UNIX_EPOCH).unwrap_or_default());
                EPOC_RADIO_COMMAND_POSITION
            }
            RadioCommand::ControlResult { accepted } => {
                self.accepted = *accepted;
                EPOC_RADIO_COMMAND_CONTROL_RESULT
            }
            _ => 0,
        }
    }
}
