//! RTP, RTCP, floor messages, the codecs, sealed packets and the radio link.
#![no_main]

use std::{
    hint::black_box,
    iter,
    sync::LazyLock,
    time::{Duration, Instant},
};

use crc::{CRC_32_ISO_HDLC, Crc};
use epoc_audio::{Codecs, MAX_PACKET_SAMPLES};
use epoc_crypto::{CryptoModule, Key, Scope, SoftwareModule};
use epoc_engine::io::Socket;
use epoc_fuzz::{GROUP, Input, World, number, seed, vectors, write_seeds};
use epoc_wire::{
    floor::{Coordinates, FloorMessage, FloorProtocol},
    mcptt,
    media::{Format, rtcp, rtp},
    radio::{
        RadioCapabilities,
        link::{HostEnd, ModuleEnd, ModuleEvent, VERSION},
    },
};

const DATAGRAMS: u8 = 0;
const CODEC: u8 = 1;
const SEALED: u8 = 2;
const LINK: u8 = 3;

const FORMATS: [(&str, &str); 6] =
    [("amr", ""), ("amr", "octet-align=1"), ("opus", ""), ("pcma", ""), ("pcmu", ""), ("L16", "")];
const SESSION: u32 = 7;

static CODECS: LazyLock<Codecs> = LazyLock::new(Codecs::new);
static CRC: Crc<u32> = Crc::<u32>::new(&CRC_32_ISO_HDLC);

libfuzzer_sys::fuzz_target!(init: write_seeds(seeds), |data: &[u8]| match data {
    [DATAGRAMS, bytes @ ..] => datagrams(Input(bytes)),
    [CODEC, bytes @ ..] => codec(Input(bytes)),
    [SEALED, bytes @ ..] => sealed(Input(bytes)),
    [LINK, bytes @ ..] => link(Input(bytes)),
    _ => {}
});

fn datagrams(mut input: Input<'_>) {
    let (mut now, mut reception) = (Instant::now(), rtcp::ReceptionStatistics::new(8000));
    while !input.is_empty() {
        now += Duration::from_millis(u64::from(input.byte()).pow(3));
        let datagram = input.chunk();
        if let Some(packet) = rtp::Packet::parse(datagram) {
            assert_eq!(rtp::Packet::parse(&packet.write()), Some(packet));
            reception.handle_packet(now, &packet);
        }
        for report in rtcp::reports(datagram) {
            reception.handle_report(now, &report);
            report.blocks.iter().for_each(|block| _ = black_box(block.round_trip(1 << 40)));
            assert_eq!(rtcp::reports(&report.write("name")).next(), Some(report));
        }
        black_box(rtcp::Report::new(1, None, reception.report_block(now)).write("name"));
        FloorProtocol::ALL.iter().for_each(|&protocol| floor(protocol, datagram));
        for packet in mcptt::decode(datagram).flatten() {
            // Replacing invalid UTF-8 in a phrase may make it too long to encode.
            if let Ok(written) = packet.encode() {
                assert_eq!(mcptt::decode(&written).collect::<Vec<_>>(), [Ok(packet)]);
            }
        }
    }
}

fn floor(protocol: FloorProtocol, datagram: &[u8]) {
    for packet in protocol.decode(datagram).flatten() {
        if let FloorMessage::Taken { talker, everyone, .. } = &packet.message {
            for talker in everyone.iter().chain([talker]) {
                black_box(talker.number());
                let position = talker.talker_info.location.map(Coordinates::position);
                assert!(position.is_none_or(|position| position.check().is_ok()));
            }
        }
        let written = protocol.encode(&packet).expect("what was read can be said");
        assert_eq!(protocol.decode(&written).flatten().count(), 1);
    }
}

fn format((name, parameters): (&str, &str)) -> Format {
    let offer = CODECS.offer(name).unwrap_or_else(|_| Codecs::linear());
    Format { parameters: parameters.into(), ..offer }
}

fn codec(mut input: Input<'_>) {
    let mut decoder = CODECS.decoder(&format(input.pick(&FORMATS))).unwrap();
    for _ in 0..4 {
        let (payload, mut speech) = (input.chunk(), Vec::new());
        if input.flag() {
            decoder.conceal(160, Some(payload), &mut speech);
            speech.clear();
        }
        let is_decoded = decoder.decode(payload, &mut speech).is_ok();
        assert!(speech.len() <= if is_decoded { MAX_PACKET_SAMPLES } else { 0 });
    }
}

