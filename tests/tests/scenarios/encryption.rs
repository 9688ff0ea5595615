//! 13.3: end-to-end encryption of voice and messages.

use std::{collections::HashSet, time::Duration};

use epoc_engine::{
    CommandError, Engine,
    event::{Event, Network},
    io::Socket,
    settings::Encrypt,
};
use epoc_sim::{Action, Scenario};
use epoc_tests::{
    CapturedDatagram, Direction, Setup, World, group, ms, secs, user, with_each_loss,
};
use epoc_wire::{CallKind, message::Content, sip::Message};
use serde_json::json;

use crate::{
    ambient::voice_sent,
    authentication::rewrite,
    message::{SENT, send, shown},
};

const KEY: &str = "00112233445566778899aabbccddeeff";
const OTHER_KEY: &str = "ffeeddccbbaa99887766554433221100";
const TEXT: &str = "meet at the north gate";

fn keyed(index: usize) -> Setup {
    Setup::new(index).with_traffic_key(group(), KEY).with_traffic_key(user(1 - index), KEY)
}

fn with(other: Setup) -> World {
    World::registered(Scenario::default(), 1, [keyed(0), other])
}

fn start() -> World {
    with(keyed(1))
}

/// Handset 0 talks for 100 frames, and time passes until they have been played.
fn burst(world: &mut World) {
    world.talk(0, secs(2));
    world.run(secs(2));
}

/// How many voice packets handset 1 has played.
fn played(world: &World) -> u32 {
    let packets = |(_, event): &(_, Event)| match event {
        Event::Heard(burst) => burst.packets,
        _ => 0,
    };
    world[1].events.iter().map(packets).sum()
}

fn payloads(world: &World) -> HashSet<Vec<u8>> {
    world.datagrams.iter().filter_map(|datagram| Some(datagram.voice()?.payload.to_vec())).collect()
}

fn has_carried(world: &World, clear: &[u8]) -> bool {
    world
        .datagrams
        .iter()
        .any(|datagram| datagram.bytes.windows(clear.len()).any(|bytes| bytes == clear))
}

fn is_voice_for_listener(datagram: &CapturedDatagram) -> bool {
    datagram.handset == 1 && datagram.label() == "< voice"
}

#[test]
fn clause_13_3_an_encrypted_call_is_heard_and_its_capture_holds_no_clear_frame() {
    let mut clear = World::registered(Scenario::default(), 1, [Setup::new(0), Setup::new(1)]);
    let mut world = start();
    burst(&mut clear);
    burst(&mut world);
    assert_eq!((played(&world), world[1].audible_time), (100, clear[1].audible_time));
    for index in [0, 1] {
        world.expect(index, json!({"event": "call_started", "encrypted": true}));
    }
    assert_eq!(payloads(&clear).len(), 100);
    assert!(payloads(&clear).iter().all(|frame| !has_carried(&world, &frame[..8])));
}

#[test]
fn the_same_speech_never_gives_the_same_packet_across_bursts_restarts_and_talkers() {
    let mut world = start();
    burst(&mut world);
    burst(&mut world);
    world.command(0, Engine::hang_up).unwrap();
    world.run(secs(1));
    world.restart(0);
    world.run(secs(1));
    burst(&mut world);
    world.talk(1, secs(2));
    world.run(secs(1));
    let salts_and_counters: HashSet<_> =
        payloads(&world).iter().map(|it| it[3..14].to_vec()).collect();
    assert_eq!((salts_and_counters.len(), played(&world)), (400, 300));
}

#[test]
fn a_flipped_bit_anywhere_in_a_packet_is_never_played() {
    let (mut world, mut packets) = (start(), 0);
    world.filter(move |datagram| {
        if is_voice_for_listener(datagram) {
            let start = datagram.bytes.len() - datagram.voice().unwrap().payload.len();
            datagram.bytes[start + packets] ^= 1 << (packets % 8);
            packets += 1;
        }
        true
    });
    world.talk(0, ms(20 * 190));
    world.run(secs(2));
    assert_eq!((played(&world), world[1].audible_time), (0, Duration::ZERO));
    assert_eq!(world.count(1, json!({"event": "error", "part": "security"})), 1);
}

#[test]
fn a_lost_packet_does_not_affect_the_others() {
    let (mut world, mut packets) = (start(), 0);
    world.filter(move |datagram| {
        packets += usize::from(is_voice_for_listener(datagram));
        !is_voice_for_listener(datagram) || packets % 10 != 1
    });
    burst(&mut world);
    assert_eq!((played(&world), world.count(1, json!({"event": "error"}))), (90, 0));
}

#[test]
fn a_late_entrant_hears_from_where_he_joins() {
    let mut world = start();
    world.command(1, Engine::close);
    world.run(secs(1));
    world.command(0, |engine, now| engine.call(now, None, CallKind::Normal)).unwrap();
    world.run(secs(1));
    world.act(Action::Call { group: group(), kind: CallKind::Normal });
    world.command(0, Engine::press).unwrap();
    world.run(secs(2));
    world.restart(1);
    world.run(secs(2));
    world.command(0, Engine::release).unwrap();
    world.run(secs(2));
    assert!((95..=101).contains(&played(&world)), "{}", played(&world));
}

