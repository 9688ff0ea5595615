//! The engine and its media pipeline, talking to the simulator while the fuzzer interferes.
//!
//! The input is a script. Mutating datagrams in flight, rather than inventing them, keeps the tags,
//! branches and proofs that get a datagram past the first checks.
#![no_main]

use std::time::{Duration, SystemTime};

use epoc_engine::{event::Network, settings::BearerMode};
use epoc_fuzz::{Datagram, GROUP, Input, World, number, write_seeds};
use epoc_wire::{
    CallKind, Cause, Challenge, ControlOrder, Number,
    directory::{Entry, GroupChange},
    location::Position,
    message::Content,
    radio::{RadioCapabilities, RadioEvent, RadioFeature},
};

const RUN: u8 = 0;
const SUSPEND: u8 = 1;
const COMMAND: u8 = 2;
const ACT: u8 = 3;
const RADIO: u8 = 4;
const INJECT: u8 = 5;
const STALL: u8 = 6;
const MUTATE: u8 = 7;
const REPLAY: u8 = 8;
const REPLAY_TO_SERVER: u8 = 9;
const LOSE: u8 = 10;
const STEPS: u8 = 11;

const MAX_STEPS: usize = 32;
const KINDS: [CallKind; 5] = [
    CallKind::Normal,
    CallKind::Emergency,
    CallKind::Preemptive,
    CallKind::Broadcast,
    CallKind::Ambient,
];
/// Markers to search for in a datagram. The text after a marker is replaced.
const FIELDS: &str = "SIP/2.0 |CSeq: |Expires: |expires=|Contact: |Call-ID: |tag=|branch=|rport=|\
    received=|Ptt-Extension: |LifeTime=|SEQL=|Rand=|CallType=|Priority=|Cause=|Content-Type: |\
    Content-Length: |m=audio |m=application |c=IN |a=ptime:|a=fmtp:|a=rtpmap:|\r\n\r\n|Time=";
const NUMBERS: [&str; 8] =
    ["0", "1", "183", "423", "65535", "4294967295", "9223372036854775807", "18446744073709551615"];

libfuzzer_sys::fuzz_target!(init: write_seeds(seeds), |data: &[u8]| play(Input(data)));

fn play(mut input: Input<'_>) {
    let options = input.byte();
    let mut world = World::new(options);
    // The script begins in a call, unless this bit lets it interfere with the registration.
    if options & 0x80 == 0 {
        world.run(Duration::from_millis(400));
        world.engine.call(world.now, None, CallKind::Normal).unwrap();
        world.run(Duration::from_millis(20));
    } else {
        world.downlink_budget = 0;
        world.process_due();
    }
    for _ in 0..MAX_STEPS {
        if input.is_empty() {
            break;
        }
        step(&mut world, &mut input);
        world.process_due();
    }
    world.engine.release(world.now).unwrap();
    world.engine.close(world.now);
    for _ in 0..3 {
        world.now += Duration::from_secs(40);
        world.process_due();
    }
    assert!(!world.engine.status(world.now).microphone_open, "the microphone is stuck");
    assert!(world.engine.is_closed(), "closing never ends");
}

fn step(world: &mut World, input: &mut Input<'_>) {
    match input.byte() % STEPS {
        RUN => world.run(Duration::from_millis(8 * u64::from(input.byte()))),
        SUSPEND => world.now += Duration::from_millis(u64::from(input.byte()).pow(3)),
        COMMAND => command(world, input),
        ACT => _ = world.simulator.act(world.now, input.pick(&world.actions())),
        RADIO => world.engine.handle_radio(world.now, radio_event(input)),
        INJECT => world.deliver(world.datagram(input.byte(), input.chunk())),
        STALL => world.downlink_budget = input.pick(&[0, 1, 2, usize::MAX]),
        MUTATE => {
            if let Some(datagram) = world.downlink.pop_front() {
                world.deliver(mutated(datagram, input));
            }
        }
        REPLAY => {
            if let Some(datagram) = recent(&world.received, input) {
                world.deliver(mutated(datagram, input));
            }
        }
        REPLAY_TO_SERVER => {
            if let Some(datagram) = recent(&world.sent, input) {
                world.transmit(mutated(datagram, input));
            }
        }
        LOSE => drop(world.downlink.remove(usize::from(input.byte() % 4))),
        _ => unreachable!(),
    }
}

fn recent(datagrams: &[Datagram], input: &mut Input<'_>) -> Option<Datagram> {
    datagrams.iter().rev().nth(usize::from(input.byte()) % datagrams.len().max(1)).cloned()
}

fn mutated(mut datagram: Datagram, input: &mut Input<'_>) -> Datagram {
    let bytes = &mut datagram.bytes;
    for _ in 0..input.byte() % 4 {
        let (start, length) = if input.flag() {
            let field = input.pick(&FIELDS.split('|').collect::<Vec<_>>()).as_bytes();
            let found = bytes.windows(field.len()).position(|at| at == field);
            let start = found.map_or(bytes.len(), |at| at + field.len());
            (start, bytes[start..].iter().take_while(|byte| !b" ;\r".contains(byte)).count())
        } else {
            (usize::from(input.word()) % (bytes.len() + 1), usize::from(input.byte() % 16))
        };
        let new = if input.flag() { input.pick(&NUMBERS).as_bytes() } else { input.chunk() };
        bytes.splice(start..(start + length).min(bytes.len()), new.iter().copied());
    }
    datagram
}