fn module() -> (SoftwareModule, Scope) {
    let (group, key) = (number(GROUP), Key::from_hex(&"1".repeat(32)).unwrap());
    let module = SoftwareModule::new(number("32820200")).with_traffic_key(group, 1, key);
    (module.with_seed(1), Scope::Voice { group })
}

fn sealed(mut input: Input<'_>) {
    let (module, scope) = module();
    black_box(module.restore(input.chunk()).is_ok());
    black_box(module.open(scope, input.chunk(), &mut Vec::new()).is_ok());
    black_box(module.protect(scope, b"speech", &mut Vec::new()).is_ok());
    module.restore(&module.memory()).expect("a module takes its own memory back");
}

/// Feeds frames to both ends of a link that is up. Each end forwards what it decoded to the other.
fn link(mut input: Input<'_>) {
    let mut now = Instant::now();
    let mut host = HostEnd::new(now, SESSION);
    let mut module = ModuleEnd::new(now, RadioCapabilities::default());
    exchange(now, &mut host, &mut module);
    while !input.is_empty() {
        let (choice, content) = (input.byte(), input.chunk());
        let bytes = if choice & 2 == 0 { frame(content) } else { content.to_vec() };
        if choice & 1 == 0 {
            host.handle_bytes(now, &bytes);
        } else {
            module.handle_bytes(now, &bytes);
        }
        while let Some(event) = host.poll_event() {
            _ = module.send(now, &event);
        }
        while let Some(event) = module.poll_event() {
            if let ModuleEvent::Command(command) = event {
                _ = host.send(now, &command);
            }
        }
        now += Duration::from_millis(u64::from(choice >> 2).pow(3));
        host.handle_timeout(now);
        module.handle_timeout(now);
        exchange(now, &mut host, &mut module);
    }
}

fn exchange(now: Instant, host: &mut HostEnd, module: &mut ModuleEnd) {
    // An injected frame can make the two ends answer each other until a timer fires, so the loop is bounded.
    for _ in 0..4 {
        module.handle_bytes(now, &host.poll_bytes().unwrap_or_default());
        host.handle_bytes(now, &module.poll_bytes().unwrap_or_default());
    }
}

/// The fuzzer would never guess a checksum.
fn frame(content: &[u8]) -> Vec<u8> {
    let checked = [content, &CRC.checksum(content).to_be_bytes()].concat();
    iter::once(0).chain(cobs::encode_vec(&checked)).chain([0]).collect()
}

fn seeds() -> Vec<Vec<u8>> {
    let timed = |datagram: &[u8]| [&[3], datagram].concat();
    let media =
        World::sample_traffic(0).into_iter().filter(|datagram| datagram.socket != Socket::Sip);
    let tbcp = vectors(include_str!("../../../../core/wire/tests/vectors/tbcp.json"));
    let mcpt = vectors(include_str!("../../../../core/wire/tests/vectors/mcpt.json"));
    let datagrams = media.map(|datagram| datagram.bytes).chain(tbcp).chain(mcpt);
    let datagrams: Vec<_> = datagrams.map(|it| timed(&it)).collect();
    let mut seeds: Vec<_> =
        datagrams.chunks(2).map(|pair| seed(DATAGRAMS, Input::join(pair))).collect();

    for (index, choice) in (0..).zip(FORMATS) {
        let speech = [9000, 3000, -2000, -8000].repeat(40);
        let payload = CODECS.encoder(&format(choice)).unwrap().encode(&speech).unwrap();
        seeds.push(seed(CODEC, seed(index, Input::join([payload.to_vec(), timed(&payload)]))));
    }

    let ((module, scope), mut packet) = (module(), Vec::new());
    module.protect(scope, b"speech", &mut packet).unwrap();
    seeds.push(seed(SEALED, Input::join([module.memory(), packet])));

    // A whole message of each code, as the next piece that the host or the module expects.
    for (end, sequence) in [(0, 1), (1, 0)] {
        for code in (0..32).chain(128..160) {
            let header = [&[end, VERSION, 5][..], &SESSION.to_be_bytes(), &[sequence, 1, code]];
            seeds.push(seed(
                LINK,
                [&header.concat(), &b"\x0832820900\x01\x01\x00\x01a"[..]].concat(),
            ));
        }
    }
    seeds
}
