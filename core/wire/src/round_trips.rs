//! Property tests: every value that we encode decodes to the same value. Those of SIP are in `sip/tests`.

use std::{
    collections::BTreeMap,
    time::{Duration, SystemTime},
};

use fastrand::Rng;

use crate::{
    Dialect, Number,
    directory::{self, Entry, GroupChange, RegroupPage, RegroupResult, UserConfiguration},
    floor::{
        DenyReason, FloorHolder, FloorMessage, FloorPacket, FloorPriority, FloorProtocol, TalkTime,
    },
    location::{Position, Push, Report, Rule},
    media::{rtcp, rtp},
    message::Content,
    radio::{
        RadioCommand, RadioEvent,
        link::{HostEnd, ModuleEnd, ModuleEvent},
    },
};

const PIECES: [&str; 14] =
    ["张三", "Al", "a b", "7", "<", ">", "&", "&amp;", "\"", "'", "]]>", "<!--", "é", "🚒"];

/// Runs `property` from each of 300 seeds. A failure's output ends with its seed.
pub(crate) fn check(property: impl Fn(&mut Rng)) {
    for seed in 0..300 {
        println!("seed {seed}");
        property(&mut Rng::with_seed(seed));
    }
}

pub(crate) fn maybe<T>(rng: &mut Rng, make: impl FnOnce(&mut Rng) -> T) -> Option<T> {
    rng.bool().then(|| make(rng))
}

pub(crate) fn text(rng: &mut Rng) -> String {
    (0..rng.usize(1..8)).map(|_| rng.choice(PIECES).unwrap()).collect()
}

pub(crate) fn bytes(rng: &mut Rng) -> Vec<u8> {
    (0..rng.usize(..600)).map(|_| rng.u8(..)).collect()
}

fn number(rng: &mut Rng) -> Number {
    (0..rng.usize(1..=20)).map(|_| rng.digit(10)).collect::<String>().parse().unwrap()
}

fn seconds(rng: &mut Rng, most: u64) -> Duration {
    Duration::from_secs(rng.u64(1..=most))
}

fn dialect(rng: &mut Rng) -> Dialect {
    rng.choice([Dialect::Epoc, Dialect::Etoc]).unwrap()
}

fn names<K: Ord>(rng: &mut Rng, key: fn(&mut Rng) -> K) -> BTreeMap<K, String> {
    (0..rng.usize(..4)).map(|_| (key(rng), text(rng))).collect()
}

fn changes(rng: &mut Rng) -> Vec<GroupChange> {
    let change = |rng: &mut Rng| match rng.u8(..3) {
        0 => GroupChange::Add(Entry::new(number(rng), text(rng))),
        1 => GroupChange::Rename(Entry::new(number(rng), text(rng))),
        _ => GroupChange::Remove(number(rng)),
    };
    (0..rng.usize(1..5)).map(|_| change(rng)).collect()
}

fn content(rng: &mut Rng) -> Content {
    maybe(rng, text).map_or(Content::Status(rng.u16(..)), Content::Text)
}

fn report(rng: &mut Rng) -> Report {
    let position = Position {
        speed: Some(rng.u16(..).into()),
        heading: Some(rng.u16(..360).into()),
        altitude: Some(rng.u16(..).into()),
        accuracy: maybe(rng, |rng| rng.u16(1..u16::MAX).into()),
        ..Position::new(180.0 * rng.f64() - 90.0, 360.0 * rng.f64() - 180.0)
    };
    let position = maybe(rng, |_| position);
    let time = SystemTime::UNIX_EPOCH + Duration::from_secs(rng.u64(86_400..1 << 33));
    Report::new(position, position.is_some(), time)
}

#[test]
fn user_configurations() {
    check(|rng| {
        let configuration = UserConfiguration {
            number: maybe(rng, number),
            name: maybe(rng, text),
            may_call: maybe(rng, Rng::bool),
            may_locate: maybe(rng, Rng::bool),
            location_period: maybe(rng, |rng| seconds(rng, u32::MAX.into())),
            location_server: maybe(rng, |rng| ("2001:db8::1".into(), rng.u16(1..))),
            heartbeat_period: maybe(rng, |rng| seconds(rng, 600)),
            slow_network_heartbeat_period: maybe(rng, |rng| seconds(rng, 60)),
            groups: names(rng, number),
            contacts: names(rng, number),
            statuses: names(rng, |rng| rng.u16(..)),
        };
        let read = UserConfiguration::decode(&configuration.encode(dialect(rng)));
        assert_eq!(read, Ok(configuration));
    });
}

#[test]
fn regroupings_their_results_and_server_urls() {
    check(|rng| {
        let pages = rng.usize(1..100);
        let page = RegroupPage::new(rng.usize(1..=pages), pages, changes(rng));
        assert_eq!(RegroupPage::decode(&page.encode()).as_ref(), Ok(&page));
        let results = page.results(|_| rng.bool());
        assert_eq!(RegroupResult::decode_list(&RegroupResult::encode_list(&results)), Ok(results));
        let url = format!("https://host/?{}", text(rng));
        assert_eq!(
            directory::decode_server_url(&directory::encode_server_url(&url)),
            Ok(Some(url))
        );
    });
}

