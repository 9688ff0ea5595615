//! Events

use std::{
    ffi::{CString, c_char},
    sync::LazyLock,
    time::UNIX_EPOCH,
};

use epoc::{BurstStatistics, Cause, Content, Event, Floor, Talker};

use crate::{
    arena::{Arena, size},
    coded::Coded,
    constants::*,
    directory::epoc_entry,
    position::epoc_position,
    text::{Text, c_string},
};

/// An EPOC_EVENT_*. Each names the fields that it sets; those marked ? may be absent.
pub type epoc_event_type = i32;

/// A network has accepted us: bearer, auth, name?.
pub const EPOC_EVENT_REGISTERED: epoc_event_type = 1;
/// bearer, reason (an EPOC_REGISTRATION_FAILURE_*), detail.
pub const EPOC_EVENT_REGISTRATION_FAILED: epoc_event_type = 2;
/// bearer, cause?.
pub const EPOC_EVENT_UNREGISTERED: epoc_event_type = 3;
/// Calls and messages now go by another bearer, or by none: bearer, reason (an EPOC_SWITCH_REASON_*).
pub const EPOC_EVENT_BEARER: epoc_event_type = 4;
/// The radio module has started: lacks, carries_encrypted_voice.
pub const EPOC_EVENT_RADIO_READY: epoc_event_type = 5;
/// The whole list, at start if one is stored and after each change: groups, group_count.
pub const EPOC_EVENT_GROUPS: epoc_event_type = 6;
/// The talk key now calls another group: group?.
pub const EPOC_EVENT_WORKING_GROUP: epoc_event_type = 7;
/// Contacts, status texts and permissions may have changed.
pub const EPOC_EVENT_DIRECTORY_UPDATED: epoc_event_type = 8;
/// group, kind, direction, encrypted, caller?, name?.
pub const EPOC_EVENT_CALL_STARTED: epoc_event_type = 9;
/// Our call never started: group, status?, cause?.
pub const EPOC_EVENT_CALL_FAILED: epoc_event_type = 10;
/// group, cause?.
pub const EPOC_EVENT_CALL_ENDED: epoc_event_type = 11;
/// state (an EPOC_FLOOR_*), and the fields that it names.
pub const EPOC_EVENT_FLOOR: epoc_event_type = 12;
/// Our talk time is nearly over: seconds.
pub const EPOC_EVENT_TALK_TIME_ENDING: epoc_event_type = 13;
/// Someone's burst has been played to its end: number?, statistics.
pub const EPOC_EVENT_HEARD: epoc_event_type = 14;
/// from, group?, encrypted, and either text or else code and meaning?.
pub const EPOC_EVENT_MESSAGE: epoc_event_type = 15;
/// Our message is in the outbox: id, to. Exactly one of the next two follows.
pub const EPOC_EVENT_MESSAGE_QUEUED: epoc_event_type = 16;
/// id, to.
pub const EPOC_EVENT_MESSAGE_SENT: epoc_event_type = 17;
/// id, to, status?.
pub const EPOC_EVENT_MESSAGE_FAILED: epoc_event_type = 18;
/// state (an EPOC_CONTROL_STATE_*): on each change, and at start unless active.
pub const EPOC_EVENT_CONTROL: epoc_event_type = 19;
/// Something went wrong, and the terminal carries on: part, message.
pub const EPOC_EVENT_ERROR: epoc_event_type = 20;
/// More about who talks than EPOC_EVENT_FLOOR holds: talkers, talker_count. Once it has come, it
/// follows each change until it is empty or the call ends.
pub const EPOC_EVENT_TALKERS: epoc_event_type = 21;

/// Someone who talks. What the network does not say is NULL.
#[repr(C)]
pub struct epoc_talker {
    size: u32,
    number: Text,
    name: Text,
    /// The URI of the role in which they talk: their functional alias.
    alias: Text,
    /// Where they were when they asked for the floor.
    position: *const epoc_position,
}

/// How well a received burst came through.
#[repr(C)]
pub struct epoc_burst_statistics {
    size: u32,
    duration_ms: u32,
    /// Packets that arrived in time, never, and too late to play.
    packets: u32,
    lost: u32,
    late: u32,
    /// Speech made up to cover for those.
    concealed_ms: u32,
    jitter_ms: u32,
    /// The mean time from a packet's arrival to its playing.
    delay_ms: u32,
}

