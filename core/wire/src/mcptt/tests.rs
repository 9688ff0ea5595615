use fastrand::Rng;
use serde_json::Value;

use super::*;
use crate::{
    floor::{
        AckReason, Acknowledged, CancelResult, Coordinates, DenyReason, FloorHolder,
        FloorIndicator, FloorMessage, FloorPacket, FloorPriority, FloorProtocol, RevokeReason,
        TalkTime, TalkerInfo,
    },
    location::Position,
    round_trips::{bytes, check, maybe, text},
};

fn cases() -> Vec<Value> {
    let file: Value = serde_json::from_str(include_str!("../../tests/vectors/mcpt.json")).unwrap();
    file["cases"].as_array().unwrap().clone()
}

fn unhex(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).unwrap()
}

fn vector(name: &str) -> Vec<u8> {
    unhex(cases().iter().find(|case| case["name"] == name).unwrap()["hex"].as_str().unwrap())
}

fn of<T: serde::de::DeserializeOwned>(value: &Value) -> T {
    serde_json::from_value(value.clone()).unwrap()
}

fn floor_field(field: &Value) -> McptField {
    use McptField::*;
    let (it, octets) = (&field["value"], |hex: &Value| unhex(hex.as_str().unwrap()));
    match field["field"].as_str().unwrap() {
        "floor_priority" => Priority(of(it)),
        "duration" => Duration(of(it)),
        "reject_cause" => RejectCause(of(&it["cause"]), of(&it["phrase"])),
        "queue_info" => QueueInfo(of(&it["position"]), of(&it["priority"])),
        "granted_party" => GrantedParty(of(it)),
        "permission_to_request" => PermissionToRequest(of(it)),
        "user_id" => UserId(of(it)),
        "queue_size" => QueueSize(of(it)),
        "sequence_number" => SequenceNumber(of(it)),
        "queued_user_id" => QueuedUserId(of(it)),
        "source" => Source(of(it)),
        "track_info" => TrackInfo(super::TrackInfo {
            queueing: of(&it["queueing"]),
            participant_type: of(&it["participant_type"]),
            references: of(&it["references"]),
        }),
        "message_type" => MessageType(of(it)),
        "floor_indicator" => FloorIndicator(of(it)),
        "ssrc" => Ssrc(of(it)),
        "granted_users" => GrantedUsers(of(it)),
        "ssrcs" => Ssrcs(of(it)),
        "functional_alias" => FunctionalAlias(of(it)),
        "functional_aliases" => FunctionalAliases(of(it)),
        "location" if it["type"] == 6 => Location(super::Location::Coordinates(Coordinates(
            octets(&it["hex"]).try_into().unwrap(),
        ))),
        "queued_requests_purpose" => QueuedRequestsPurpose(of(it)),
        "queued_users" => QueuedUsers(of(it)),
        "media_flow" => MediaFlow(of(it)),
        "unknown" => Unknown(of(&field["id"]), octets(it)),
        other => panic!("no such field: {other}"),
    }
}

fn session_field(field: &Value) -> McpcField {
    use McpcField::*;
    let it = &field["value"];
    match field["field"].as_str().unwrap() {
        "media_streams" => MediaStreams(of(&it["audio"]), of(&it["control"])),
        "session_identity" => SessionIdentity(of(&it["session_type"]), of(&it["uri"])),
        "warning_text" => WarningText(of(it)),
        "group_identity" => GroupIdentity(of(it)),
        "answer_state" => AnswerState(of(it)),
        "inviting_user" => InvitingUser(of(it)),
        "reason_code" => ReasonCode(of(it)),
        "reason_cause" => ReasonCause(of(it)),
        "pck_i_message" => PckIMessage(unhex(it.as_str().unwrap())),
        other => panic!("no such field: {other}"),
    }
}

/// The message whose name a vector gives, with or without the `floor_` before it.
fn named<K: Kind + std::fmt::Debug>(name: &Value) -> K {
    let name = name.as_str().unwrap().trim_start_matches("floor_").replace('_', "");
    *K::ALL.iter().find(|kind| format!("{kind:?}").to_lowercase() == name).unwrap()
}

fn described(packet: &Value) -> Packet {
    let fields = packet["fields"].as_array().unwrap().iter();
    let message = match packet["app"].as_str().unwrap() {
        "MCPT" => Message::Mcpt(named(&packet["type"]), fields.map(floor_field).collect()),
        _ => Message::Mcpc(named(&packet["type"]), fields.map(session_field).collect()),
    };
    Packet { ssrc: of(&packet["ssrc"]), ack_wanted: of(&packet["ack_required"]), message }
}

