//! A call to the working group, and its floor control.

use std::{thread, time::Duration};

use epoc::{CommandError, Datagram, Event, Floor, Part};
use epoc_wire::{
    floor::FloorProtocol,
    sip::{Message, Method, Request, Response},
};

use super::{
    finding::{Finding, Reporter, Setting},
    trial::{Setup, Trial, status_in_words},
};
use crate::{bench::inbox::STEP_TIMEOUT, decode::Description, failure::Failure, run::words};

/// This is long enough that the terminal does not treat the press as accidental.
const BURST: Duration = Duration::from_millis(400);
/// The terminal repeats its Release for about as long.
const FLOOR_TIMEOUT: Duration = Duration::from_secs(3);

/// Checks the call and its floor. A refusal that another SDP offer may fix is returned, not
/// printed.
pub(super) fn check(trial: &Trial<'_>, reporter: &Reporter) -> Result<Option<Finding>, Failure> {
    let terminal = &trial.member.terminal;
    let unreported = match place_call(trial) {
        Err(refusal) => reporter.report("call", not_placed(&refusal)).map(|_| None)?,
        Ok(Some(time)) => {
            // Check the floor before printing, so that blocked output cannot keep the key down.
            let floor = floor(trial);
            reporter
                .report("call", Finding::ok(format!("it was up in {} ms", time.as_millis())))?;
            reporter.report("floor", floor).map(|_| None)?
        }
        Ok(None) => match explain(trial) {
            (finding, true) => Some(finding),
            (finding, false) => reporter.report("call", finding).map(|_| None)?,
        },
    };
    // Leave the call without ending it, because it may have been running before we joined.
    let _ = (terminal.release(), terminal.leave());
    Ok(unreported)
}

pub(super) fn try_other_offers<'a>(setup: &'a Setup<'a>, refusal: Finding) -> Finding {
    let outline = &setup.outline;
    let packing = if outline.amr_octet_aligned { "false" } else { "true" };
    let has_amr = outline.codecs.iter().any(|codec| codec == "amr");
    let packing = has_amr.then_some(Setting { key: "interop.amr_octet_aligned", value: packing });
    // Some servers read only the first codec of an offer.
    let alone = ["[\"amr\"]", "[\"pcma\"]", "[\"pcmu\"]"]
        .map(|value| Setting { key: "audio.codecs", value });
    let is_tbcp = outline.settings.floor_protocol == FloorProtocol::Tbcp;
    let floor = Setting {
        key: "server.floor_protocol",
        value: if is_tbcp { "\"mcptt\"" } else { "\"tbcp\"" },
    };
    let works = |&setting: &Setting| {
        setup
            .registered_with(setting)
            .is_some_and(|trial| matches!(place_call(&trial), Ok(Some(_))))
    };
    match packing.into_iter().chain(alone).chain([floor]).find(works) {
        Some(setting) => refusal.fixed_by(setting),
        None => refusal.advise(
            "AMR and G.711 were each tried alone, in vain. The server may take only NVOC, which needs its \
             vendor's plug-in in audio.plugins.",
        ),
    }
}

/// Presses the key. Gives the time that the call took to come up, if it did.
fn place_call(trial: &Trial<'_>) -> Result<Option<Duration>, CommandError> {
    match trial.member.time_call_set_up() {
        Err(Failure::Command(refusal)) => Err(refusal),
        outcome => Ok(outcome.ok()),
    }
}

fn not_placed(refusal: &CommandError) -> Finding {
    Finding::fail(format!("the terminal would not call: {refusal}"))
}

/// Explains why the call failed. The flag is true if the cause is in the SDP.
fn explain(trial: &Trial<'_>) -> (Finding, bool) {
    let invite = trial.request(Method::Invite);
    let response = invite.as_ref().and_then(|invite| trial.response_to(invite));
    let is_error =
        |event: &_| matches!(event, Event::Error { part: Part::Call | Part::Security, .. });
    let error = trial.member.events.take(Duration::ZERO, is_error);
    let (finding, is_sdp) = match (response, error, invite) {
        (_, Some((_, Event::Error { part: Part::Security, message, .. })), _) => (
            Finding::fail(message)
                .advise("Check security.encrypt and the traffic keys against the group's."),
            false,
        ),
        (Some(response), Some((_, Event::Error { message, .. })), _) if response.is_success() => {
            (Finding::fail(format!("the server accepted the call, but {message}")), true)
        }
        (Some(response), ..) => (refused(&response), matches!(response.status, 415 | 488 | 606)),
        (None, _, invite) => (unanswered(invite.as_ref()), false),
    };
    (finding.with_exchange(trial.exchange(Method::Invite)), is_sdp)
}

