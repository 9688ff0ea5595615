//! A terminal's events and state, in sentences.

use std::fmt::Display;

use epoc::{
    Auth, Bearer, BurstStatistics, Content, ControlState, Delivery, Direction, Entry, Event, Floor,
    Number, Status, SwitchReason,
};

use crate::console::{part, word};

/// A longer list of groups is left to the `directory` command.
const GROUPS_SHOWN: usize = 8;
pub(crate) const DENIALS: &[&str] = &[
    "someone else is talking",
    "the server has a fault",
    "nobody else is in the call",
    "it is too soon",
    "you may only listen",
    "the network is congested",
    "the queue is full",
];
pub(crate) const REVOCATIONS: &[&str] = &[
    "nobody else is in the call",
    "the talk time is over",
    "you have no permission",
    "you were pre-empted",
];

/// `None` for an event that a person need not read.
pub(crate) fn event(event: &Event) -> Option<String> {
    Some(match event {
        Event::Registered { bearer, auth, name, .. } => {
            format!("Registered on {bearer}{}, {}.", part(" as ", name), proof(*auth))
        }
        Event::RegistrationFailed { bearer, detail, .. } => {
            format!("Could not register on {bearer}: {detail}.")
        }
        Event::Unregistered { bearer, cause, .. } => {
            format!("No longer registered on {bearer}{}.", part(": ", cause))
        }
        Event::Bearer { bearer, reason, .. } => bearer_change(*bearer, *reason),
        Event::RadioReady { lacks, .. } => {
            let lacks = list(lacks.iter().map(word));
            format!("The radio module is ready{}.", part("; it lacks ", &lacks))
        }
        Event::Groups { groups, .. } => {
            let shown = list(groups.iter().take(GROUPS_SHOWN).map(entry)).unwrap_or("none".into());
            match groups.len().saturating_sub(GROUPS_SHOWN) {
                0 => format!("Groups: {shown}."),
                more => format!("Groups: {shown} and {more} more."),
            }
        }
        Event::WorkingGroup { group: Some(group), .. } => format!("The working group is {group}."),
        Event::WorkingGroup { .. } => "There is no working group.".into(),
        Event::DirectoryUpdated { .. } => "The directory has been updated.".into(),
        Event::CallStarted { group, kind, direction, encrypted, caller, name, .. } => {
            let side = if *direction == Direction::Incoming { "Incoming" } else { "Outgoing" };
            let caller = caller.map(|caller| person(caller, name));
            let (kind, encryption_suffix) = (word(kind), encryption_suffix(*encrypted));
            format!("{side} {kind} call on {group}{}{encryption_suffix}.", part(" from ", &caller))
        }
        Event::CallFailed { group, status, cause, .. } => {
            format!("The call to {group} failed{}{}.", part(" with ", status), part(": ", cause))
        }
        Event::CallEnded { group, cause, .. } => {
            format!("The call on {group} has ended{}.", part(": ", cause))
        }
        Event::Floor(state) => floor(state),
        Event::Talkers { talkers, .. } if talkers.is_empty() => "Nobody else is talking.".into(),
        Event::Talkers { talkers, .. } => {
            format!("Talking: {}.", talkers.iter().map(talker).collect::<Vec<_>>().join("; "))
        }
        Event::TalkTimeEnding { seconds, .. } => format!("{seconds} s of talk time are left."),
        Event::Heard(burst) => heard(burst),
        Event::Spoken { duration_ms, delivery, .. } => spoken(*duration_ms, *delivery),
        Event::Message { from, group, content, meaning, encrypted, .. } => {
            let route =
                format!("from {from}{}{}", part(" to ", group), encryption_suffix(*encrypted));
            match content {
                Content::Text(text) => format!("Message {route}: {text}"),
                _ => format!("Status {route}: {}{}", code(content), part(", ", meaning)),
            }
        }
        Event::MessageQueued { id, to, .. } => format!("Message {id} to {to} is in the outbox."),
        Event::MessageSent { id, to, .. } => format!("Message {id} to {to} has been sent."),
        Event::MessageFailed { id, to, status, .. } => {
            format!("Message {id} to {to} failed{}.", part(" with ", status))
        }
        Event::Control { state, .. } => control(*state).into(),
        Event::Error { message, .. } => format!("Error: {message}"),
        _ => return None,
    })
}

pub(super) fn state(status: &Status) -> Vec<String> {
    let registration = |auth: Option<Auth>| match auth {
        Some(auth) => format!("registered, {}", proof(auth)),
        None => "not registered".into(),
    };
    let signal = status.radio_signal.map(|dbm| format!("{dbm} dBm"));
    let call = status.call.as_ref().map_or("none".into(), |call| {
        let floor = if call.started { floor(&call.floor) } else { "Being set up.".into() };
        format!(
            "{} on {}{}. {floor}",
            word(call.kind),
            call.group,
            encryption_suffix(call.encrypted)
        )
    });
    let or_none = |value: Option<String>| value.unwrap_or("none".into());
    let bearer = or_none(status.bearer.map(word));
    [
        ("terminal", format!("{}, {}", person(status.number, &status.name), word(status.control))),
        ("bearer", format!("{bearer} ({})", word(status.mode))),
        ("cellular", registration(status.cellular)),
        ("radio", registration(status.radio) + &part(", ", &signal)),
        ("group", or_none(status.group.map(word))),
        ("call", call),
        ("microphone", if status.microphone_open { "open" } else { "closed" }.into()),
        ("outbox", format!("{} waiting", status.outbox)),
    ]
    .map(|(label, value)| format!("{label:<10}  {value}"))
    .into()
}

