//! The simulator's events, in sentences.

use epoc_sim::Event;

use crate::console::{part, word};

pub(super) fn event(event: &Event) -> Option<String> {
    Some(match event {
        Event::Registered { user, bearer, auth } => {
            format!("{user} registered on {}; authentication: {}.", word(bearer), word(auth))
        }
        Event::RegistrationRefused { user, bearer, cause } => {
            format!("{user} was refused on {}: {cause}.", word(bearer))
        }
        Event::Unregistered { user, bearer } => {
            format!("{user} is no longer registered on {}.", word(bearer))
        }
        Event::WorkingGroup { user, bearer, group } => {
            format!("{user} works in {group} on {}.", word(bearer))
        }
        Event::CallStarted { group, caller, kind, encrypted } => {
            let encryption_suffix = if *encrypted { ", encrypted" } else { "" };
            format!("{group}: {} call from {caller}{encryption_suffix}.", word(kind))
        }
        Event::CallUpgraded { group, caller, kind } => {
            format!("{group}: {caller} raised the call to {}.", word(kind))
        }
        Event::Joined { group, user, bearer } => {
            format!("{group}: {user} joined on {}.", word(bearer))
        }
        Event::Left { group, user, bearer } => format!("{group}: {user} left on {}.", word(bearer)),
        Event::CallEnded { group, cause } => format!("{group}: the call has ended: {cause}."),
        Event::FloorGranted { group, user, bearer } => {
            format!("{group}: {user} has the floor, on {}.", word(bearer))
        }
        Event::FloorDenied { group, user, reason } => {
            format!("{group}: {user} was denied the floor, for reason {reason}.")
        }
        Event::FloorQueued { group, user, position } => {
            format!("{group}: {user} waits for the floor, in place {position}.")
        }
        Event::FloorRevoked { group, user, reason } => {
            format!("{group}: {user} lost the floor, for reason {reason}.")
        }
        Event::FloorIdle { group } => format!("{group}: nobody is talking."),
        Event::Heard { group, talker, duration_ms, .. } => {
            format!("{group}: the dispatcher heard {duration_ms} ms from {talker}.")
        }
        Event::Message { from, to, content, .. } => match content {
            Some(epoc::Content::Text(text)) => format!("Message from {from} to {to}: {text}"),
            Some(epoc::Content::Status(code)) => format!("Status from {from} to {to}: {code}"),
            _ => format!("Encrypted message from {from} to {to}."),
        },
        Event::Position { user, valid: true, position: Some(at), .. } => {
            format!("{user} is at {:.6}, {:.6}.", at.lat, at.lon)
        }
        Event::Position { user, .. } => format!("{user} has no fix."),
        Event::Outcome { cmd, user, accepted: true, .. } => format!("{user} accepted {cmd}."),
        Event::Outcome { cmd, user, bearer: None, .. } => format!("{user} did not answer {cmd}."),
        Event::Outcome { cmd, user, status, .. } => {
            format!("{user} refused {cmd}{}.", part(" with ", status))
        }
        Event::RegroupFailed { user, group } => format!("{user} could not change group {group}."),
        Event::Error { message } => format!("Error: {message}"),
        _ => return None,
    })
}
