//! Clause 6 d: failover to the radio, and failback to cellular.

use epoc_engine::{
    CommandError, Engine,
    event::{Bearer, Network},
    io::Socket,
    settings::BearerMode,
};
use epoc_sim::{Action, Impairment, Scenario};
use epoc_tests::{
    Direction, Setup, World, fallback::trials, group, ms, other_group, secs, speech::FRAME, user,
};
use epoc_wire::{
    CallKind,
    location::Position,
    message::Content,
    radio::{RadioCommand, RadioEvent, RadioFeature},
};
use serde_json::json;

const KEY: &str = "00112233445566778899aabbccddeeff";

fn scenario() -> Scenario {
    let network = Impairment { delay: ms(40), jitter: ms(20), ..Impairment::default() };
    Scenario { network, ..Scenario::default() }
}

fn dual(index: usize) -> Setup {
    Setup::new(index).with_radio()
}

fn in_mode(index: usize, mode: BearerMode) -> Setup {
    dual(index).with(|settings| settings.bearer_mode = mode)
}

/// Handset 0 has both bearers, and handset 1 only cellular.
fn pair(scenario: Scenario) -> World {
    World::registered(scenario, 1, [dual(0), Setup::new(1)])
}

fn lose_cellular(world: &mut World) {
    world[0].is_link_down = true;
    world.command(0, |engine, now| engine.set_network(now, Network::None)).unwrap();
}

fn regain_cellular(world: &mut World) {
    world[0].is_link_down = false;
    world.command(0, |engine, now| engine.set_network(now, Network::Mobile4G)).unwrap();
}

fn radio_coverage(up: bool) -> Action {
    Action::Coverage { user: user(0), bearer: epoc_sim::Bearer::Radio, up, signal: None }
}

#[track_caller]
fn assert_heard_once(world: &World, talker: usize, listener: usize) {
    assert!(world[talker].spoken > 10 * FRAME);
    assert_eq!(world[listener].lost_and_repeated(world[talker].spoken / FRAME), (0, 0));
}

#[test]
fn every_target_is_met() {
    for trial in trials() {
        let is_long = trial.limits[0].0 == "switches";
        for seed in 0..if is_long { 2 } else { 12 } {
            for (value, (name, limit)) in (trial.run)(seed).into_iter().zip(trial.limits) {
                assert!(value <= *limit, "{}, seed {seed}: {value} {name}", trial.situation);
            }
        }
    }
}

#[test]
fn a_backlog_that_comes_late_and_out_of_order_causes_no_failback() {
    let flapping = trials().find(|trial| trial.situation.contains("flaps")).unwrap();
    for seed in [2, 4, 6] {
        assert_eq!((flapping.run)(seed), [1], "seed {seed}");
    }
}

#[test]
fn a_radio_only_terminal_and_a_cellular_only_one_talk_to_each_other() {
    let setups = [in_mode(0, BearerMode::RadioOnly), Setup::new(1)];
    let mut world = World::registered(scenario(), 1, setups);
    for (talker, listener) in [(0, 1), (1, 0)] {
        world.talk(talker, secs(1));
        world.run(secs(2));
        assert_heard_once(&world, talker, listener);
        world.expect(listener, json!({"state": "taken", "number": user(talker)}));
    }
    assert_eq!(world.datagrams.iter().filter(|datagram| datagram.handset == 0).count(), 0);
    world.command(0, Engine::hang_up).unwrap();
    world.run(secs(1));
    world.expect(1, json!({"event": "call_ended"}));
    world.assert_becomes_idle();
}

#[test]
fn a_call_that_comes_on_both_bearers_is_heard_and_shown_once() {
    for mode in [BearerMode::PreferCellular, BearerMode::PreferRadio] {
        let mut world = World::registered(scenario(), 1, [in_mode(0, mode), Setup::new(1)]);
        world.talk(1, secs(2));
        world.run(secs(3));
        assert_heard_once(&world, 1, 0);
        for pattern in [
            json!({"event": "call_started"}),
            json!({"state": "taken", "number": user(1)}),
            json!({"state": "idle"}),
        ] {
            assert_eq!(world.count(0, pattern), 1);
        }
        world.assert_becomes_idle();
        assert_eq!(world.count(0, json!({"event": "call_ended"})), 1);
        assert_eq!(world.count(0, json!({"event": "bearer"})), 0);
    }
}

