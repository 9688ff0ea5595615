//! Floor control, RTCP and positions in words.

use std::time::UNIX_EPOCH;

use epoc::Number;
use epoc_wire::{
    floor::{FloorHolder, FloorMessage, FloorPacket, FloorProtocol, TalkTime},
    location::{Push, Report},
    media::{rtcp, rtp},
};

use super::Rung;
use crate::{
    console::part,
    run::words::{DENIALS, REVOCATIONS, explain},
};

/// The RTCP packet type of application-defined packets.
const APP: u8 = 204;

/// The messages in a datagram, each with its floor message if it is one. `None` if it is not RTCP.
pub(super) fn control(datagram: &[u8]) -> Option<Vec<(Option<FloorMessage>, Rung)>> {
    let (mut rest, mut rungs) = (Some(datagram).filter(|it| rtp::is_rtcp(it))?, Vec::new());
    while let [0x80..=0xBF, 200..=207, high, low, ..] = *rest {
        let packet;
        (packet, rest) =
            rest.split_at_checked(4 + 4 * usize::from(u16::from_be_bytes([high, low])))?;
        rungs.extend(rtcp::reports(packet).map(|it| (None, report(&it))));
        if packet[1] == APP {
            rungs.push(application(packet));
        }
    }
    rest.iter().all(|&byte| byte == 0).then_some(rungs)
}

/// A terminal's report (table 24), or a location server's push (annex E).
pub(super) fn position(bytes: &[u8]) -> Option<(Option<Number>, Rung)> {
    let (sender, label, Report { position, valid, time, .. }) = match Report::decode(bytes, 0) {
        Ok((number, report)) => (Some(number), format!("position of {number}"), report),
        Err(_) => {
            let push = Push::decode(bytes, 0).ok()?;
            (None, format!("position of {}, passed on", push.number), push.report)
        }
    };
    let mut facts = Vec::from_iter((!valid).then(|| "no valid fix".to_owned()));
    if let Some(at) = position {
        facts.push(coordinates(at.lat, at.lon));
        facts.extend(at.altitude.map(|metres| format!("{metres} m high")));
        facts.extend(at.speed.map(|speed| format!("{speed:.1} m/s")));
        facts.extend(at.heading.map(|degrees| format!("heading {degrees}°")));
        facts.extend(at.accuracy.map(|metres| format!("within {metres} m")));
    }
    // The time is shown as it was sent, because the packet does not give the sender's time zone.
    let seconds = time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
    let stamp = jiff::Timestamp::from_second(seconds as i64).ok();
    facts.extend(stamp.map(|stamp| format!("dated {}", stamp.strftime("%F %T"))));
    Some((sender, Rung::new(label, [facts.join("; ")])))
}

pub(super) fn unknown(bytes: &[u8]) -> Rung {
    let start: String = bytes.iter().take(16).map(|byte| format!(" {byte:02x}")).collect();
    Rung::new(
        format!("{} bytes that are not understood", bytes.len()),
        [format!("they begin{start}")],
    )
}

fn coordinates(lat: f64, lon: f64) -> String {
    let (north, east) = (if lat < 0.0 { 'S' } else { 'N' }, if lon < 0.0 { 'W' } else { 'E' });
    format!("{:.6} {north}, {:.6} {east}", lat.abs(), lon.abs())
}

fn report(report: &rtcp::Report) -> Rung {
    let sent = report.sender.iter().map(|it| format!("packets sent: {}", it.packets));
    let heard =
        report.blocks.iter().map(|it| format!("has lost {} from SSRC {:08X}", it.lost, it.ssrc));
    Rung::new("RTCP report", sent.chain(heard))
}

fn application(packet: &[u8]) -> (Option<FloorMessage>, Rung) {
    let decoded =
        FloorProtocol::ALL.iter().find_map(|it| Some((it.sdp_name(), it.decode(packet).next()?)));
    match decoded {
        Some((protocol, Ok(FloorPacket { message, ack_wanted, .. }))) => {
            let (name, mut facts) = floor(&message);
            facts.push(ack_wanted.then(|| "wants an Ack".into()));
            let facts = facts.into_iter().flatten().reduce(|all, fact| all + "; " + &fact);
            (Some(message), Rung::new(format!("{protocol} {name}"), facts))
        }
        Some((protocol, Err(_))) => (None, Rung::new(format!("{protocol} that is cut short"), [])),
        None => {
            let (name, subtype) =
                (packet.get(8..12).unwrap_or_default().escape_ascii(), packet[0] & 0x1F);
            (None, Rung::new(format!("unknown RTCP APP {name}, subtype {subtype}"), []))
        }
    }
}

