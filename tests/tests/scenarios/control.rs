//! 9.2.10: stun, kill and revive.

use epoc_crypto::{CryptoModule, Scope};
use epoc_engine::{
    CommandError, Engine,
    event::Network,
    settings::BearerMode,
    stored::ControlState::{self, Active, Killed, Stunned},
};
use epoc_sim::{Action, Scenario};
use epoc_tests::{
    CapturedDatagram, Direction, Setup, World, group, ms, other_group, secs, user, with_each_loss,
};
use epoc_wire::{
    CallKind,
    ControlOrder::{self, Kill, Revive, Stun},
};
use serde_json::json;

use crate::{
    ambient::voice_sent,
    authentication::{challenge, restart_unregistered, rewrite, start, vector},
    message::{SENT, send, shown},
};

fn order(order: ControlOrder) -> Action {
    match order {
        Stun => Action::Stun { user: user(0) },
        Kill => Action::Kill { user: user(0) },
        _ => Action::Revive { user: user(0) },
    }
}

fn send_order(world: &mut World, what: ControlOrder) {
    world.act(order(what));
    world.run(secs(3));
}

/// Sends an order with the token for `token` of the challenge with this `SEQL`.
fn publish(world: &mut World, order: ControlOrder, token: (ControlOrder, u16)) -> Option<u16> {
    let hex: String = vector(token.1).token(token.0).iter().map(|b| format!("{b:02X}")).collect();
    let headers = [&format!("Event: {}", order.name()), &format!("Authorization: token={hex}")];
    world.send_request("PUBLISH", &headers.map(String::as_str), b"").map(|answer| answer.status)
}

fn stunned() -> World {
    let mut world = start();
    send_order(&mut world, Stun);
    world.clear();
    world
}

/// An order, the world in which it is given, and the resulting state.
type Case = (ControlOrder, fn() -> World, ControlState);

const ORDERS: [Case; 4] = [
    (Stun, start, Stunned),
    (Kill, start, Killed),
    (Kill, stunned, Killed),
    (Revive, stunned, Active),
];

fn sent(world: &World) -> impl Iterator<Item = &CapturedDatagram> {
    world
        .datagrams
        .iter()
        .filter(|datagram| (datagram.handset, datagram.direction) == (0, Direction::Up))
}

#[test]
fn clause_9_2_10_1_stun_kill_and_revive() {
    for (what, start, state) in ORDERS {
        with_each_loss(start, &[&format!("< PUBLISH {}", what.name()), "> 200"], |world| {
            send_order(world, what);
            assert_eq!(world.count(0, json!({"event": "control", "state": state})), 1);
            assert_eq!(world.count_at_server(json!({"cmd": what.name(), "accepted": true})), 1);
            assert_eq!(world[0].disk.control, state);
        });
    }
}

#[test]
fn clause_9_2_10_2_an_order_with_a_false_token_is_refused() {
    // The simulator then tries once more, with the token of a new challenge.
    let refused = ["< PUBLISH kill", "> 403"];
    let flow = [refused, ["< NOTIFY pttSysAuth", "> 200 pttSysAuth"], refused].concat();
    with_each_loss(start, &flow, |world| {
        world.filter(|datagram| rewrite(datagram, "token=", "token=01"));
        send_order(world, Kill);
        assert_eq!(world.count_at_server(json!({"cmd": "kill", "status": 403})), 1);
        assert_eq!((world.status(0).control, world[0].disk.control), (Active, Active));
        world.expect_error("security", "an order to kill was refused");
    });
}

#[test]
fn a_token_serves_one_order_once_and_only_until_the_next_challenge() {
    let mut world = start();
    assert_eq!([1, 2].map(|sequence| challenge(&mut world, sequence)), [200, 200]);
    assert_eq!(world.send_request("PUBLISH", &["Event: stun"], b"").unwrap().status, 403);
    assert_eq!(publish(&mut world, Stun, (Stun, 1)), Some(403));
    assert_eq!(publish(&mut world, Kill, (Stun, 2)), Some(403));

    for (order, status) in [(Stun, 200), (Revive, 200), (Stun, 403)] {
        restart_unregistered(&mut world);
        assert_eq!(publish(&mut world, order, (order, 2)), Some(status));
    }
    assert_eq!(world.status(0).control, Active);
}

#[test]
fn a_terminal_with_no_crypto_module_obeys_no_order() {
    let mut world = World::registered(Scenario::default(), 1, [Setup::new(0)]);
    assert_eq!((challenge(&mut world, 1), publish(&mut world, Kill, (Kill, 1))), (403, Some(403)));
}