#[test]
fn voice_kept_for_a_late_standby_leg_is_not_heard_again() {
    let mut world = pair(scenario());
    world[0].is_link_down = true;
    world.talk(1, secs(2));
    world[0].is_link_down = false;
    world.run(secs(8));
    assert_heard_once(&world, 1, 0);
    assert_eq!(world.count(0, json!({"event": "bearer"})), 1);
}

#[test]
fn failback_happens_only_between_bursts_and_after_joining_the_call() {
    let mut world = pair(scenario());
    lose_cellular(&mut world);
    world.command(0, Engine::press).unwrap();
    world.run(secs(1));
    regain_cellular(&mut world);
    world.run(secs(14));
    assert_eq!(world.bearer(0), Some(Bearer::Radio));
    world.command(0, Engine::release).unwrap();
    world.run(secs(2));
    world.expect(0, json!({"event": "bearer", "bearer": "cellular", "reason": "preferred"}));
    assert_heard_once(&world, 0, 1);

    world.clear();
    world.talk(0, secs(1));
    world.run(secs(1));
    assert_heard_once(&world, 0, 1);
    assert_eq!(world.call_flow(0), ["> Request", "< Granted", "> voice", "> Release", "< Idle"]);
    assert_eq!(world.count(0, json!({"event": "call_started"})), 0);
    world.assert_becomes_idle();
}

#[test]
fn a_burst_begun_on_the_radio_continues_over_cellular() {
    let mut world =
        World::registered(scenario(), 1, [in_mode(0, BearerMode::PreferRadio), Setup::new(1)]);
    world.command(0, Engine::press).unwrap();
    world.run(secs(2));
    world.act(radio_coverage(false));
    world.run(secs(2));
    world.command(0, Engine::release).unwrap();
    world.run(secs(3));
    world.expect(0, json!({"event": "bearer", "bearer": "cellular", "reason": "no_coverage"}));
    let (lost, repeated) = world[1].lost_and_repeated(world[0].spoken / FRAME);
    assert!(lost == 0 && repeated <= 25, "{lost} lost, {repeated} repeated");
}

#[test]
fn the_mode_changes_at_run_time_and_leaves_the_other_network() {
    let mut world = pair(scenario());
    let set = |world: &mut World, mode| {
        world.command(0, |engine, now| engine.set_bearer_mode(now, mode)).unwrap();
        world.run(secs(3));
        let is_on = |bearer| world.server.is_registered(user(0), bearer);
        (world.bearer(0), is_on(epoc_sim::Bearer::Cellular), is_on(epoc_sim::Bearer::Radio))
    };
    assert_eq!(set(&mut world, BearerMode::PreferRadio), (Some(Bearer::Radio), true, true));
    assert_eq!(set(&mut world, BearerMode::RadioOnly), (Some(Bearer::Radio), false, true));
    assert_eq!(set(&mut world, BearerMode::CellularOnly), (Some(Bearer::Cellular), true, false));
    assert_eq!(set(&mut world, BearerMode::PreferCellular), (Some(Bearer::Cellular), true, true));
    let refused =
        world.command(1, |engine, now| engine.set_bearer_mode(now, BearerMode::RadioOnly));
    assert_eq!(refused, Err(CommandError::NoSuchBearer(Bearer::Radio)));
}

#[test]
fn the_working_group_messages_and_positions_follow_the_bearer() {
    let mut world = World::registered(scenario(), 1, [dual(0).with_directory(), Setup::new(1)]);
    world.command(0, |engine, now| engine.select_group(now, other_group())).unwrap();
    world[0].is_link_down = true;
    let text = Content::Text("撤离".into());
    let id = world.command(0, |engine, now| engine.send(now, user(1), text)).unwrap();
    world.run(secs(5));
    world.expect(0, json!({"event": "message_sent", "id": id}));
    assert_eq!(world.count(1, json!({"event": "message", "text": "撤离"})), 1);
    assert_eq!(world.server.working_group(user(0), epoc_sim::Bearer::Radio), Some(other_group()));

    let (wall, here) = (world.wall_time(), Position::new(34.2, 119.1));
    world.command(0, |engine, now| engine.set_position(now, wall, here, wall)).unwrap();
    world.run(secs(1));
    let is_position = |(_, command): &(_, _)| matches!(command, RadioCommand::Position(_));
    assert!(world[0].radio_commands.iter().any(is_position));
    assert_eq!(world.server.track(user(0)).len(), 1);
}

