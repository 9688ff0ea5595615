use std::time::Duration;

use serde_json::Value;

use super::*;
use crate::media::rtcp;

fn cases() -> Vec<Value> {
    let file: Value = serde_json::from_str(include_str!("../../tests/vectors/tbcp.json")).unwrap();
    file["cases"].as_array().unwrap().clone()
}

fn datagram(case: &Value) -> Vec<u8> {
    hex::decode(case["hex"].as_str().unwrap()).unwrap()
}

/// The packet that a vector describes; `None` for ordinary RTCP.
fn described(packet: &Value) -> Option<FloorPacket> {
    let wide = |key: &str| packet[key].as_u64();
    let short = |key: &str| wide(key).map(|value| value as u16);
    let text = |key: &str| packet[key].as_str().map(str::to_owned);
    let seconds = |key: &str| wide(key).filter(|&value| value > 0).map(Duration::from_secs);
    let priority = short("priority").map(FloorPriority::from_level);
    let (participants, reason) = (short("participants"), short("reason").unwrap_or(0));
    let message = match packet["type"].as_str().unwrap() {
        "request" => FloorMessage::Request {
            priority,
            timestamp: wide("ntp_seconds").zip(wide("ntp_fraction")).map(|(s, f)| s << 32 | f),
            talker_info: TalkerInfo::default(),
        },
        "granted" => FloorMessage::Granted {
            talk_time: match seconds("stop_talking_s") {
                None => TalkTime::Unknown,
                Some(time) if time.as_secs() == 65535 => TalkTime::Unlimited,
                Some(time) => TalkTime::Limited(time),
            },
            participants,
        },
        "taken" => FloorMessage::Taken {
            talker: FloorHolder {
                ssrc: wide("talker_ssrc").map(|ssrc| ssrc as u32).filter(|&ssrc| ssrc != u32::MAX),
                uri: text("uri").unwrap(),
                name: text("display_name"),
                ..FloorHolder::default()
            },
            everyone: Vec::new(),
            participants,
            may_request: true,
        },
        "deny" => {
            FloorMessage::Deny { reason: DenyReason(reason as u8), phrase: text("phrase").unwrap() }
        }
        "release" => FloorMessage::Release {
            last_sequence: short("last_seq").filter(|_| packet["ignore_seq"] == false),
        },
        "idle" => FloorMessage::Idle,
        "revoke" => FloorMessage::Revoke {
            reason: RevokeReason(reason),
            retry_after: seconds("retry_after_s"),
        },
        "ack" => FloorMessage::Ack {
            of: match short("acked_subtype") {
                Some(18) => Acknowledged::Taken,
                Some(15) => Acknowledged::Connect,
                _ => Acknowledged::Disconnect,
            },
            reason: AckReason(reason),
        },
        "queue_status_request" => FloorMessage::QueueStatusRequest,
        "queue_status_response" => FloorMessage::QueueStatus {
            priority: priority.unwrap(),
            position: short("position").unwrap(),
        },
        "connect" => FloorMessage::Connect(Box::new(Connect {
            session_type: short("session_type").unwrap() as u8,
            manual_answer_override: packet["manual_answer_override"] == true,
            inviter_uri: text("inviter_uri"),
            inviter_name: text("inviter_name"),
            session_uri: text("session_uri"),
            group_name: text("group_name"),
            group_uri: text("group_uri"),
        })),
        "disconnect" => FloorMessage::Disconnect,
        "rr" | "sdes" => return None,
        other => panic!("no such packet: {other}"),
    };
    let ack_wanted = packet["type"] == "taken" && packet["ack_expected"] == true;
    Some(FloorPacket { ack_wanted, ..FloorPacket::new(wide("ssrc").unwrap() as u32, message) })
}

fn read(text: &str) -> Vec<Option<FloorMessage>> {
    let datagram = hex::decode(text.replace(' ', "")).unwrap();
    tbcp::decode(&datagram).map(|packet| Some(packet.ok()?.message)).collect()
}