#[test]
fn a_stunned_terminal_neither_calls_nor_is_called_but_can_still_be_located() {
    let setups = [Setup::new(0).with_crypto_module().with_directory(), Setup::new(1)];
    let mut world = World::registered(Scenario::default(), 1, setups);
    send_order(&mut world, Stun);
    world.clear();
    world.restart(0);
    world.run(secs(1));
    assert_eq!(world[0].json().next(), Some(json!({"event": "control", "state": "stunned"})));

    let alarm = |engine: &mut Engine, now| engine.call(now, None, CallKind::Emergency);
    assert_eq!(world.command(0, alarm), Err(CommandError::Stunned));
    assert_eq!(world.command(0, Engine::press), Err(CommandError::Stunned));
    assert_eq!(send(&mut world, user(1), "help"), Err(CommandError::Stunned));
    world.act(Action::Text { to: user(0), text: "hello".into() });
    world.act(Action::PullPosition { user: user(0) });
    world.talk(1, secs(1));
    world.run(secs(3600));
    assert_eq!(world.count_at_server(json!({"cmd": "text", "status": 403})), 1);
    assert_eq!(world.count_at_server(json!({"event": "position"})), 1);
    assert!(world[0].heard.is_empty() && shown(&world, 0).is_empty() && world.is_in_service(0));

    send_order(&mut world, Revive);
    world.talk(0, secs(1));
    assert!(!world[1].heard.is_empty());
}

#[test]
fn an_order_acts_in_the_middle_of_a_burst_without_waiting_for_the_disk() {
    for (what, talker) in [(Stun, 0), (Stun, 1), (Kill, 0), (Kill, 1)] {
        let mut world = start();
        world[0].setup.disk_delay = ms(400);
        world.command(talker, Engine::press).unwrap();
        world.run(secs(1));
        world.act(order(what));
        world.run(ms(2));
        world.expect(0, json!({"event": "call_ended"}));
        assert!(
            !world[0].is_microphone_open() && world.call_flow(0).contains(&"> BYE pttExit".into())
        );
        world.clear();
        world.run(secs(3));
        assert!(voice_sent(&world) == 0 && world[0].audible_time <= ms(10));

        if what == Stun {
            send_order(&mut world, Revive);
            assert_eq!(voice_sent(&world), 0, "the key has not been pressed again");
        }
    }
}

#[test]
fn messages_written_before_a_stun_wait_for_the_revival() {
    let mut world = start();
    world.filter(|datagram| datagram.label() != SENT[0]);
    send(&mut world, user(1), "later").unwrap();
    send_order(&mut world, Stun);
    world.filter(|_| true);
    world.run(secs(120));
    assert_eq!(world[1].events, []);
    send_order(&mut world, Revive);
    assert_eq!(shown(&world, 1), ["later"]);
}

#[test]
fn what_was_acknowledged_holds_wherever_the_power_is_cut() {
    for (what, start, state) in ORDERS {
        let mut acknowledgements = 0;
        for cut_after in 0..30 {
            let mut world = start();
            (world[0].setup.crypto_delay, world[0].setup.disk_delay) = (ms(3), ms(4));
            world.act(order(what));
            world.run(ms(cut_after));
            let is_acknowledged = world.call_flow(0).contains(&"> 200".into());
            acknowledgements += usize::from(is_acknowledged);
            world.restart(0);
            assert!(!is_acknowledged || world.status(0).control == state, "after {cut_after} ms");

            // The server retransmits an order that has had no answer.
            world.run(secs(10));
            assert_eq!((world.status(0).control, world[0].disk.control), (state, state));
        }
        assert!((1..25).contains(&acknowledgements));
    }
}

#[test]
fn on_a_full_disk_an_order_acts_unacknowledged_and_is_stored_when_there_is_room() {
    for (what, start, state) in ORDERS {
        let mut world = start();
        world[0].disk_is_full = true;
        send_order(&mut world, what);
        world.run(secs(600));
        assert_eq!(world.status(0).control, state);
        assert_eq!(world.count_at_server(json!({"event": "outcome", "accepted": true})), 0);
        world.expect_error("storage", "full");

        world[0].disk_is_full = false;
        world.run(secs(61));
        world.restart(0);
        assert_eq!(world.status(0).control, state);
    }
}

#[test]
fn a_kill_erases_the_keys_the_directory_and_the_outbox() {
    let setup = Setup::new(0).with_directory().with_traffic_key(other_group(), &"5a".repeat(16));
    let mut world = World::registered(Scenario::default(), 1, [setup]);
    world.filter(|datagram| datagram.label() != SENT[0]);
    let id = send(&mut world, user(1), "secret").unwrap();
    world.act(Action::InfoUpdate { user: user(0) });
    send_order(&mut world, Kill);
    world.expect(0, json!({"event": "message_failed", "id": id}));
    world.expect(0, json!({"event": "groups", "groups": []}));
    for _ in 0..2 {
        let has_key =
            world[0].crypto_module.as_ref().unwrap().has_key(Scope::Voice { group: other_group() });
        assert_eq!(has_key, Ok(false));
        assert_eq!(world.command(0, |engine, _| engine.directory()), None);
        assert!(world[0].disk.directory.is_none() && world[0].disk.outbox.messages.is_empty());
        world.restart(0);
        world.run(secs(1));
    }
}