fn floor(message: &FloorMessage) -> (&'static str, Vec<Option<String>>) {
    let count =
        |participants: &Option<u16>| participants.map(|count| format!("{count} in the call"));
    match message {
        FloorMessage::Request { priority, talker_info, .. } => {
            let place = talker_info.location.map(|it| it.position());
            let facts = vec![
                priority.map(|priority| format!("priority {}", priority.level())),
                talker_info.alias.as_ref().map(|alias| format!("as {alias}")),
                place.map(|at| coordinates(at.lat, at.lon)),
            ];
            ("Request: may I talk?", facts)
        }
        FloorMessage::Granted { talk_time, participants } => {
            let limit = match talk_time {
                TalkTime::Limited(time) => Some(format!("for {} s", time.as_secs())),
                TalkTime::Unlimited => Some("with no limit".into()),
                TalkTime::Unknown => None,
            };
            ("Granted: you may talk", vec![limit, count(participants)])
        }
        FloorMessage::Taken { talker, everyone, participants, may_request } => {
            let others = everyone.iter().filter(|other| other.uri != talker.uri);
            let mut facts: Vec<_> =
                [talker].into_iter().chain(others).map(describe_talker).collect();
            facts.extend([count(participants), (!may_request).then(|| "do not ask".into())]);
            (if everyone.len() > 1 { "Taken: several talk" } else { "Taken: someone talks" }, facts)
        }
        FloorMessage::Finished { uri } => {
            ("one talker has finished", vec![describe_talker(&FloorHolder::new(uri, None))])
        }
        FloorMessage::Deny { reason, phrase } => {
            let phrase = Some(phrase.clone()).filter(|phrase| !phrase.is_empty());
            ("Deny: you may not talk", vec![explain(Some(reason.0.into()), DENIALS), phrase])
        }
        FloorMessage::Release { last_sequence } => {
            ("Release: I have finished", vec![last_sequence.map(|it| format!("with packet {it}"))])
        }
        FloorMessage::Idle => ("Idle: nobody talks", Vec::new()),
        FloorMessage::Revoke { reason, retry_after } => {
            let wait = retry_after.map(|time| format!("do not ask for {} s", time.as_secs()));
            ("Revoke: stop talking", vec![explain(Some(reason.0), REVOCATIONS), wait])
        }
        FloorMessage::Ack { of, reason } => {
            let refusal = (reason.0 != 0).then(|| format!("refused, with reason {}", reason.0));
            ("Ack", vec![Some(format!("of {of:?}")), refusal])
        }
        FloorMessage::QueueStatusRequest => ("where am I in the queue?", Vec::new()),
        FloorMessage::QueueStatus { position, .. } => {
            let place = match *position {
                0 => "not in it".into(),
                u16::MAX => "not stated".into(),
                place => place.to_string(),
            };
            ("your place in the queue", vec![Some(place)])
        }
        FloorMessage::CancelRequest { users } => {
            ("cancel queued requests", users.iter().cloned().map(Some).collect())
        }
        FloorMessage::CancelResult(result) => {
            ("result of cancelling", vec![Some(format!("code {}", result.0))])
        }
        FloorMessage::Cancelled => ("your request is cancelled", Vec::new()),
        FloorMessage::Connect(call) => {
            ("Connect: a call begins", vec![call.inviter_uri.clone(), call.group_uri.clone()])
        }
        FloorMessage::Disconnect => ("Disconnect: the call is over", Vec::new()),
    }
}

fn describe_talker(talker: &FloorHolder) -> Option<String> {
    let who = talker.number().map_or(talker.uri.clone(), |number| number.to_string());
    let place = talker.talker_info.location.map(|it| it.position());
    let (alias, place) = (&talker.talker_info.alias, place.map(|at| coordinates(at.lat, at.lon)));
    Some(format!(
        "{who}{}{}{}",
        part(", ", &talker.name),
        part(", as ", alias),
        part(", at ", &place)
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(datagram: &[u8]) -> Option<Vec<String>> {
        let line = |(_, rung): (_, Rung)| [vec![rung.label], rung.details].concat().join(" / ");
        Some(control(datagram)?.into_iter().map(line).collect())
    }

    #[test]
    fn both_floor_protocols_are_described_and_an_unknown_app_packet_is_named() {
        for (datagram, expected) in [
            (
                &b"\x86\xCC\0\x03ssrcPoC1\0\x02\0\x05"[..],
                "TBCP Revoke: stop talking / the talk time is over; do not ask for 5 s",
            ),
            (
                b"\x91\xCC\0\x03ssrcMCPT\x01\x02\0\x1E",
                "MCPTT Granted: you may talk / for 30 s; wants an Ack",
            ),
            (
                b"\x83\xCC\0\x03ssrcMCPT\x02\x02\0\x07",
                "MCPTT Deny: you may not talk / the queue is full",
            ),
            (b"\x81\xCC\0\x02ssrcACME", "unknown RTCP APP ACME, subtype 1"),
        ] {
            assert_eq!(words(datagram), Some(vec![expected.into()]));
        }
        assert_eq!(words(b"\x85\xCC\0\x09ssrcPoC1"), None);
    }
}
