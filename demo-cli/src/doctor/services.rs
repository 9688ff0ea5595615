//! Checks of the heartbeat, the user configuration, the working group and the radio.

use std::time::Duration;

use epoc::{Event, Part};
use epoc_wire::sip::Method;

use super::{
    finding::Finding,
    trial::{Trial, status_in_words},
};
use crate::{bench::inbox::STEP_TIMEOUT, run::words};

/// Just under the time without an answer after which the terminal registers again.
const HEARTBEAT_TIMEOUT: Duration = Duration::from_millis(5500);
/// The sum of the fetch's own timeouts for resolving, connecting and reading.
const FETCH_TIMEOUT: Duration = Duration::from_secs(55);

pub(super) fn heartbeat(trial: &Trial<'_>) -> Finding {
    let answer = trial.wait_until(HEARTBEAT_TIMEOUT, || trial.final_response(Method::Options));
    let finding = match answer {
        Some(response) if response.is_success() => {
            let lifetime = response.headers.extension().integer::<u32>("LifeTime");
            let period = lifetime.map(|it| format!(", and wants one every {it} s")).unwrap_or_default();
            let local = trial.datagrams().first().map(|datagram| datagram.from);
            let seen = response.headers.via().and_then(|via| via.seen_from());
            return match seen.filter(|&seen| Some(seen) != local) {
                None => Finding::ok(format!("the server answers it{period}")),
                Some(seen) => Finding::ok(format!("the server answers it{period}; through a NAT, it sees us at {seen}"))
                    .advise("If calls stop arriving after a quiet spell, set interop.heartbeat_period_seconds = 15."),
            };
        }
        Some(response) => {
            let detail = format!("the server answered {}", status_in_words(&response));
            match response.status {
                401 | 403 | 404 | 481 => Finding::fail(detail).advise(
                    "That means that it has forgotten us, so the terminal would register again and again. The \
                     heartbeat names the IMSI: check account.imsi.",
                ),
                _ => Finding::warn(detail).advise(
                    "It does not know the heartbeat of 9.2.2, so we would not learn that it has restarted. \
                     Set interop.register_expires_seconds = 120 to find out sooner.",
                ),
            }
        }
        None => Finding::fail("the server does not answer it").advise(
            "The terminal would take the server for lost, and register again every few seconds. A proxy or a \
             SIP ALG may drop OPTIONS; else the server lacks 9.2.2: send the vendor a --pcap.",
        ),
    };
    finding.with_exchange(trial.exchange(Method::Options))
}

pub(super) fn https(trial: &Trial<'_>) -> Finding {
    if trial.setup.outline.settings.config_url.is_none() {
        return Finding::skip(
            "server.config_url is not set, so there are no groups until the server sends some",
        );
    }
    let is_outcome = |event: &Event| match event {
        Event::Error { part: Part::Directory, message, .. } => {
            message.contains("user configuration")
        }
        other => matches!(other, Event::DirectoryUpdated { .. }),
    };
    let message = match trial.member.events.take(FETCH_TIMEOUT, is_outcome) {
        Some((_, Event::Error { message, .. })) => message,
        Some(_) => {
            let directory = trial.member.terminal.directory();
            let (groups, contacts) = (directory.groups().len(), directory.contacts().len());
            return Finding::ok(format!(
                "the user configuration has {groups} groups and {contacts} contacts"
            ));
        }
        None => "the user configuration has not come".into(),
    };
    let has = |words: &[&str]| words.iter().any(|word| message.contains(word));
    let advice = if has(&["server.ca_file", "server.config_url"]) {
        // The message already says what to do.
        return Finding::fail(message);
    } else if has(&["answered 404"]) {
        "The document is elsewhere. If server.config_url ends in .xml, it is fetched just as it is written."
    } else if has(&["answered 401", "answered 403"]) {
        "The standard names no login for this request, and the terminal sends none: ask the operator to allow it."
    } else if has(&["answered"]) {
        "The web server is in trouble: tell the operator."
    } else if has(&["refused", "in time", "has not come", "unreachable", "lookup", "not found"]) {
        "Check the host and the port in server.config_url, and that the firewall lets TCP through. No proxy is used."
    } else {
        "What came is not this user's configuration (9.2.3.2). A login page or another service may be at that URL."
    };
    Finding::fail(message).advise(advice)
}

pub(super) fn group(trial: &Trial<'_>) -> Finding {
    let terminal = &trial.member.terminal;
    match (trial.first_group, terminal.status().group) {
        (_, None) => Finding::warn("there is no working group, so the talk key calls nobody")
            .advise("Set account.group, or server.config_url to fetch the groups."),
        (Some(wanted), Some(group)) if wanted != group => Finding::warn(format!(
            "{wanted} is not among this user's groups, so the talk key calls {group}"
        ))
        .advise("Check account.group, or have the dispatcher add the user to it."),
        (_, Some(group)) => Finding::ok(format!("the talk key calls {group}")),
    }
}

pub(super) fn radio(trial: &Trial<'_>) -> Finding {
    let events = &trial.member.events;
    let is_outcome = |event: &_| {
        matches!(
            event,
            Event::Registered { .. }
                | Event::RegistrationFailed { .. }
                | Event::Error { part: Part::Radio, .. }
        )
    };
    let outcome = events.take(STEP_TIMEOUT, is_outcome).map(|(_, event)| event);
    let is_ready =
        events.take(Duration::ZERO, |it| matches!(it, Event::RadioReady { .. })).is_some();
    let check_link =
        "Check radio.link, the cable, the baud rate and this user's right to open the port.";
    match outcome {
        Some(Event::Registered { auth, .. }) => {
            Finding::ok(format!("registered, {}", words::proof(auth)))
        }
        Some(Event::RegistrationFailed { detail, .. }) => Finding::fail(detail).advise(
            "The module works. Ask the ePDT network's operator about this number and its key.",
        ),
        Some(Event::Error { message, .. }) => Finding::fail(message).advise(check_link),
        _ if is_ready => Finding::fail("the module works, and finds no network")
            .advise("Check its antenna and its channel plan, or move into coverage."),
        _ => Finding::fail("the module does not answer").advise(check_link),
    }
}