#[test]
fn a_message_whose_answer_is_lost_is_shown_once_though_it_comes_by_radio_too() {
    let mut world = pair(scenario());
    world.filter(|datagram| (datagram.handset, datagram.direction) != (0, Direction::Up));
    world.act(Action::Text { to: user(0), text: "收到请回答".into() });
    world.run(secs(10));
    assert_eq!(world.count(0, json!({"event": "message"})), 1);
    let by_radio = |event: &_| {
        matches!(event, epoc_sim::Event::Outcome { bearer: Some(epoc_sim::Bearer::Radio), .. })
    };
    assert!(world.server_events.iter().any(by_radio));
}

#[test]
fn an_emergency_call_takes_whichever_bearer_works() {
    let refuse: fn(&mut World) = |world| {
        world.filter(|datagram| {
            if datagram.handset == 0 && datagram.label() == "> INVITE pttCall" {
                let text = String::from_utf8_lossy(&datagram.bytes).replace("32820900", "32820999");
                datagram.bytes = text.into_bytes();
            }
            true
        });
    };
    for fault in [|world: &mut World| world[0].is_link_down = true, refuse] {
        let mut world = pair(scenario());
        fault(&mut world);
        world.command(0, |engine, now| engine.call(now, None, CallKind::Emergency)).unwrap();
        world.run(secs(2));
        assert_eq!(world.bearer(0), Some(Bearer::Radio));
        for index in 0..2 {
            world.expect(index, json!({"event": "call_started", "kind": "emergency"}));
        }
        assert_eq!(world.count(0, json!({"event": "call_failed"})), 0);
    }
}

#[test]
fn an_encrypted_call_never_falls_back_to_a_clear_radio() {
    let setups =
        [dual(0).with_traffic_key(group(), KEY), Setup::new(1).with_traffic_key(group(), KEY)];
    let mut world = World::registered(scenario(), 1, setups);
    world.command(0, Engine::press).unwrap();
    world.run(secs(1));
    lose_cellular(&mut world);
    world.run(secs(2));
    world.expect(0, json!({"event": "floor", "state": "revoked"}));
    assert!(!world[0].is_microphone_open());
    world.command(0, Engine::release).unwrap();
    assert_eq!(world.command(0, Engine::press), Err(CommandError::RadioLacks));
    world.command(0, |engine, now| engine.send(now, group(), Content::Status(1))).unwrap();
    world.run(secs(5));
    assert_eq!(world[0].radio_commands, []);

    regain_cellular(&mut world);
    world.run(secs(2));
    world.expect(1, json!({"event": "message", "code": 1, "encrypted": true}));
}

#[test]
fn a_short_call_on_the_standby_does_not_disturb_a_call_that_cannot_move() {
    let setups =
        [dual(0).with_traffic_key(group(), KEY), Setup::new(1).with_traffic_key(group(), KEY)];
    let mut world = World::registered(scenario(), 1, setups);
    world.talk(0, secs(1));
    world.run(secs(1));
    world.clear();

    let (group, kind, caller) = (other_group(), CallKind::Emergency, Some(user(2)));
    let call = RadioEvent::IncomingCall { group, kind, encrypted: false, caller };
    let voice = (0..25).map(|sequence| RadioEvent::Voice { sequence, data: vec![1; 320] });
    for event in std::iter::once(call).chain(voice).chain([RadioEvent::CallEnded(None)]) {
        world.command(0, |engine, now| engine.handle_radio(now, event));
        world.run(ms(20));
    }
    world.run(secs(3));
    assert_eq!(world.count(0, json!({"event": "bearer"})), 0);

    world.talk(1, secs(1));
    world.run(secs(1));
    assert!(world[0].audible_time >= ms(900), "{:?}", world[0].audible_time);
}

#[test]
fn an_encrypted_call_goes_on_over_a_radio_that_carries_it() {
    let mut scenario = scenario();
    (scenario.radio.vocoder, scenario.radio.carries_encrypted_voice) = (Some("AMR".into()), true);
    let setups =
        [dual(0), Setup::new(1)].map(|it| it.with_codec("amr").with_traffic_key(group(), KEY));
    let mut world = World::registered(scenario, 1, setups);
    world.command(0, Engine::press).unwrap();
    world.run(secs(1));
    lose_cellular(&mut world);
    world.run(secs(2));
    world.command(0, Engine::release).unwrap();
    world.run(secs(3));
    assert!(world[1].audible_time >= ms(2900), "{:?}", world[1].audible_time);
    assert_eq!(world.count(1, json!({"event": "error"})), 0);
}