#[test]
fn location_rules_reports_and_pushes() {
    check(|rng| {
        let [duration, low_speed_period, high_speed_period] =
            [(); 3].map(|()| maybe(rng, |rng| seconds(rng, u32::MAX.into())));
        let rule =
            Rule { period: seconds(rng, 86_400), duration, low_speed_period, high_speed_period };
        assert_eq!(Rule::decode(&rule.encode(dialect(rng))), Ok(Some(rule)));
        let (number, report, offset) = (number(rng), report(rng), rng.i32(-43_200..=50_400));
        assert_eq!(Report::decode(&report.encode(number, offset), offset), Ok((number, report)));
        let push = Push { number, report, spare: bytes(rng) };
        assert_eq!(Push::decode(&push.encode(offset), offset), Ok(push));
    });
}

#[test]
fn message_bodies() {
    check(|rng| {
        let (content, little_endian) = (content(rng), rng.bool());
        let (content_type, body) = content.encode(little_endian);
        assert_eq!(Content::decode(content_type, &body, little_endian), Ok(content));
    });
}

#[test]
fn rtp_and_rtcp() {
    check(|rng| {
        let packet = rtp::Packet {
            marker: rng.bool(),
            // Between these, a packet with a marker would be RTCP (RFC 5761, 4).
            payload_type: rng.choice([0..64, 96..128]).map(|types| rng.u8(types)).unwrap(),
            sequence: rng.u16(..),
            timestamp: rng.u32(..),
            ssrc: rng.u32(..),
            payload: &bytes(rng),
        };
        assert_eq!(rtp::Packet::parse(&packet.write()), Some(packet));

        let [ssrc, rtp_time, packets, octets, highest_sequence, jitter] =
            [(); 6].map(|()| rng.u32(..));
        let sender = rtcp::SenderInfo { ntp_time: rng.u64(..), rtp_time, packets, octets };
        let block = rtcp::ReportBlock {
            ssrc,
            fraction_lost: rng.u8(..),
            lost: rng.i32(1 - (1 << 23)..1 << 23),
            highest_sequence,
            jitter,
            last_sender_report: rng.u32(..),
            delay_since_sender_report: rng.u32(..),
        };
        let report = rtcp::Report::new(rng.u32(..), maybe(rng, |_| sender), maybe(rng, |_| block));
        assert_eq!(rtcp::reports(&report.write(&text(rng))).collect::<Vec<_>>(), [report]);
    });
}

#[test]
fn floor_messages_alone_or_in_one_datagram() {
    check(|rng| {
        let (ssrc, participants) = (rng.u32(..), maybe(rng, |rng| rng.u16(1..)));
        let talker = FloorHolder {
            ssrc: Some(rng.u32(1..u32::MAX)),
            uri: text(rng),
            name: maybe(rng, text),
            ..FloorHolder::default()
        };
        let priority = FloorPriority::from_level(rng.u16(1..4));
        let mut messages = [
            FloorMessage::Request {
                priority: Some(priority),
                timestamp: maybe(rng, |rng| rng.u64(..)),
                talker_info: Default::default(),
            },
            FloorMessage::Granted {
                talk_time: TalkTime::Limited(seconds(rng, 65_534)),
                participants,
            },
            FloorMessage::Taken { talker, everyone: Vec::new(), participants, may_request: true },
            FloorMessage::Deny { reason: DenyReason(rng.u8(..)), phrase: text(rng) },
            FloorMessage::Release { last_sequence: maybe(rng, |rng| rng.u16(..)) },
            FloorMessage::QueueStatus { priority, position: rng.u16(..) },
            FloorMessage::Idle,
        ];
        rng.shuffle(&mut messages);
        let messages = &messages[..rng.usize(1..=messages.len())];
        let packet = |message: &FloorMessage| FloorPacket {
            ack_wanted: matches!(message, FloorMessage::Taken { .. }) && rng.bool(),
            ..FloorPacket::new(ssrc, message.clone())
        };
        let (tbcp, sent) = (FloorProtocol::Tbcp, Vec::from_iter(messages.iter().map(packet)));
        let datagram: Vec<_> = sent.iter().flat_map(|it| tbcp.encode(it).unwrap()).collect();
        assert_eq!(tbcp.decode(&datagram).collect::<Result<_, _>>(), Ok(sent));
    });
}

#[test]
fn radio_link_messages() {
    check(|rng| {
        let now = std::time::Instant::now();
        let (mut host, mut module) =
            (HostEnd::new(now, rng.u32(..)), ModuleEnd::new(now, Default::default()));
        let exchange = |host: &mut HostEnd, module: &mut ModuleEnd| {
            for _ in 0..20 {
                module.handle_bytes(now, &host.poll_bytes().unwrap_or_default());
                host.handle_bytes(now, &module.poll_bytes().unwrap_or_default());
            }
            let event = std::iter::from_fn(|| host.poll_event()).last();
            (std::iter::from_fn(|| module.poll_event()).last(), event)
        };
        exchange(&mut host, &mut module);
        let commands = [
            RadioCommand::Voice(bytes(rng)),
            RadioCommand::Position(report(rng)),
            RadioCommand::Message {
                id: rng.u32(..),
                to: number(rng),
                to_group: rng.bool(),
                content: content(rng),
            },
        ];
        let events = [
            RadioEvent::Voice { sequence: rng.u16(..), data: bytes(rng) },
            RadioEvent::Regroup { replace: rng.bool(), changes: changes(rng) },
            RadioEvent::Registered { confirmation: maybe(rng, bytes) },
        ];
        for (command, event) in commands.into_iter().zip(events) {
            host.send(now, &command).unwrap();
            module.send(now, &event).unwrap();
            let sent = (Some(ModuleEvent::Command(command)), Some(event));
            assert_eq!(exchange(&mut host, &mut module), sent);
        }
    });
}