fn read(text: &str) -> Vec<Option<Message>> {
    decode(&unhex(text)).map(|packet| Some(packet.ok()?.message)).collect()
}

fn floor(datagram: &[u8]) -> Vec<FloorMessage> {
    FloorProtocol::Mcptt.decode(datagram).map(|packet| packet.unwrap().message).collect()
}

#[test]
fn every_vector_decodes_and_encodes() {
    assert!(!cases().is_empty());
    for case in cases() {
        let (name, bytes) = (&case["name"], unhex(case["hex"].as_str().unwrap()));
        let packets: Vec<_> = case["packets"].as_array().unwrap().iter().map(described).collect();
        assert_eq!(decode(&bytes).collect::<Result<Vec<_>, _>>().unwrap(), packets, "{name}");
        let encoded: Vec<_> = packets.iter().flat_map(|it| it.encode().unwrap()).collect();
        assert_eq!(encoded, bytes, "{name}");
    }
}

/// The vectors have none of these, so their bytes are worked out from the tables.
#[test]
fn mbms_messages_and_the_rarer_fields_follow_the_tables() {
    use {McmcField::*, McncField::*};
    let (group, tmgi) = (|| GroupId("s:g".into()), |last| Tmgi(vec![0, 0, last, 0x64, 0xF0, 0]));
    let v4 = super::Subchannel {
        audio_line: 1,
        floor: Some((2, 5001)),
        media_port: 5000,
        address: [239, 0, 0, 1].into(),
    };
    let v6 = super::Subchannel { floor: None, address: "ff0e::1".parse().unwrap(), ..v4 };
    let locations = vec![
        Location::NotProvided,
        Location::Cell([1; 7]),
        Location::TrackingArea([2; 5]),
        Location::Plmn([3; 3]),
        Location::ServiceArea(0x0404),
        Location::MbsfnArea(5),
        Location::Altitude(0x8007),
    ];
    let rows = [
        (
            "80cc000a 00000001 4d434d43 0203733a 67000000 01060000 0164f000 000e1200 00001389 00001388 ef000001",
            Message::Mcmc(Mcmc::MapGroupToBearer, vec![group(), tmgi(1), Subchannel(v4)]),
        ),
        (
            "80cc000c 00000001 4d434d43 0203733a 67000000 01060000 0164f000 00161010 00001388 \
             ff0e0000 00000000 00000000 00000001",
            Message::Mcmc(Mcmc::MapGroupToBearer, vec![group(), tmgi(1), Subchannel(v6)]),
        ),
        (
            "81cc0004 00000001 4d434d43 0203733a 67000000",
            Message::Mcmc(Mcmc::UnmapGroupToBearer, vec![group()]),
        ),
        (
            "82cc0004 00000001 4d434d43 0203733a 67000000",
            Message::Mcmc(Mcmc::ApplicationPaging, vec![group()]),
        ),
        (
            "83cc0007 00000001 4d434d43 01060000 0164f000 01060000 0264f000 03010100",
            Message::Mcmc(Mcmc::BearerAnnouncement, vec![tmgi(1), tmgi(2), MonitoringState(1)]),
        ),
        (
            "80cc0007 00000001 4d434e43 00020001 01027375 03027367 02010100 04027372",
            Message::Mcnc(
                Mcnc::GroupDynamicDataNotify,
                vec![
                    Status(1),
                    StatusChangingUser("su".into()),
                    GroupOrBroadcastAlias("sg".into()),
                    GroupCallOngoing(1),
                    RegroupAlias("sr".into()),
                ],
            ),
        ),
        (
            "82cc000a 00000001 4d435054 141c0700 01010101 01010101 02020202 02020303 03030404 04050507 80070000",
            Message::Mcpt(Mcpt::Taken, vec![McptField::Locations(locations)]),
        ),
        (
            "8ecc0004 00000001 4d435054 15020001 17020005",
            Message::Mcpt(
                Mcpt::QueuedFloorRequests,
                vec![McptField::QueuedRequestsPurpose(1), McptField::QueuedRequestsResult(5)],
            ),
        ),
    ];
    for (bytes, message) in rows {
        assert_eq!(read(bytes), [Some(message.clone())]);
        assert_eq!(*Packet { ssrc: 1, ack_wanted: false, message }.encode().unwrap(), unhex(bytes));
    }
    let without_ssrc = Message::Mcmc(Mcmc::BearerAnnouncement, vec![tmgi(1)]);
    assert_eq!(read("83cc0003 4d434d43 01060000 0164f000"), [Some(without_ssrc)]);
}