#[test]
fn every_vector_decodes_and_encodes() {
    let protocol = FloorProtocol::Tbcp;
    assert!(!cases().is_empty());
    for case in cases() {
        let (name, bytes, listed) = (&case["name"], datagram(&case), &case["packets"]);
        let listed = listed.as_array().unwrap();
        let packets: Vec<_> = listed.iter().filter_map(described).collect();
        let decoded: Result<Vec<_>, _> = protocol.decode(&bytes).collect();
        assert_eq!(decoded.unwrap(), packets, "{name}");

        let encoded: Vec<_> = packets.iter().flat_map(|p| protocol.encode(p).unwrap()).collect();
        let reports = listed.iter().filter(|packet| packet["type"] == "rr").count();
        assert_eq!(rtcp::reports(&bytes).count(), reports, "{name}");
        assert!(if reports == 0 { bytes == encoded } else { bytes.ends_with(&encoded) }, "{name}");
    }
}

#[test]
fn unusual_packets_are_read_and_unknown_ones_skipped() {
    let granted = |talk_time, participants| Some(FloorMessage::Granted { talk_time, participants });
    let half_a_minute = TalkTime::Limited(Duration::from_secs(30));
    assert_eq!(read("81cc0002 00000001 506f4331"), [granted(TalkTime::Unknown, None)]);
    assert_eq!(
        read("81cc0005 00000001 506f4331 7f020000 64020003 6502001e"),
        [granted(half_a_minute, Some(3))]
    );
    let (other_name, other_subtype) = ("81cc0002 00000001 4d435054", "9fcc0002 00000001 506f4331");
    let padded_idle = "a5cc0003 00000001 506f4331 00000004";
    assert_eq!(
        read(&[other_name, other_subtype, padded_idle].concat()),
        [Some(FloorMessage::Idle)]
    );
}

#[test]
fn a_bad_packet_does_not_affect_the_others_in_its_datagram() {
    let (idle, empty_taken) = ("85cc0002 00000001 506f4331", "82cc0002 00000001 506f4331");
    assert_eq!(
        read(&[empty_taken, idle, "81cc0009"].concat()),
        [None, Some(FloorMessage::Idle), None]
    );
    assert_eq!(read("a5cc0002 00000001 506f43ff"), [None]);
}

#[test]
fn a_long_text_is_cut_between_characters() {
    let deny = |phrase| FloorMessage::Deny { reason: DenyReason::ONLY_ONE_PARTICIPANT, phrase };
    let packet =
        tbcp::encode(&FloorPacket::new(1, deny(format!("a{}", "队".repeat(200))))).unwrap();
    assert_eq!(read(&hex::encode(packet)), [Some(deny(format!("a{}", "队".repeat(84))))]);
}

#[test]
fn the_talkers_number_is_found_in_any_spelling() {
    let number = |uri: &str| FloorHolder { uri: uri.to_owned(), ..FloorHolder::default() }.number();
    for uri in [
        "328100",
        "sip:328100@[::1]:5060",
        "sip: 328100@host",
        "328100@host:5060",
        "tel:+328100;x=y",
        "\"Desk: 1\" <sip:328100@host>",
    ] {
        assert_eq!(number(uri), "328100".parse().ok(), "{uri}");
    }
    assert_eq!(number("sip:anonymous@anonymous.invalid"), None);
}

#[test]
fn a_corrupted_packet_that_decodes_also_encodes() {
    let mut random = fastrand::Rng::with_seed(1);
    for case in cases() {
        for _ in 0..200 {
            let mut bytes = datagram(&case);
            for _ in 0..random.usize(1..4) {
                let at = random.usize(..bytes.len().min(40));
                bytes[at] = random.u8(..);
            }
            bytes.truncate(random.usize(..4 * bytes.len()));
            for report in rtcp::reports(&bytes) {
                assert_eq!(rtcp::reports(&report.write("a")).count(), 1);
            }
            for packet in tbcp::decode(&bytes).flatten() {
                let again = tbcp::encode(&packet).unwrap();
                assert_eq!(tbcp::decode(&again).flatten().count(), 1);
            }
        }
    }
}