pub(super) fn directory(
    groups: &[Entry],
    contacts: &[Entry],
    statuses: &[(u16, String)],
) -> Vec<String> {
    let row = |kind, key: &dyn Display, name: &str| format!("{kind:<7}  {key:<8}  {name}");
    let groups = groups.iter().map(|it| row("group", &it.number, &it.name));
    let contacts = contacts.iter().map(|it| row("contact", &it.number, &it.name));
    let statuses = statuses.iter().map(|(code, text)| row("status", code, text));
    let rows: Vec<_> = groups.chain(contacts).chain(statuses).collect();
    if rows.is_empty() { vec!["The directory is empty.".into()] } else { rows }
}

fn talker(talker: &epoc::Talker) -> String {
    let who = talker.number.map_or_else(|| "someone".into(), |number| person(number, &talker.name));
    let place = talker.position.map(|at| format!("{:.5}, {:.5}", at.lat, at.lon));
    format!("{who}{}{}", part(" as ", &talker.alias), part(" at ", &place))
}

fn floor(floor: &Floor) -> String {
    match floor {
        Floor::Granted { seconds, .. } => format!("You have the floor, for up to {seconds} s."),
        Floor::Taken { number: Some(number), name, .. } => {
            format!("{} is talking.", person(*number, name))
        }
        Floor::Taken { name, .. } => {
            format!("{} is talking.", name.as_deref().unwrap_or("Someone"))
        }
        Floor::Queued { position, .. } => {
            format!("You are waiting for the floor{}.", part(", in place ", position))
        }
        Floor::Denied { reason, .. } => {
            format!("The floor was denied{}.", part(": ", &explain(*reason, DENIALS)))
        }
        Floor::Revoked { reason, .. } => {
            format!("You are no longer heard{}.", part(": ", &explain(*reason, REVOCATIONS)))
        }
        _ => "Nobody is talking.".into(),
    }
}

/// The text for a reason code, counted from 1.
pub(crate) fn explain(code: Option<u16>, texts: &[&str]) -> Option<String> {
    let text = usize::from(code?).checked_sub(1).and_then(|index| texts.get(index));
    Some(text.map_or(format!("reason {}", code?), |&text| text.into()))
}

fn bearer_change(bearer: Option<Bearer>, reason: SwitchReason) -> String {
    let reason = Some(reason).filter(|&reason| reason != SwitchReason::Available).map(word);
    match bearer {
        Some(bearer) => format!("In service on {bearer}{}.", part(": ", &reason)),
        None => format!("Out of service{}.", part(": ", &reason)),
    }
}

fn heard(burst: &BurstStatistics) -> String {
    let (seconds, missed) = (f64::from(burst.duration_ms) / 1000.0, burst.lost + burst.late);
    let from = part(" from ", &burst.number);
    format!("Heard {seconds:.1} s{from}: {} packets, {missed} lost or late.", burst.packets)
}

fn spoken(duration_ms: u32, delivery: Delivery) -> String {
    let verdict = match delivery {
        Delivery::Confirmed => "the server has it all",
        Delivery::Incomplete => "NOT all of it got through; `send_again` repeats it",
        _ => "the network does not confirm delivery",
    };
    format!("You spoke for {:.1} s: {verdict}.", f64::from(duration_ms) / 1000.0)
}

fn control(state: ControlState) -> &'static str {
    match state {
        ControlState::Stunned => "Stunned: no calls or messages until a dispatcher revives us.",
        ControlState::Killed => "Killed: the keys are erased, and the terminal is silent for good.",
        _ => "Revived: back in service.",
    }
}

pub(crate) fn proof(auth: Auth) -> String {
    match auth {
        Auth::None => "with no authentication".into(),
        _ => format!("with {} authentication", word(auth)),
    }
}

fn code(content: &Content) -> String {
    match content {
        Content::Status(code) => code.to_string(),
        other => word(other),
    }
}

fn encryption_suffix(encrypted: bool) -> &'static str {
    if encrypted { ", encrypted" } else { "" }
}

fn person(number: Number, name: &Option<String>) -> String {
    match name.as_deref() {
        None | Some("") => number.to_string(),
        Some(name) => format!("{name} ({number})"),
    }
}

fn entry(entry: &Entry) -> String {
    person(entry.number, &Some(entry.name.clone()))
}

fn list(items: impl Iterator<Item = String>) -> Option<String> {
    items.reduce(|list, item| list + ", " + &item)
}
