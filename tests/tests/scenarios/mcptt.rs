//! What only MCPTT floor control has: several talkers, aliases, positions and the floor indicator.

use epoc_engine::io::{PortPair, Socket};
use epoc_sim::{Action, Impairment, Scenario};
use epoc_tests::{Script, Setup, World, group, ms, secs, user};
use epoc_wire::{
    CallKind,
    floor::{
        AckReason, Acknowledged, CancelResult, FloorHolder, FloorIndicator, FloorMessage,
        FloorPacket, FloorPriority,
        FloorProtocol::{Mcptt, Tbcp},
    },
    location::Position,
};
use serde_json::{Value, json};

use crate::{
    common::{call, press, release, scenario},
    floor::{assert_silent, idle, states},
    turns::in_call,
};

const CHIEF: &str = "sip:指挥员@example.com";

fn multi_talker(max_talkers: usize) -> Scenario {
    Scenario { floor_protocol: Mcptt, max_talkers, ..scenario() }
}

fn events(world: &World, index: usize, name: &str) -> Vec<Value> {
    world[index].json().filter(|event| event["event"] == name).collect()
}

/// Each `talkers` event, as the last digits of its numbers.
fn lists(world: &World, index: usize) -> Vec<String> {
    let digit = |talker: &Value| talker["number"].as_str().and_then(|it| it.chars().last());
    let list = |event: Value| {
        event["talkers"].as_array().into_iter().flatten().filter_map(digit).collect()
    };
    events(world, index, "talkers").into_iter().map(list).collect()
}

/// Asserts that the listener played every packet that the talker sent, as one burst.
#[track_caller]
fn assert_played(world: &World, talker: usize, listener: usize) {
    let packets = world.labelled(talker, "> voice").len();
    assert!(packets > 10);
    let heard = json!({"event": "heard", "number": user(talker), "packets": packets, "lost": 0});
    world.expect(listener, heard);
}

fn overlap(world: &mut World) {
    press(world, 0);
    world.run(secs(1));
    press(world, 1);
    world.run(secs(1));
    release(world, 0);
    world.run(secs(1));
    release(world, 1);
    world.run(secs(5));
}

fn send_with_indicator(script: &mut Script, indicator: FloorIndicator, message: FloorMessage) {
    script.send_floor_with(message, |packet| packet.indicator = indicator);
}

fn taken_by(index: usize) -> FloorMessage {
    FloorMessage::taken(FloorHolder::new(format!("sip:{}@example.com", user(index)), None))
}

#[test]
fn two_talk_at_once_and_everyone_hears_the_others() {
    let mut world = in_call(multi_talker(2), (0..3).map(Setup::new));
    overlap(&mut world);
    for (talker, listener) in [(0, 1), (1, 0), (0, 2), (1, 2)] {
        assert_played(&world, talker, listener);
    }
    // Played one after the other, the two would take 4 s.
    assert!((ms(2900)..ms(3100)).contains(&world[2].audible_time), "{:?}", world[2].audible_time);
    assert_eq!(
        [0, 1, 2].map(|index| lists(&world, index)),
        [vec!["1", ""], vec!["0", ""], vec!["01", "1", ""]]
    );
    let states =
        |index| Vec::from_iter(events(&world, index, "floor").iter().map(|it| it["state"].clone()));
    assert_eq!(states(0), ["granted", "taken", "idle"]);
    assert_eq!(states(1), ["taken", "granted", "idle"]);
    assert_eq!(states(2), ["taken", "taken", "idle"]);
    world.assert_becomes_idle();
}

#[test]
fn a_lost_floor_message_loses_no_speech_and_leaves_no_talker_shown() {
    let start = || in_call(multi_talker(2), (0..3).map(Setup::new));
    let mut clean = start();
    overlap(&mut clean);
    for lost in 0..clean.datagrams.iter().filter(|datagram| datagram.floor().is_some()).count() {
        let (mut world, mut seen) = (start(), 0);
        world.filter(move |datagram| {
            seen += usize::from(datagram.floor().is_some());
            datagram.floor().is_none() || seen != lost + 1
        });
        overlap(&mut world);
        let sent = |index| world.labelled(index, "> voice").len() as u64;
        for (listener, others) in [(0, sent(1)), (1, sent(0)), (2, sent(0) + sent(1))] {
            let heard = events(&world, listener, "heard");
            assert_eq!(heard.iter().filter_map(|it| it["packets"].as_u64()).sum::<u64>(), others);
            let call = world.status(listener).call.unwrap();
            assert_eq!((call.floor, call.talkers), (epoc::Floor::Idle, vec![]));
        }
        assert!(sent(0) >= 100 && sent(1) >= 100);
    }
}