#[test]
fn a_recording_of_a_burst_is_not_played_again() {
    let mut world = start();
    burst(&mut world);
    let mut recording = payloads(&world).into_iter();
    world.clear();
    world.filter(move |datagram| {
        if is_voice_for_listener(datagram) {
            datagram.bytes.splice(12.., recording.next().unwrap());
        }
        true
    });
    burst(&mut world);
    assert_eq!((played(&world), world[1].audible_time), (0, Duration::ZERO));
}

#[test]
fn with_no_key_or_the_wrong_one_the_app_is_told_and_hears_no_noise() {
    let wrong = Setup::new(1).with_traffic_key(group(), OTHER_KEY);
    for (setup, answer) in [
        (Setup::new(1), "> 488"),
        (Setup::new(1).with_crypto_module(), "> 488"),
        (wrong, "> 200 pttCall"),
    ] {
        let mut world = with(setup);
        burst(&mut world);
        assert!(world.call_flow(1).contains(&answer.into()));
        assert_eq!(world.count(1, json!({"event": "error", "part": "security"})), 1);
        assert_eq!(world[1].audible_time, Duration::ZERO);
    }
}

#[test]
fn nothing_is_said_when_the_server_answers_our_call_in_clear() {
    let mut world = start();
    world.filter(|datagram| {
        datagram.direction == Direction::Up || rewrite(datagram, "e2ee=1", "e2ee=0")
    });
    burst(&mut world);
    world.expect_error("security", "only in clear");
    world.expect(0, json!({"event": "floor", "state": "denied"}));
    assert_eq!((voice_sent(&world), world.count(0, json!({"event": "call_started"}))), (0, 0));
}

#[test]
fn a_clear_call_on_an_encrypted_group_is_heard_as_clear_and_not_talked_in() {
    let mut world = with(Setup::new(1));
    world.talk(1, secs(1));
    world.run(secs(1));
    world.expect(0, json!({"event": "call_started", "encrypted": false}));
    assert_eq!(world[0].lost_and_repeated(50), (0, 0));
    assert_eq!(world.command(0, Engine::press), Err(CommandError::ClearCall(group())));
    world.run(secs(1));
    assert_eq!(voice_sent(&world), 0);
}

#[test]
fn nothing_is_said_in_a_clear_call_that_crosses_ours() {
    let mut world = with(Setup::new(1));
    world.filter(|datagram| datagram.handset == 1 || datagram.label() != "> INVITE pttCall");
    world.command(0, Engine::press).unwrap();
    world.run(ms(300));
    world.act(Action::Call { group: group(), kind: CallKind::Emergency });
    world.run(secs(5));
    assert!(voice_sent(&world) == 0 && !world[0].is_microphone_open());
}

#[test]
fn clear_voice_is_never_played_in_an_encrypted_call() {
    let mut world = start();
    world.filter(|datagram| {
        if is_voice_for_listener(datagram) {
            datagram.bytes.splice(12.., [0xAA, 0x2A].repeat(80));
        }
        true
    });
    burst(&mut world);
    assert_eq!((played(&world), world[1].audible_time), (0, Duration::ZERO));
}

#[test]
fn removing_the_crypto_module_during_a_burst_revokes_the_floor() {
    let mut world = start();
    world.command(0, Engine::press).unwrap();
    world.run(secs(1));
    world[0].crypto_module.as_ref().unwrap().set_absent(true);
    world.clear();
    world.run(secs(1));
    world.expect(0, json!({"event": "floor", "state": "revoked"}));
    world.expect(1, json!({"event": "floor", "state": "idle"}));
    assert_eq!(world.count(0, json!({"event": "error"})), 1);
    assert!(voice_sent(&world) == 0 && !world[0].is_microphone_open());
}

#[test]
fn clause_13_3_an_encrypted_message_is_read_only_by_its_recipient() {
    for to in [user(1), group()] {
        with_each_loss(start, &SENT, |world| {
            send(world, to, TEXT).unwrap();
            world.run(secs(6));
            assert_eq!(world.count(1, json!({"text": TEXT, "encrypted": true})), 1);
            assert_eq!(world.count(0, json!({"event": "message_sent"})), 1);
            assert!(!has_carried(world, &Content::Text(TEXT.into()).encode(false).1[..8]));
        });
    }
}

#[test]
fn a_message_that_is_damaged_or_has_no_key_is_refused_and_both_ends_are_told() {
    for (other, flip) in [(keyed(1), 1), (Setup::new(1), 0)] {
        let mut world = with(other);
        world.filter(move |datagram| {
            if datagram.label() == "< MESSAGE pttMessage" {
                *datagram.bytes.last_mut().unwrap() ^= flip;
            }
            true
        });
        send(&mut world, user(1), TEXT).unwrap();
        world.run(secs(1));
        world.expect(0, json!({"event": "message_failed", "status": 488}));
        world.expect(1, json!({"event": "error", "part": "security"}));
        assert!(shown(&world, 1).is_empty());
    }
}