/// Something that has happened. Fields have the names of the keys in `json`.
/// One that is absent, or not of this type, is 0 or NULL unless it says otherwise.
#[derive(Default)]
#[repr(C)]
pub struct epoc_event {
    size: u32,
    r#type: epoc_event_type,
    /// The line that `epoc run --json` prints for it.
    json: Text,
    bearer: epoc_bearer,
    auth: epoc_auth,
    kind: epoc_call_kind,
    direction: epoc_direction,
    part: epoc_part,
    lacks: epoc_radio_features,
    pub(crate) state: i32,
    /// Or EPOC_ABSENT.
    reason: i32,
    /// A code of annex C, or EPOC_ABSENT.
    cause: i32,
    /// The server's status, such as 403, or EPOC_ABSENT.
    status: i32,
    /// A message's status code, or EPOC_ABSENT.
    code: i32,
    /// Our place in the queue, from 1, or EPOC_ABSENT.
    position: i32,
    pub(crate) seconds: u64,
    /// What sending the message gave.
    id: u64,
    /// End to end.
    encrypted: bool,
    carries_encrypted_voice: bool,
    pub(crate) number: Text,
    pub(crate) name: Text,
    /// For ambient listening, the dispatcher.
    group: Text,
    caller: Text,
    from: Text,
    to: Text,
    text: Text,
    /// The directory's text for `code`.
    meaning: Text,
    detail: Text,
    message: Text,
    groups: *const *const epoc_entry,
    group_count: usize,
    statistics: *const epoc_burst_statistics,
    /// Everyone who talks but us, in the order in which they began.
    talkers: *const *const epoc_talker,
    talker_count: usize,
}

/// A cause of annex C in words, which last for good. Anything outside 0 to 255 gives "".
#[unsafe(no_mangle)]
pub extern "C" fn epoc_cause_text(cause: i32) -> *const c_char {
    static TEXTS: LazyLock<Vec<CString>> = LazyLock::new(|| {
        (0..=u8::MAX).map(|code| c_string(&Cause::from(code).to_string())).collect()
    });
    u8::try_from(cause).map_or(c"", |code| &TEXTS[usize::from(code)]).as_ptr()
}

impl epoc_event {
    pub(crate) fn new(event: &Event, arena: &mut Arena) -> Self {
        let mut view = Self {
            size: size::<Self>(),
            json: arena.text(&*serde_json::to_string(event).unwrap_or_default()),
            reason: EPOC_ABSENT,
            cause: EPOC_ABSENT,
            status: EPOC_ABSENT,
            code: EPOC_ABSENT,
            position: EPOC_ABSENT,
            ..Self::default()
        };
        view.r#type = view.set(event, arena);
        view
    }

    fn set(&mut self, event: &Event, arena: &mut Arena) -> epoc_event_type {
        match event {
            Event::Registered { bearer, auth, name, .. } => {
                (self.bearer, self.auth) = (bearer.code(), auth.code());
                self.name = arena.text(name.as_deref());
                EPOC_EVENT_REGISTERED
            }
            Event::RegistrationFailed { bearer, reason, detail, .. } => {
                (self.bearer, self.reason) = (bearer.code(), reason.code());
                self.detail = arena.text(&**detail);
                EPOC_EVENT_REGISTRATION_FAILED
            }
            Event::Unregistered { bearer, cause, .. } => {
                (self.bearer, self.cause) = (bearer.code(), or_absent(cause.map(Cause::code)));
                EPOC_EVENT_UNREGISTERED
            }
            Event::Bearer { bearer, reason, .. } => {
                self.bearer = bearer.map_or(EPOC_BEARER_NONE, Coded::code);
                self.reason = reason.code();
                EPOC_EVENT_BEARER
            }
            Event::RadioReady { lacks, carries_encrypted_voice, .. } => {
                self.lacks = lacks.iter().fold(0, |bits, feature| bits | feature.code());
                self.carries_encrypted_voice = *carries_encrypted_voice;
                EPOC_EVENT_RADIO_READY
            }
            Event::Groups { groups, .. } => {
                (self.groups, self.group_count) = (epoc_entry::list(groups, arena), groups.len());
                EPOC_EVENT_GROUPS
            }
            Event::WorkingGroup { group, .. } => {
                self.group = arena.number(*group);
                EPOC_EVENT_WORKING_GROUP
            }
            Event::DirectoryUpdated { .. } => EPOC_EVENT_DIRECTORY_UPDATED,
            Event::CallStarted { group, kind, direction, encrypted, caller, name, .. } => {
                (self.group, self.caller) = (arena.number(*group), arena.number(*caller));
                (self.kind, self.direction) = (kind.code(), direction.code());
                (self.encrypted, self.name) = (*encrypted, arena.text(name.as_deref()));
                EPOC_EVENT_CALL_STARTED
            }
            Event::CallFailed { group, status, cause, .. } => {
                (self.group, self.status) = (arena.number(*group), or_absent(*status));
                self.cause = or_absent(cause.map(Cause::code));
                EPOC_EVENT_CALL_FAILED
            }
            Event::CallEnded { group, cause, .. } => {
                (self.group, self.cause) =
                    (arena.number(*group), or_absent(cause.map(Cause::code)));
                EPOC_EVENT_CALL_ENDED
            }
            Event::Floor(floor) => {
                self.set_floor(floor, arena);
                EPOC_EVENT_FLOOR
            }
            Event::Talkers { talkers, .. } => {
                (self.talkers, self.talker_count) =
                    (epoc_talker::list(talkers, arena), talkers.len());
                EPOC_EVENT_TALKERS
            }
            Event::TalkTimeEnding { seconds, .. } => {
                self.seconds = *seconds;
                EPOC_EVENT_TALK_TIME_ENDING
            }
            Event::Heard(burst) => {
                self.number = arena.number(burst.number);
                self.statistics = arena.one(epoc_burst_statistics::new(burst));
                EPOC_EVENT_HEARD
            }
            Event::Message { from, group, content, meaning, encrypted, .. } => {
                (self.from, self.group) = (arena.number(*from), arena.number(*group));
                (self.text, self.code) = text_or_code(content, arena);
                (self.meaning, self.encrypted) = (arena.text(meaning.as_deref()), *encrypted);
                EPOC_EVENT_MESSAGE
            }
            Event::MessageQueued { id, to, .. } => {
                (self.id, self.to) = (*id, arena.number(*to));
                EPOC_EVENT_MESSAGE_QUEUED
            }
            Event::MessageSent { id, to, .. } => {
                (self.id, self.to) = (*id, arena.number(*to));
                EPOC_EVENT_MESSAGE_SENT
            }
            Event::MessageFailed { id, to, status, .. } => {
                (self.id, self.to, self.status) = (*id, arena.number(*to), or_absent(*status));
                EPOC_EVENT_MESSAGE_FAILED
            }
            Event::Control { state, .. } => {
                self.state = state.code();
                EPOC_EVENT_CONTROL
            }
            Event::Error { part, message, .. } => {
                (self.part, self.message) = (part.code(), arena.text(&**message));
                EPOC_EVENT_ERROR
            }
            _ => 0,
        }
    }