#[test]
fn unknown_messages_and_faulty_optional_fields_are_skipped() {
    let granted = Some(Message::Mcpt(Mcpt::Granted, vec![McptField::Duration(30)]));
    // A priority that is too short, one too long, a URI that is not UTF-8, a list that lacks an
    // entry, and a location of a reserved type.
    for faulty in [
        "00010500 00000000",
        "00030500 00000000",
        "0603ff41 42000000",
        "0f040202 41420000",
        "13030900 00000000",
    ] {
        let [Some(Message::Mcpt(_, fields))] =
            &read(&format!("81cc0005 00000001 4d435054 {faulty} 0102001e"))[..]
        else {
            panic!("{faulty}")
        };
        assert_eq!(*fields, [McptField::Duration(30)], "{faulty}");
    }
    let overrun = "81cc0004 00000001 4d435054 0102001e 06ff4142";
    let (unassigned, revoke_wanting_ack) =
        ("87cc0002 00000001 4d435054", "96cc0002 00000001 4d435054");
    let (other_name, report) = ("81cc0002 00000001 506f4331", "80c90001 00000001");
    let lacks_its_queue_info = "89cc0003 00000001 4d435054 03010200";
    let datagram = [
        unassigned,
        revoke_wanting_ack,
        other_name,
        report,
        lacks_its_queue_info,
        overrun,
        "81cc0009",
    ];
    assert_eq!(read(&datagram.concat()), [None, granted, None]);
}

#[test]
fn a_value_too_long_for_its_length_field_is_refused() {
    let taken = |field| Packet {
        ssrc: 1,
        ack_wanted: false,
        message: Message::Mcpt(Mcpt::Taken, vec![field]),
    };
    assert!(taken(McptField::UserId("a".repeat(255))).encode().is_ok());
    for field in [
        McptField::UserId("a".repeat(256)),
        McptField::Ssrcs(vec![1; 64]),
        McptField::Unknown(200, vec![0; 65_536]),
    ] {
        assert_eq!(taken(field).encode(), Err(TooLong));
    }
}

#[test]
fn the_vectors_map_to_the_right_floor_messages() {
    let queue_status = |position| FloorMessage::QueueStatus {
        priority: FloorPriority::from_mcpt_level(5),
        position,
    };
    let ack = |of| FloorMessage::Ack { of, reason: AckReason::ACCEPTED };
    let talk_time = TalkTime::Limited(std::time::Duration::from_secs(30));
    let bob = "sip:bob@example.com";
    for (name, message) in [
        ("granted_unknown_fields", FloorMessage::Granted { talk_time, participants: None }),
        ("deny_7", FloorMessage::Deny { reason: DenyReason(7), phrase: String::new() }),
        ("queue_info_queued", queue_status(2)),
        ("queue_info_not_queued", queue_status(0)),
        ("queue_info_undisclosed_ack", queue_status(u16::MAX)),
        ("ack_granted", ack(Acknowledged::Granted)),
        ("ack_release", ack(Acknowledged::Release)),
        ("queued_cancel_request", FloorMessage::CancelRequest { users: vec![bob.into()] }),
        ("release_multi_talker", FloorMessage::Finished { uri: bob.into() }),
    ] {
        assert_eq!(floor(&vector(name)), [message], "{name}");
    }
    for name in [
        "ack_granted",
        "ack_release",
        "idle_ack",
        "deny_phrase",
        "request_priority_indicator",
        "request_location",
    ] {
        let packet = FloorProtocol::Mcptt.decode(&vector(name)).next().unwrap().unwrap();
        assert_eq!(*FloorProtocol::Mcptt.encode(&packet).unwrap(), vector(name), "{name}");
    }
    assert!(matches!(
        floor(&vector("multi_revoke_taken"))[..],
        [FloorMessage::Revoke { .. }, FloorMessage::Taken { .. }]
    ));
    assert!(matches!(
        floor(&vector("taken_pad3"))[..],
        [FloorMessage::Taken { may_request: false, .. }]
    ));
    let [FloorMessage::Taken { everyone, .. }] = &floor(&vector("taken_multi_talker"))[..] else {
        panic!()
    };
    assert_eq!(
        (&*everyone[1].uri, everyone[1].talker_info.alias.as_deref()),
        (bob, Some("sip:medic@example.com"))
    );
    assert_eq!(floor(&[vector("mcpc_connect_group"), vector("media_flow_resume")].concat()), []);
}