#[test]
fn poor_or_missing_voice_triggers_failover_though_the_server_answers() {
    for (kept_of_ten, reason) in [(6, "poor_voice"), (0, "missed_call")] {
        let mut world = pair(scenario());
        let mut count = 0;
        world.filter(move |datagram| {
            let is_voice = datagram.handset == 0 && matches!(datagram.socket, Socket::Rtp(_));
            count += usize::from(is_voice);
            !is_voice || count % 10 < kept_of_ten
        });
        world.talk(1, secs(5));
        world.run(secs(1));
        world.expect(0, json!({"event": "bearer", "bearer": "radio", "reason": reason}));
        if kept_of_ten == 0 {
            assert_heard_once(&world, 1, 0);
        }
    }
}

#[test]
fn the_app_is_told_what_the_module_lacks_and_a_text_waits_for_cellular() {
    let mut scenario = scenario();
    scenario.radio.lacks = vec![RadioFeature::Text];
    let mut world = World::new(scenario, 1, [dual(0), Setup::new(1)]);
    world.run(secs(3));
    world.expect(0, json!({"event": "radio_ready", "lacks": ["text"]}));
    lose_cellular(&mut world);
    for content in [Content::Text("later".into()), Content::Status(3)] {
        world.command(0, |engine, now| engine.send(now, user(1), content)).unwrap();
    }
    world.run(secs(3));
    assert_eq!((world.count(1, json!({"code": 3})), world.status(0).outbox), (1, 1));
    regain_cellular(&mut world);
    world.run(secs(3));
    world.expect(1, json!({"event": "message", "text": "later"}));
}

#[test]
fn a_stun_by_radio_silences_both_bearers() {
    let mut world = pair(scenario());
    lose_cellular(&mut world);
    world.command(0, Engine::press).unwrap();
    world.act(Action::Stun { user: user(0) });
    world.run(secs(5));
    world.expect(0, json!({"event": "control", "state": "stunned"}));
    assert!(!world[0].is_microphone_open());
    regain_cellular(&mut world);
    world.run(secs(2));
    world.clear();
    world.talk(1, secs(1));
    world.run(secs(3));
    assert_eq!((world[0].heard.len(), world.count(0, json!({"event": "call_started"}))), (0, 0));
    world.act(Action::Revive { user: user(0) });
    world.run(secs(5));
    world.expect(0, json!({"event": "control", "state": "active"}));
}

#[test]
fn a_regrouping_by_radio_changes_the_groups() {
    let mut world = World::registered(scenario(), 1, [in_mode(0, BearerMode::RadioOnly)]);
    let add = vec![epoc_sim::NamedGroup {
        number: epoc_tests::number(32820955),
        name: "突击队".into(),
    }];
    world.act(Action::Regroup {
        user: user(0),
        replace: true,
        add,
        remove: vec![],
        rename: vec![],
    });
    world.run(secs(5));
    world.expect(
        0,
        json!({"event": "groups", "groups": [{"number": "32820955", "name": "突击队"}]}),
    );
    world.expect(0, json!({"event": "working_group", "group": "32820955"}));
}

#[test]
fn a_slow_crypto_module_serves_both_bearers() {
    for seed in 0..10 {
        let setup = Setup { crypto_delay: ms(500), ..dual(0) };
        let mut world = World::new(scenario(), seed, [setup]);
        assert!(world.run_until(secs(10), |world| world.is_in_service(0)));
        for bearer in ["cellular", "radio"] {
            world.expect(0, json!({"event": "registered", "bearer": bearer, "auth": "mutual"}));
        }
        assert_eq!(world.count(0, json!({"event": "registration_failed"})), 0);
    }
}

#[test]
fn a_radio_talker_stops_when_the_floor_moves_on_with_no_revoke() {
    for event in [RadioEvent::FloorTaken(Some(user(1))), RadioEvent::FloorIdle] {
        let mut world = World::registered(scenario(), 1, [in_mode(0, BearerMode::RadioOnly)]);
        world.command(0, Engine::press).unwrap();
        world.run(secs(2));
        world.expect(0, json!({"state": "granted"}));
        world.clear();
        world.command(0, |engine, now| engine.handle_radio(now, event));
        world.run(secs(1));
        world.expect(0, json!({"state": "revoked"}));
        assert!(!world[0].is_microphone_open());
        assert!(
            !world[0].radio_commands.iter().any(|(_, it)| matches!(it, RadioCommand::Voice(_)))
        );
    }
}