#[test]
fn a_recorded_message_is_not_shown_again_after_a_restart() {
    let mut world = start();
    send(&mut world, user(1), TEXT).unwrap();
    world.run(secs(1));
    let recorded =
        world.datagrams.iter().find(|datagram| datagram.label() == "< MESSAGE pttMessage").cloned();
    world.restart(1);
    world.run(secs(1));
    world.inject(1, Socket::Sip, &recorded.unwrap().bytes);
    world.run(secs(1));
    assert_eq!(shown(&world, 1), [TEXT]);
}

/// Delivers a recorded message to handset 1 as a new transaction, numbered `copy`.
fn deliver_again(world: &mut World, recorded: &CapturedDatagram, copy: usize) {
    let Some(Message::Request(request)) = recorded.sip() else { panic!("it is not a request") };
    let via = format!("SIP/2.0/UDP 10.0.0.1;branch=z9hG4bKcopy{copy}");
    let request = request.with("Via", via).with("Call-ID", copy);
    world.inject(1, Socket::Sip, &request.to_bytes());
}

/// Handset 0 sends a text that does not arrive. Returns the datagram that was lost.
fn undelivered(world: &mut World) -> CapturedDatagram {
    world.filter(|datagram| datagram.label() != "< MESSAGE pttMessage");
    send(world, group(), TEXT).unwrap();
    world.run(secs(30));
    world.filter(|_| true);
    world.labelled(1, "< MESSAGE pttMessage")[0].clone()
}

#[test]
fn a_message_outside_the_replay_window_is_refused_and_reported() {
    let mut world = start();
    let late = undelivered(&mut world);
    for n in 0..128 {
        send(&mut world, group(), &n.to_string()).unwrap();
    }
    world.run(secs(30));
    world.clear();
    deliver_again(&mut world, &late, 1);
    world.run(secs(1));
    assert_eq!(world.call_flow(1), ["< MESSAGE pttMessage", "> 488 pttMessage"]);
    world.expect(1, json!({"event": "error", "part": "security"}));
    assert!(shown(&world, 1).is_empty());
}

#[test]
fn a_repeated_encrypted_message_is_acknowledged_once_it_has_been_shown() {
    let mut world = start();
    let message = undelivered(&mut world);
    world.clear();
    world[1].setup.disk_delay = ms(50);
    (1..=2).for_each(|copy| deliver_again(&mut world, &message, copy));
    world.run(secs(1));
    deliver_again(&mut world, &message, 3);
    world.run(secs(1));
    let answers = world.call_flow(1).into_iter().filter(|label| label.starts_with('>'));
    assert_eq!(
        Vec::from_iter(answers),
        ["> 500 pttMessage", "> 200 pttMessage", "> 200 pttMessage"]
    );
    assert_eq!((shown(&world, 1), world[1].events.len()), (vec![TEXT.into()], 1));
}

#[test]
fn an_encrypted_message_whose_confirmation_was_lost_is_shown_once() {
    let mut world = start();
    world.filter(|datagram| (datagram.handset, datagram.direction) != (0, Direction::Down));
    send(&mut world, user(1), TEXT).unwrap();
    world.run(secs(1));
    world.filter(|_| true);
    for network in [Network::None, Network::Wifi] {
        world.command(0, |engine, now| engine.set_network(now, network)).unwrap();
    }
    world.run(secs(2));
    world.expect(0, json!({"event": "message_sent"}));
    assert_eq!(shown(&world, 1), [TEXT]);
}

#[test]
fn what_cannot_be_encrypted_is_not_sent() {
    let setups =
        [Setup::new(0).with_crypto_module().with(|it| it.encrypt = Encrypt::All), Setup::new(1)];
    let mut world = World::registered(Scenario::default(), 1, setups);
    send(&mut world, user(1), TEXT).unwrap();
    burst(&mut world);
    world.expect(0, json!({"event": "message_failed"}));
    world.expect_error("security", "not encrypted, so not sent");
    assert!(world.requests(SENT[0]).is_empty() && voice_sent(&world) == 0);
}

#[test]
fn a_waiting_message_is_encrypted_if_the_settings_asked_for_it_then_or_do_now() {
    let plain = || keyed(0).with(|it| it.encrypt = Encrypt::Only([].into()));
    for (then, now) in [(keyed(0), plain()), (plain(), keyed(0))] {
        let mut world = World::registered(Scenario::default(), 1, [then, keyed(1)]);
        world[0].is_link_down = true;
        send(&mut world, user(1), TEXT).unwrap();
        world.run(secs(1));
        (world[0].is_link_down, world[0].setup) = (false, now);
        world.restart(0);
        world.run(secs(1));
        world.expect(1, json!({"text": TEXT, "encrypted": true}));
    }
}