fn unanswered(invite: Option<&Request>) -> Finding {
    let size = invite.map_or(0, |invite| invite.to_bytes().len());
    Finding::fail(format!("our INVITE of {size} bytes got no answer, although REGISTER did"))
        .advise("A VPN or a tunnel may drop larger datagrams: shorten it with audio.codecs = [\"amr\"].")
        .advise("A router's SIP ALG may spoil its SDP: turn that off, or use a port other than 5060.")
}

fn refused(response: &Response) -> Finding {
    let finding = Finding::fail(format!("the server answered {}", status_in_words(response)));
    match response.status {
        // The 487 answers our own CANCEL.
        ..200 | 487 => Finding::fail("the server had not set the call up after 3 s, so the press failed").advise(
            "Clause 8.2 allows 0.7 s. It may wait for another member to answer: register one, and try again.",
        ),
        401 | 407 => finding.advise("It challenges calls too, and takes a password for them: check account.password."),
        403 | 603 => finding.advise("This user may not call that group: ask the dispatcher for the membership and the permission."),
        404 | 604 => finding.advise("It does not know the group: check account.group."),
        408 | 480 | 486 => finding.advise("Nobody else in the group may be on: register another member, and try again."),
        415 | 488 | 606 => finding,
        500..600 => finding.advise("The server is in trouble, or out of channels: tell the operator."),
        _ => finding.advise("It finds fault with the request itself: send the vendor a --pcap."),
    }
}

/// A grant may have come in SIP, so only a floor message shows that the floor's own port works.
fn floor(trial: &Trial<'_>) -> Finding {
    let member = &trial.member;
    let is_answer = |event: &_| {
        matches!(
            event,
            Event::Floor(Floor::Granted { .. } | Floor::Denied { .. } | Floor::Queued { .. })
        )
    };
    let answer = member.events.take(STEP_TIMEOUT, is_answer).map(|(_, event)| event);
    let is_granted = matches!(answer, Some(Event::Floor(Floor::Granted { .. })));
    if is_granted {
        thread::sleep(BURST);
    }
    let _ = member.terminal.release();

    let protocol_of = |sent: bool| {
        let datagrams = trial.datagrams();
        let is_in_use = |protocol: &FloorProtocol| {
            datagrams
                .iter()
                .any(|it| it.sent == sent && protocol.decode(&it.bytes).any(|it| it.is_ok()))
        };
        FloorProtocol::ALL.iter().copied().find(is_in_use)
    };
    let theirs = trial.wait_until(FLOOR_TIMEOUT, || protocol_of(false));
    let ours = trial.wait_until(FLOOR_TIMEOUT, || protocol_of(true));
    let finding = if theirs.is_none() {
        no_floor_control(trial)
    } else if let Some(other) = theirs.filter(|_| ours.is_some() && ours != theirs) {
        let name = other.sdp_name();
        Finding::fail(format!("the server's floor control is {name}, which its SDP did not say"))
            .advise(format!("Set server.floor_protocol = \"{}\".", name.to_lowercase()))
    } else if is_granted {
        return Finding::ok(
            "it was granted, and floor control gets through; `epoc measure` checks the voice",
        );
    } else {
        let detail = answer.as_ref().and_then(words::event).unwrap_or("It was not granted.".into());
        Finding::warn(format!("floor control gets through. {detail}"))
            .advise("Try again in a quiet group with another member on. A user who may only listen needs the dispatcher's permission.")
    };
    let is_relevant = |it: &Datagram| match Message::parse(&it.bytes) {
        Ok(Message::Response(response)) => !response.body.is_empty(),
        other => other.is_err(),
    };
    finding.with_exchange(trial.ladder(is_relevant))
}

fn no_floor_control(trial: &Trial<'_>) -> Finding {
    let Some(server) = trial.datagrams().first().map(|datagram| datagram.to.ip()) else {
        return Finding::fail("nothing was sent");
    };
    let answer = trial.final_response(Method::Invite);
    let streams = answer.and_then(|it| Description::parse(&it.body, server)).map(|it| it.streams);
    let streams = streams.unwrap_or_default();
    let floor = streams.iter().find(|stream| !stream.is_audio && stream.address.port() != 0);
    let elsewhere = streams.iter().map(|stream| stream.address.ip()).find(|&ip| ip != server);
    let place = crate::console::part(" from ", &floor.map(|stream| stream.address));
    let finding = Finding::fail(format!("the call is up, and no floor control comes{place}"));
    let finding = match elsewhere {
        Some(ip) => finding.advise(format!(
            "The server's SDP names {ip}, and its SIP comes from {server}. If it is behind a NAT, it must be \
             told its public address."
        )),
        None => finding,
    };
    finding
        .advise_if(floor.is_none(), "Its SDP has no floor stream, so we used the port after the voice. It may be a plain SIP server.")
        .advise("A firewall may let only SIP through: open the server's range of UDP media ports, both ways.")
}