#[test]
fn eight_talkers_are_told_apart_despite_jitter() {
    let mut world = in_call(multi_talker(8), (0..9).map(Setup::new));
    world.link.impairment = Impairment { delay: ms(30), jitter: ms(15), ..Impairment::default() };
    (0..8).for_each(|index| press(&mut world, index));
    world.run(secs(1));
    assert_eq!(world.status(8).call.unwrap().talkers.len(), 8);
    (0..8).for_each(|index| release(&mut world, index));
    world.run(secs(2));
    for talker in 0..8 {
        let heard =
            events(&world, 8, "heard").into_iter().filter(|it| it["number"] == json!(user(talker)));
        let packets: u64 = heard.filter_map(|it| it["packets"].as_u64()).sum();
        assert!(packets >= 48, "{packets} packets of talker {talker}");
    }
}

#[test]
fn a_full_floor_queues_and_the_dispatcher_displaces_one_talker() {
    let mut world = in_call(Scenario { queueing: true, ..multi_talker(2) }, (0..3).map(Setup::new));
    for index in 0..3 {
        press(&mut world, index);
        world.run(ms(300));
    }
    world.expect(2, json!({"state": "queued", "position": 1}));
    world.act(Action::Talk { group: group(), pcm: Vec::new(), ms: 500 });
    world.run(secs(1));
    world.expect(0, json!({"state": "revoked", "reason": 4}));
    world.expect(2, json!({"state": "granted"}));
    assert_eq!([0, 1, 2].map(|index| world[index].is_microphone_open()), [false, true, true]);
    (0..3).for_each(|index| release(&mut world, index));
    world.run(secs(3));
    assert_played(&world, 1, 0);
    world.assert_becomes_idle();
}

#[test]
fn a_late_listener_hears_both_and_one_with_tbcp_the_first() {
    for protocol in [Mcptt, Tbcp] {
        let setups = (0..3).map(|index| {
            Setup::new(index)
                .with(|it| it.floor_protocol = if index == 2 { protocol } else { Mcptt })
        });
        let mut world = World::registered(multi_talker(2), 1, setups);
        world.filter(|datagram| datagram.handset != 2 || !datagram.label().starts_with("< INVITE"));
        (0..2).for_each(|index| press(&mut world, index));
        world.run(secs(1));
        call(&mut world, 2, CallKind::Normal);
        world.run(secs(1));
        (0..2).rev().for_each(|index| release(&mut world, index));
        world.run(secs(3));
        let heard =
            |talker| world.count(2, json!({"event": "heard", "number": user(talker), "lost": 0}));
        assert_eq!((heard(0), heard(1)), (1, usize::from(protocol == Mcptt)));
    }
}

#[test]
fn an_encrypted_call_mixes_too() {
    let setups = (0..3).map(|index| Setup::new(index).with_traffic_key(group(), &"5".repeat(32)));
    let mut world = in_call(multi_talker(2), setups);
    overlap(&mut world);
    (0..2).for_each(|talker| assert_played(&world, talker, 2));
}

#[test]
fn listeners_get_the_alias_and_a_position_only_if_it_is_shared_and_fresh() {
    for (shares, age, is_told) in [(true, 0, true), (false, 0, false), (true, 61, false)] {
        let chief = Setup::new(0).with(|it| {
            (it.floor_protocol, it.share_position) = (Mcptt, shares);
            it.functional_alias = Some(CHIEF.into());
        });
        let mut world = World::registered(multi_talker(1), 1, [chief, Setup::new(1)]);
        let (wall, position) = (world.wall_time(), Position::new(-33.8568, 151.2153));
        world.command(0, |it, now| it.set_position(now, wall, position, wall - secs(age))).unwrap();
        // The first press goes in the INVITE, and the second in a Request.
        for _ in 0..2 {
            world.clear();
            press(&mut world, 0);
            world.run(secs(1));
            let talker = world.status(1).call.unwrap().talkers.remove(0);
            assert_eq!((talker.number, talker.alias.as_deref()), (Some(user(0)), Some(CHIEF)));
            let is_there =
                |at: Position| (at.lat - position.lat).hypot(at.lon - position.lon) < 2e-5;
            assert_eq!(talker.position.map(is_there), is_told.then_some(true));
            release(&mut world, 0);
            world.run(secs(1));
            assert_eq!(lists(&world, 1), ["0", ""]);
            world.assert_heard(0, 1);
        }
    }
}

#[test]
fn an_overriding_talker_of_a_dual_floor_stops_nobody() {
    let mut script = idle(Mcptt).with_incoming_call().with_floor();
    send_with_indicator(&mut script, FloorIndicator::DUAL_FLOOR, taken_by(1));
    script.send_voice(ms(400));
    send_with_indicator(&mut script, FloorIndicator::DUAL_FLOOR, FloorMessage::Idle);
    script.send_voice(ms(40));
    script.run(ms(560));
    assert_eq!((states(&script).len(), script.labelled(0, "> voice").len()), (0, 50));
    assert_eq!(lists(&script, 0), ["1", ""]);
    script.expect(0, json!({"event": "heard", "number": user(1), "packets": 22}));

    let mut script = idle(Mcptt).with_incoming_call();
    script.send_floor(taken_by(1));
    send_with_indicator(&mut script, FloorIndicator::DUAL_FLOOR, taken_by(2));
    send_with_indicator(&mut script, FloorIndicator::DUAL_FLOOR, FloorMessage::Idle);
    assert_eq!(
        (states(&script), lists(&script, 0)),
        (vec!["taken".into()], vec!["12".into(), "1".into()])
    );
}

