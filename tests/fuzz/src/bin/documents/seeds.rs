use epoc_fuzz::{Input, World, seed, vectors};
use epoc_wire::sip::Message;

use super::*;

macro_rules! project_file {
    ($($path:literal),+) => { include_str!(concat!("../../../../../", $($path),+)) };
}

const NMEA: &str = "GNGGA,123519.5,3954.2,N,11624.4,E,1,08,0.9,45.4,M,46.9,M,,\n\
    BDRMC,123520,A,3954.3,S,11624.5,W,22.4,84.4,230326,3.1,W";
const GPX: &str = "<gpx><trk><trkseg><trkpt lat='39.9' lon='116.4'><ele>44</ele>\
    <time>2026-03-23T08:00:00Z</time></trkpt><trkpt lat=\"39.91\" lon=\"116.4\">\
    <time>2026-03-23T16:00:09+08:00</time></trkpt></trkseg></trk><wpt lat='1' lon='2'/></gpx>";
const SCRIPT: &str = r#"text 32820200 "撤离"
    regroup 32820200 add=32820902:一组,32820903 remove=32820900 replace=true
    location_rule 32820200 5 duration=60.0
    {"cmd": "talk", "group": 32820900, "pcm": [1, -1]}"#;

pub(crate) fn all() -> Vec<Vec<u8>> {
    let mut seeds = vec![
        seed(URL, Input::join(["https://u@[::1]:8443/a?b#c", "https://ptt.example.com/b.xml"])),
        seed(TRACK, NMEA),
        seed(TRACK, GPX),
        seed(CERTIFICATES, include_str!("ca.pem")),
    ];
    seeds.extend(
        [(1, 1, 8000, 16), (1, 2, 44_100, 24), (3, 1, 16_000, 32), (6, 1, 8000, 8)].map(wav),
    );
    seeds.extend(SCRIPT.lines().flat_map(|line| encodings(COMMANDS, line)));
    let packets = vectors(project_file!("core/wire/tests/vectors/location.json"));
    seeds.extend(packets.map(|packet| seed(LOCATION, seed(0, packet))));
    for record in [
        project_file!("core/sdk/tests/fixtures/state-v1/", "directory.epoc"),
        project_file!("core/sdk/tests/fixtures/state-v1/", "module-memory.epoc"),
        project_file!("core/sdk/tests/fixtures/state-v1/", "outbox.epoc"),
        project_file!("core/sdk/tests/fixtures/state-v1/", "working-group.epoc"),
    ] {
        seeds.push(seed(RECORD, record.split_once('\n').unwrap().1));
    }
    seeds.extend(from_docs(CONFIGURATION, project_file!("docs/configuration.md")));
    seeds.extend(from_docs(SCENARIO, project_file!("docs/simulator.md")));
    for options in [0, 1] {
        let path = "/userConfiguration/32820200/userConfiguration.xml";
        let document = World::new(options).simulator.serve_configuration(path, None).body;
        seeds.extend(encodings(XML, &String::from_utf8(document).unwrap()));
        seeds.extend(
            World::sample_traffic(options).iter().filter_map(|datagram| body_of(&datagram.bytes)),
        );
    }
    seeds
}

fn body_of(datagram: &[u8]) -> Option<Vec<u8>> {
    let (headers, body) = match Message::parse(datagram).ok()? {
        Message::Request(request) => (request.headers, request.body),
        Message::Response(response) => (response.headers, response.body),
    };
    Some(match headers.get("Content-Type")? {
        _ if body.starts_with(b"<") => seed(XML, body),
        content_type => seed(BODY, seed(0, [Input::join([content_type]), body].concat())),
    })
}

/// Seeds from a docs page: its examples, and one file for each key and default in its tables.
fn from_docs(choice: u8, text: &str) -> Vec<Vec<u8>> {
    let examples = text.split("```toml").skip(1).filter_map(|rest| rest.split("```").next());
    let mut seeds: Vec<_> = examples.flat_map(|example| encodings(choice, example)).collect();
    let mut section = "";
    for line in text.lines() {
        match line.split('`').collect::<Vec<_>>()[..] {
            ["### ", name, ..] => section = name,
            ["| ", key, _, value, ..] => {
                seeds.push(seed(choice, format!("{section}\n{key} = {value}\n")));
            }
            _ => {}
        }
    }
    seeds
}

fn encodings(choice: u8, text: &str) -> [Vec<u8>; 2] {
    let wide: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    [seed(choice, text), seed(choice, wide)]
}

fn wav((coding, channels, rate, bits): (u16, u16, u32, u16)) -> Vec<u8> {
    let block = channels * bits / 8;
    let parts: [&[u8]; 9] = [
        b"RIFF\x54\0\0\0WAVEfmt \x10\0\0\0",
        &coding.to_le_bytes(),
        &channels.to_le_bytes(),
        &rate.to_le_bytes(),
        &(rate * u32::from(block)).to_le_bytes(),
        &block.to_le_bytes(),
        &bits.to_le_bytes(),
        b"data\x30\0\0\0",
        &[0x35; 0x30],
    ];
    seed(WAV, parts.concat())
}