#[test]
fn nothing_follows_the_200_to_a_kill_whatever_was_under_way() {
    let activities: [fn(&mut World); 6] = [
        |world| world.command(0, Engine::press).unwrap(),
        |world| world.command(0, Engine::register).unwrap(),
        |world| world.command(0, |engine, now| engine.select_group(now, other_group())).unwrap(),
        |world| drop(send(world, user(1), "last words")),
        |world| world.act(Action::Talk { group: group(), pcm: Vec::new(), ms: 5000 }),
        |world| world.act(Action::Text { to: user(0), text: "hello".into() }),
    ];
    for (activity, is_answered) in activities.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        let mut world = start();
        assert_eq!(challenge(&mut world, 500), 200);
        world.filter(move |datagram| datagram.direction == Direction::Down || is_answered);
        activity(&mut world);
        world.run(ms(50));
        assert_eq!(publish(&mut world, Kill, (Kill, 500)), Some(200));
        assert_eq!(sent(&world).last().unwrap().label(), "> 200");

        world.clear();
        world.filter(|_| true);
        for _ in 0..2 {
            assert_eq!(publish(&mut world, Revive, (Revive, 500)), None);
            assert_eq!(world.send_request("OPTIONS", &[], b""), None);
            assert_eq!(world.command(0, Engine::register), Err(CommandError::Killed));
            world.command(0, |engine, now| engine.set_network(now, Network::Wifi)).unwrap();
            world.run(secs(60));
            assert_eq!(world.command(0, |engine, _| engine.poll_timeout()), None);
            world.command(0, Engine::close);
            assert!(world.command(0, |engine, _| engine.is_closed()));
            world.restart(0);
            world.run(secs(1));
        }
        assert_eq!(sent(&world).count(), 0);
        world.expect(0, json!({"event": "control", "state": "killed"}));
    }
}

#[test]
fn a_kill_on_either_bearer_takes_the_terminal_off_both() {
    for is_link_down in [false, true] {
        let setups = [Setup::new(0).with_radio(), Setup::new(1)];
        let mut world = World::registered(Scenario::default(), 1, setups);
        world[0].is_link_down = is_link_down;
        world.command(0, Engine::press).unwrap();
        world.run(secs(3));
        world.act(order(Kill));
        assert!(world.run_until(secs(20), |world| {
            world.count_at_server(json!({"cmd": "kill", "accepted": true})) == 1
        }));
        world.clear();
        world[0].is_link_down = false;
        for _ in 0..2 {
            world.run(secs(60));
            assert_eq!((world.status(0).cellular, world.status(0).radio), (None, None));
            assert_eq!((sent(&world).count(), &world[0].radio_commands), (0, &Vec::new()));
            world.restart(0);
        }
    }
}

#[test]
fn a_crypto_module_that_is_absent_during_a_kill_is_erased_when_it_returns() {
    let setup = Setup {
        crypto_delay: ms(100),
        ..Setup::new(0).with_traffic_key(group(), &"5a".repeat(16))
    };
    let mut world = World::registered(Scenario::default(), 1, [setup]);
    let crypto_module = world[0].crypto_module.clone().unwrap();
    world.act(order(Kill));
    world.run(ms(150));
    crypto_module.set_absent(true);
    world.run(secs(10));
    world.expect_error("security", "not erased yet");
    assert_eq!(world[0].disk.control, Killed);
    assert!(world.call_flow(0).contains(&"> 500".into()), "a failed erasure is acknowledged");

    crypto_module.set_absent(false);
    world.run(secs(61));
    assert_eq!(crypto_module.has_key(Scope::Voice { group: group() }), Ok(false));
}

#[test]
fn a_revive_works_on_the_radio_after_a_challenge_was_overtaken() {
    let setup = Setup::new(0).with_radio().with(|it| it.bearer_mode = BearerMode::RadioOnly);
    let mut world =
        World::registered(Scenario::default(), 1, [Setup { crypto_delay: ms(300), ..setup }]);
    world.act(Action::Stun { user: user(0) });
    world.run(secs(2));

    // With no crypto module, each challenge is refused, and the centre moves `SEQL` on. Two orders
    // overlap, so some challenges are overtaken and get no answer.
    world[0].crypto_module.as_ref().unwrap().set_absent(true);
    world.act(Action::Stun { user: user(0) });
    world.run(ms(163));
    world.act(Action::Revive { user: user(0) });
    world.run(secs(30));

    world[0].crypto_module.as_ref().unwrap().set_absent(false);
    world.act(Action::Revive { user: user(0) });
    world.run(secs(5));
    assert_eq!(world.status(0).control, Active);
}