#[test]
fn a_talker_on_a_shared_floor_stops_when_the_server_says_that_he_has() {
    let mut script = idle(Mcptt).with_incoming_call().with_floor();
    send_with_indicator(&mut script, FloorIndicator::MULTI_TALKER, taken_by(1));
    script.send_floor(FloorMessage::Finished { uri: user(0).to_string() });
    assert_eq!(states(&script), ["revoked", "taken"]);
    assert_silent(&mut script);
}

#[test]
fn the_end_of_a_talker_whom_we_never_saw_does_not_look_like_ours() {
    let mut script = idle(Mcptt).with_incoming_call().with_floor();
    script.send_floor(FloorMessage::Finished { uri: user(1).to_string() });
    script.run(secs(1));
    assert_eq!((states(&script).len(), script.labelled(0, "> voice").len()), (0, 50));
}

#[test]
fn a_taken_may_forbid_requests_until_the_floor_is_idle() {
    let mut script = idle(Mcptt).with_incoming_call();
    let (talker, everyone) = (FloorHolder::new(user(1).to_string(), None), Vec::new());
    script.send_floor(FloorMessage::Taken {
        talker,
        everyone,
        participants: None,
        may_request: false,
    });
    script.talk(0, ms(300));
    assert_eq!(states(&script), ["taken", "denied 5"]);
    script.send_floor(FloorMessage::Idle);
    script.press();
    assert_eq!(script.labelled(0, "> Request").len(), 1);
}

#[test]
fn a_request_has_the_priority_that_sdp_allows_and_says_what_call_it_is() {
    let mut script = idle(Mcptt);
    script.floor_options = "mc_queueing;mc_priority=7";
    call(&mut script, 0, CallKind::Emergency);
    script.accept("pttCall");
    script.press();
    let packet = script.labelled(0, "> Request")[0].floor_packet().unwrap();
    let seventh = Some(FloorPriority::from_mcpt_level(7));
    assert!(
        matches!(packet.message, FloorMessage::Request { priority, .. } if priority == seventh)
    );
    assert_eq!(packet.indicator, FloorIndicator::EMERGENCY | FloorIndicator::QUEUEING);
}

#[test]
fn an_acknowledged_release_is_not_repeated() {
    let mut script = idle(Mcptt).with_incoming_call().with_floor();
    script.release();
    script.run(ms(50));
    script.send_floor(FloorMessage::Ack { of: Acknowledged::Release, reason: AckReason::ACCEPTED });
    script.run(secs(3));
    assert_eq!((script.labelled(0, "> Release").len(), states(&script)), (1, vec!["idle".into()]));
}

#[test]
fn the_other_three_sets_of_messages_are_ignored() {
    let mut script = idle(Mcptt).with_incoming_call().with_floor();
    let disconnect = "91cc0003000000014d43504301020373";
    let (paging, notify) = ("82cc0003000000014d434d4302027367", "80cc0003000000014d434e4300020000");
    let datagram = hex::decode([disconnect, paging, notify].concat()).unwrap();
    assert_eq!(epoc_wire::mcptt::decode(&datagram).flatten().count(), 3);
    script.inject(0, Socket::Floor(PortPair::A), &datagram);
    script.run(secs(1));
    assert_eq!((script.call_flow(0), script[0].events.len()), (vec!["> voice".into()], 0));
}

#[test]
fn only_a_user_who_may_preempt_cancels_the_requests_of_others() {
    for (priority, result) in [(1, CancelResult::NOT_AUTHORISED), (3, CancelResult::DONE)] {
        let mut scenario = Scenario { queueing: true, ..multi_talker(1) };
        (scenario.users[0].floor_priority, scenario.users[2].floor_priority) = (3, priority);
        let mut world = in_call(scenario, (0..3).map(Setup::new));
        // Our terminal has no such command, so the filter turns its Request into a CancelRequest.
        world.filter(|datagram| {
            if let Some(packet) = datagram
                .floor_packet()
                .filter(|_| datagram.handset == 2 && datagram.label() == "> Request")
            {
                let message = FloorMessage::CancelRequest { users: vec![user(1).to_string()] };
                datagram.bytes = Mcptt.encode(&FloorPacket { message, ..packet }).unwrap().to_vec();
            }
            true
        });
        for index in 0..3 {
            press(&mut world, index);
            world.run(ms(200));
        }
        let answer = world.labelled(2, "< CancelResult")[0].floor();
        assert_eq!(answer, Some(FloorMessage::CancelResult(result)));
        assert_eq!(world[1].is_microphone_open(), result != CancelResult::DONE);
    }
}