/// The engine may refuse any of these.
fn command(world: &mut World, input: &mut Input<'_>) {
    use {BearerMode::*, Network::*};
    let (engine, now, epoch) = (&mut world.engine, world.now, SystemTime::UNIX_EPOCH);
    _ = match input.byte() % 11 {
        0 => engine.press(now),
        1 => engine.release(now),
        2 => engine.call(now, input.maybe(party), input.pick(&KINDS)),
        3 => engine.hang_up(now),
        4 => engine.leave(now),
        5 => engine.select_group(now, party(input)),
        6 => engine.send(now, party(input), content(input)).map(drop),
        7 => engine.set_position(now, epoch, Position::new(input.byte().into(), 116.4), epoch),
        8 => engine.set_network(now, input.pick(&[None, Mobile2G, Mobile4G, Wifi])),
        9 => engine.set_bearer_mode(
            now,
            input.pick(&[PreferCellular, PreferRadio, CellularOnly, RadioOnly]),
        ),
        _ => engine.register(now),
    };
}

fn radio_event(input: &mut Input<'_>) -> RadioEvent {
    use RadioEvent::*;
    let cause = |input: &mut Input<'_>| input.maybe(|input| Cause::from(input.byte()));
    let bytes = |input: &mut Input<'_>| input.chunk().to_vec();
    match input.byte() % 22 {
        0 => Ready(capabilities(input)),
        1 => Fault(input.text()),
        2 => Signal(input.maybe(|input| input.word().cast_signed())),
        3 => Challenge(self::Challenge::new(bytes(input), input.word(), bytes(input))),
        4 => Registered { confirmation: input.maybe(bytes) },
        5 => Unregistered(cause(input)),
        6 => IncomingCall {
            group: party(input),
            kind: input.pick(&KINDS),
            encrypted: input.flag(),
            caller: input.maybe(party),
        },
        7 => CallConnected,
        8 => CallFailed(cause(input)),
        9 => CallEnded(cause(input)),
        10 => HangupRefused,
        11 => FloorGranted,
        12 => FloorDenied,
        13 => FloorRevoked,
        14 => FloorTaken(input.maybe(party)),
        15 => FloorIdle,
        16 => Voice { sequence: input.word(), data: bytes(input).repeat(input.pick(&[1, 320])) },
        17 => Message { from: party(input), group: input.maybe(party), content: content(input) },
        18 => MessageResult { id: input.byte().into(), delivered: input.flag() },
        19 => PositionRequest,
        20 => {
            let entry = Entry::new(party(input), "一组");
            let remove = GroupChange::Remove(entry.number);
            let changes = [GroupChange::Add(entry.clone()), GroupChange::Rename(entry), remove];
            Regroup { replace: input.flag(), changes: vec![input.pick(&changes)] }
        }
        _ => Control {
            order: input.pick(&[ControlOrder::Stun, ControlOrder::Kill, ControlOrder::Revive]),
            token: bytes(input),
        },
    }
}

fn capabilities(input: &mut Input<'_>) -> RadioCapabilities {
    use RadioFeature::*;
    let mut capabilities = RadioCapabilities::default();
    capabilities.vocoder = input.maybe(|input| input.pick(&["AMR", "PCMA", "other"]).to_owned());
    capabilities.carries_encrypted_voice = input.flag();
    capabilities.max_text = input.maybe(Input::word);
    capabilities.lacks = vec![input.pick(&[EmergencyCall, BroadcastCall, Text, Status, Position])];
    capabilities
}

fn party(input: &mut Input<'_>) -> Number {
    number(input.pick(&[GROUP, "32820901", "32820200", "32820201", "1"]))
}

fn content(input: &mut Input<'_>) -> Content {
    if input.flag() { Content::Status(input.word()) } else { Content::Text(input.text()) }
}

fn seeds() -> Vec<Vec<u8>> {
    let mutate = [MUTATE, 1, 1, 1, 1, 5];
    let mut seeds = Vec::new();
    for options in [0, 0b0011_1000, 0b0100_0111] {
        for choice in 0..24 {
            let talk = [COMMAND, 0, RUN, 40, ACT, choice, RUN, 40, COMMAND, 1, RUN, 40];
            seeds.push([&[options][..], &talk].concat());
            for kind in [ACT, COMMAND, RADIO] {
                let start = [options, STALL, 0, kind, choice];
                seeds.push([&start[..], &mutate, &[STALL, 3, RUN, 60, REPLAY, 1, 0]].concat());
            }
        }
        for field in 0..28 {
            let mutate = [MUTATE, 1, 1, field, 1, 7, STALL, 3, SUSPEND, 40];
            seeds.push([&[options | 0x80, STALL, 1][..], &mutate].concat());
            seeds.push([&[options, COMMAND, 4, STALL, 0, ACT, 1][..], &mutate].concat());
        }
    }
    for datagram in World::sample_traffic(0).iter().step_by(5) {
        seeds.extend((0..3).map(|socket| [&[0, INJECT, socket], &datagram.bytes[..]].concat()));
    }
    seeds
}