#[test]
fn coordinates_are_coded_as_in_ts_23_032() {
    for (lat, lon, coded) in [
        (-45.0, -90.0, "c00000 c00000"),
        (90.0, 180.0, "7fffff 800000"),
        (22.5, 45.0, "200000 200000"),
    ] {
        assert_eq!(Coordinates::of(&Position::new(lat, lon)).0[..], unhex(coded));
    }
    check(|rng| {
        let (lat, lon) = (180.0 * rng.f64() - 90.0, 360.0 * rng.f64() - 180.0);
        let read = Coordinates::of(&Position::new(lat, lon)).position();
        assert!((read.lat - lat).abs() < 6e-6 && (read.lon - lon).abs() < 11e-6, "{read:?}");
    });
}

fn talker_info(rng: &mut Rng) -> TalkerInfo {
    let location = maybe(rng, |rng| Coordinates([0; 6].map(|_| rng.u8(..))));
    TalkerInfo { alias: maybe(rng, text), location }
}

#[test]
fn floor_messages_are_read_back_alone_or_in_one_datagram() {
    check(|rng| {
        let talker = |index| FloorHolder {
            talker_info: talker_info(rng),
            ..FloorHolder::new(format!("sip:{index}@{}", text(rng)), Some(rng.u32(..)))
        };
        let mut everyone: Vec<_> = (0..4).map(talker).collect();
        let talker = everyone[0].clone();
        everyone.truncate(rng.usize(..=4));
        let priority = FloorPriority::from_mcpt_level(rng.u8(..));
        let talk_time = TalkTime::Limited(std::time::Duration::from_secs(rng.u64(1..65_535)));
        let of = rng.choice([
            Acknowledged::Deny,
            Acknowledged::CancelResultOrNotification,
            Acknowledged::CancelRequest,
        ]);
        let mut sent = [
            FloorMessage::Request {
                priority: Some(priority),
                timestamp: None,
                talker_info: talker_info(rng),
            },
            FloorMessage::Granted { talk_time, participants: None },
            FloorMessage::Taken { talker, everyone, participants: None, may_request: rng.bool() },
            FloorMessage::Finished { uri: text(rng) },
            FloorMessage::Deny { reason: DenyReason(rng.u8(..)), phrase: text(rng) },
            FloorMessage::Release { last_sequence: None },
            FloorMessage::Idle,
            FloorMessage::Revoke { reason: RevokeReason(rng.u16(..)), retry_after: None },
            FloorMessage::Ack { of: of.unwrap(), reason: AckReason::ACCEPTED },
            FloorMessage::QueueStatusRequest,
            FloorMessage::QueueStatus { priority, position: rng.u16(..254) },
            FloorMessage::CancelRequest { users: (0..rng.usize(..4)).map(|_| text(rng)).collect() },
            FloorMessage::CancelResult(CancelResult(rng.u16(..))),
            FloorMessage::Cancelled,
        ]
        .map(|message| FloorPacket::new(rng.u32(..), message));
        (sent[2].ack_wanted, sent[2].sequence) = (rng.bool(), maybe(rng, |rng| rng.u16(..)));
        sent[2].indicator = FloorIndicator(rng.u16(..));
        rng.shuffle(&mut sent);
        let (mcptt, sent) = (FloorProtocol::Mcptt, &sent[..rng.usize(1..=sent.len())]);
        let datagram: Vec<_> = sent.iter().flat_map(|it| mcptt.encode(it).unwrap()).collect();
        assert_eq!(mcptt.decode(&datagram).collect::<Result<Vec<_>, _>>().unwrap(), sent);
    });
}

#[test]
fn a_corrupted_packet_that_decodes_round_trips() {
    let vectors: Vec<_> = cases().iter().map(|case| unhex(case["hex"].as_str().unwrap())).collect();
    check(|rng| {
        for mut datagram in vectors.iter().cloned() {
            datagram[8..12].copy_from_slice(
                rng.choice([Mcpt::NAME, Mcpc::NAME, Mcmc::NAME, Mcnc::NAME]).unwrap(),
            );
            for _ in 0..rng.usize(..4) {
                let at = rng.usize(..datagram.len());
                datagram[at] = if rng.bool() { rng.u8(..25) } else { rng.u8(..) };
            }
            datagram.extend(maybe(rng, bytes).unwrap_or_default());
            for packet in decode(&datagram).flatten() {
                assert_eq!(decode(&packet.encode().unwrap()).collect::<Vec<_>>(), [Ok(packet)]);
            }
            for packet in FloorProtocol::Mcptt.decode(&datagram).flatten() {
                assert_eq!(floor(&FloorProtocol::Mcptt.encode(&packet).unwrap()).len(), 1);
            }
        }
    });
}