    pub(crate) fn set_floor(&mut self, floor: &Floor, arena: &mut Arena) {
        self.state = match floor {
            Floor::Idle => EPOC_FLOOR_IDLE,
            Floor::Granted { seconds, .. } => {
                self.seconds = *seconds;
                EPOC_FLOOR_GRANTED
            }
            Floor::Taken { number, name, .. } => {
                (self.number, self.name) = (arena.number(*number), arena.text(name.as_deref()));
                EPOC_FLOOR_TAKEN
            }
            Floor::Queued { position, .. } => {
                self.position = or_absent(*position);
                EPOC_FLOOR_QUEUED
            }
            Floor::Denied { reason, .. } => {
                self.reason = or_absent(*reason);
                EPOC_FLOOR_DENIED
            }
            Floor::Revoked { reason, .. } => {
                self.reason = or_absent(*reason);
                EPOC_FLOOR_REVOKED
            }
            _ => 0,
        };
    }
}

impl epoc_talker {
    pub(crate) fn list(talkers: &[Talker], arena: &mut Arena) -> *const *const Self {
        let view = |talker: &Talker| Self {
            size: size::<Self>(),
            number: arena.number(talker.number),
            name: arena.text(talker.name.as_deref()),
            alias: arena.text(talker.alias.as_deref()),
            position: arena.array(Vec::from_iter(
                talker.position.map(|at| epoc_position::new(at, UNIX_EPOCH)),
            )),
        };
        let views = talkers.iter().map(view).collect();
        arena.list(views)
    }
}

impl epoc_burst_statistics {
    fn new(burst: &BurstStatistics) -> Self {
        let &BurstStatistics {
            duration_ms,
            packets,
            lost,
            late,
            concealed_ms,
            jitter_ms,
            delay_ms,
            ..
        } = burst;
        let size = size::<Self>();
        Self { size, duration_ms, packets, lost, late, concealed_ms, jitter_ms, delay_ms }
    }
}

pub(crate) fn text_or_code(content: &Content, arena: &mut Arena) -> (Text, i32) {
    match content {
        Content::Text(text) => (arena.text(&**text), EPOC_ABSENT),
        Content::Status(code) => (Text::default(), (*code).into()),
        _ => (Text::default(), EPOC_ABSENT),
    }
}

fn or_absent(value: Option<impl Into<i32>>) -> i32 {
    value.map_or(EPOC_ABSENT, Into::into)
}
