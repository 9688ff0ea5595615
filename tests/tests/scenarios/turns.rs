//! 9.2.5 and 9.2.11: floor control among several terminals and the simulator, under each floor protocol.

use epoc_sim::{Action, Scenario};
use epoc_tests::{Setup, World, group, ms, secs, user, with_each_loss};
use epoc_wire::{CallKind, floor::FloorProtocol};
use serde_json::json;

use crate::common::{call, press, release, scenario, under_each_protocol};

under_each_protocol! {
    a_burst_is_heard_whole_whichever_datagram_is_lost,
    a_second_press_is_denied,
    the_queue_is_served_by_priority_and_can_be_left_or_cleared,
    an_emergency_takes_the_floor,
    the_other_protocol_is_followed_when_the_server_offers_it,
}

/// Handsets that offer the server's floor protocol, in a call in which nobody talks.
pub(crate) fn in_call(scenario: Scenario, setups: impl IntoIterator<Item = Setup>) -> World {
    let protocol = scenario.floor_protocol;
    let setups = setups.into_iter().map(|it| it.with(|it| it.floor_protocol = protocol));
    let mut world = World::registered(scenario, 1, setups);
    call(&mut world, 0, CallKind::Normal);
    world.run(secs(2));
    world.clear();
    world
}

fn team(floor_protocol: FloorProtocol, size: usize) -> World {
    in_call(Scenario { floor_protocol, ..scenario() }, (0..size).map(Setup::new))
}

/// Whether a handset's floor messages, both ways, were all in this protocol.
fn used_protocol(world: &World, index: usize, protocol: FloorProtocol) -> bool {
    let datagrams = world
        .datagrams
        .iter()
        .filter(|datagram| datagram.handset == index && datagram.floor().is_some());
    datagrams.map(|datagram| protocol.decode(&datagram.bytes).count() == 1).min() == Some(true)
}

fn a_burst_is_heard_whole_whichever_datagram_is_lost(protocol: FloorProtocol) {
    let flow: &[_] = match protocol {
        FloorProtocol::Tbcp => &["> Request", "< Granted", "> voice", "> Release", "< Idle"],
        FloorProtocol::Mcptt => {
            &["> Request", "< Granted", "> Ack", "> voice", "> Release", "< Ack", "< Idle"]
        }
    };
    with_each_loss(
        || team(protocol, 2),
        flow,
        |world| {
            world.talk(0, ms(600));
            world.run(secs(5));
            world.assert_heard(0, 1);
            world.expect(0, json!({"state": "idle"}));
            world.expect(1, json!({"state": "idle"}));
            assert!(used_protocol(world, 0, protocol) && used_protocol(world, 1, protocol));
            assert_eq!(world.count(1, json!({"event": "talkers"})), 0);
        },
    );
}

fn a_second_press_is_denied(protocol: FloorProtocol) {
    let mut world = team(protocol, 2);
    press(&mut world, 0);
    world.run(ms(500));
    world.talk(1, ms(500));
    release(&mut world, 0);
    world.run(secs(1));
    world.expect(1, json!({"state": "denied", "reason": 1}));
    assert!(world.labelled(1, "> voice").is_empty());
    world.assert_heard(0, 1);
}

fn the_queue_is_served_by_priority_and_can_be_left_or_cleared(floor_protocol: FloorProtocol) {
    let mut scenario = Scenario { floor_protocol, queueing: true, ..scenario() };
    scenario.users[4].floor_priority = 2;
    let mut world = in_call(scenario, (0..5).map(Setup::new));
    for index in 0..5 {
        press(&mut world, index);
        world.run(ms(250));
    }
    for (index, position) in [(1, 1), (2, 2), (3, 3), (4, 1)] {
        world.expect(index, json!({"state": "queued", "position": position}));
    }
    release(&mut world, 1);
    world.run(ms(100));
    world.act(Action::CancelRequests { group: group(), user: Some(user(2)) });
    world.run(ms(100));
    world.expect(2, json!({"state": "denied"}));
    assert!(!world[2].is_microphone_open());
    world.expect(3, json!({"state": "queued", "position": 2}));
    for index in [0, 4, 3] {
        release(&mut world, index);
        world.run(secs(2));
    }
    let granted = |index| world.expect(index, json!({"state": "granted"}));
    assert!(granted(4) < granted(3));
    assert!(world.labelled(1, "> voice").is_empty() && world.labelled(2, "> voice").is_empty());
    assert!(world.try_act(Action::CancelRequests { group: group(), user: None }).is_err());
}

fn an_emergency_takes_the_floor(protocol: FloorProtocol) {
    let mut world = team(protocol, 2);
    press(&mut world, 0);
    world.run(ms(500));
    call(&mut world, 1, CallKind::Emergency);
    world.run(ms(500));
    world.talk(1, secs(1));
    world.run(secs(1));
    world.expect(0, json!({"state": "revoked", "reason": 4}));
    world.expect(0, json!({"event": "heard", "number": user(1), "lost": 0}));
    assert!(!world[0].is_microphone_open());
}

fn the_other_protocol_is_followed_when_the_server_offers_it(ours: FloorProtocol) {
    let theirs = *FloorProtocol::ALL.iter().find(|&&other| other != ours).expect("there are two");
    let setups = (0..2).map(|index| Setup::new(index).with(|it| it.floor_protocol = ours));
    let mut world = World::registered(Scenario { floor_protocol: theirs, ..scenario() }, 1, setups);
    for (talker, listener) in [(0, 1), (1, 0)] {
        world.talk(talker, secs(1));
        world.run(secs(1));
        world.assert_heard(talker, listener);
    }
    assert!(used_protocol(&world, 0, ours) && used_protocol(&world, 1, theirs));
    world.assert_becomes_idle();
}
