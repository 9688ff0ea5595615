//! 9.2.4, 9.2.11 and 9.2.12: the call flows of a group call.

use epoc_engine::Engine;
use epoc_sim::{Action, Scenario};
use epoc_tests::{World, group, ms, number, secs, speech::FRAME, user, with_each_loss};
use epoc_wire::{CallKind, Cause, sip::Method};
use serde_json::json;

use crate::common::{call, in_call, press, release, scenario, team};

const INVITE: &str = "> INVITE pttCall";
const BYE: &str = "< BYE pttRelease";

fn members(world: &World) -> Vec<epoc_wire::Number> {
    let call = world.server.call(group());
    call.into_iter().flat_map(|call| call.members).map(|(member, _)| member).collect()
}

fn with_user_0(change: impl FnOnce(&mut epoc_sim::User)) -> Scenario {
    let mut scenario = scenario();
    change(&mut scenario.users[0]);
    scenario
}

/// Handsets 1 and 2 are in a call that handset 0 has left.
fn outside_a_call(scenario: Scenario, talker: Option<usize>) -> World {
    let mut world = in_call(scenario, 3);
    world.command(0, Engine::leave).expect("it is in the call");
    talker.inspect(|&talker| press(&mut world, talker));
    world.run(secs(1));
    world.clear();
    world
}

/// Handsets 0 and 1 are in a call, and handset 0 talks.
fn talking() -> World {
    let mut world = in_call(scenario(), 2);
    press(&mut world, 0);
    world.run(ms(1010));
    world.clear();
    world
}

/// Asserts that the listener was told who talks, unless the Taken was lost.
#[track_caller]
fn assert_shown(world: &World, listener: usize, talker: epoc_wire::Number) {
    let pattern = json!({"state": "taken", "number": talker});
    assert!(world.count(listener, pattern) > 0 || world.has_lost("Taken"));
}

#[track_caller]
fn assert_ended(world: &World, index: usize, cause: Cause) {
    assert_eq!(world.count(index, json!({"event": "call_ended", "cause": cause})), 1);
    assert!(world.status(index).call.is_none() && !world[index].is_microphone_open());
}

#[test]
fn clause_9_2_4_1_1_a_press_sets_up_a_call() {
    let flow = [INVITE, "< 200 pttAccept", "< Granted", "> ACK", "> voice", "> Release", "< Idle"];
    with_each_loss(
        || team(scenario(), 2),
        &flow,
        |world| {
            world.talk(0, secs(1));
            world.run(secs(6));
            for (index, direction) in ["outgoing", "incoming"].into_iter().enumerate() {
                let started =
                    json!({"event": "call_started", "kind": "normal", "direction": direction});
                assert_eq!(world.count(index, started), 1);
                assert_eq!(
                    world[index].json().filter(|it| it["event"] == "floor").last().unwrap()["state"],
                    "idle"
                );
            }
            assert_eq!(world.count(0, json!({"state": "granted"})), 1);
            assert_shown(world, 1, user(0));
            world.assert_heard(0, 1);
        },
    );
}

#[test]
fn clause_9_2_4_1_1_a_member_is_called() {
    let flow = ["< INVITE pttCall", "> 200 pttCall", "< ACK", "< Taken", "< voice", "< Idle"];
    with_each_loss(
        || team(scenario(), 2),
        &flow,
        |world| {
            world.talk(1, secs(1));
            world.run(secs(6));
            let started = json!({"event": "call_started", "group": group(), "caller": user(1)});
            assert_eq!(world.count(0, started), 1);
            world.assert_heard(1, 0);
            assert!(world[0].audible_time >= ms(800));
        },
    );
}

#[test]
fn clause_9_2_4_1_1_a_call_without_the_floor() {
    with_each_loss(
        || team(scenario(), 2),
        &[INVITE, "< 200 pttCall", "> ACK", "< Idle"],
        |world| {
            call(world, 0, CallKind::Normal);
            world.run(secs(2));
            assert!(!world.last_request(0, Method::Invite).headers.extension().has("pttRequest"));
            assert_eq!(members(world), [user(0), user(1)]);
            assert_eq!(world[0].spoken, 0);
        },
    );
}

#[test]
fn clause_9_2_4_1_2_the_server_refuses_a_call() {
    let start = || team(with_user_0(|user| user.may_call = false), 2);
    with_each_loss(start, &[INVITE, "< 403 pttCall", "> ACK"], |world| {
        press(world, 0);
        world.run(secs(2));
        assert_eq!(world.count(0, json!({"event": "call_failed", "status": 403})), 1);
        world.expect(0, json!({"state": "denied"}));
        assert!(!world[0].is_microphone_open() && world.is_in_service(0));
    });
}

#[test]
fn clause_9_2_4_2_1_a_terminal_releases_the_call() {
    with_each_loss(
        || in_call(scenario(), 2),
        &["> BYE pttRelease", "< 200"],
        |world| {
            world.command(0, Engine::hang_up).unwrap();
            world.run(secs(2));
            assert_ended(world, 0, Cause::NormalRelease);
            assert_eq!(world.count(1, json!({"event": "call_ended"})), 1);
            assert!(world.server.call(group()).is_none());
        },
    );
}

#[test]
fn clause_9_2_4_2_2_the_server_releases_the_call() {
    with_each_loss(
        || in_call(scenario(), 2),
        &[BYE, "> 200"],
        |world| {
            world.act(Action::Release { group: group() });
            world.run(secs(2));
            assert_ended(world, 0, Cause::ReleasedByUser);
            assert_ended(world, 1, Cause::ReleasedByUser);
        },
    );
}

#[test]
fn clause_9_2_4_2_3_a_refused_release_leaves_the_call_up() {
    let start = || in_call(with_user_0(|user| user.may_release = false), 2);
    with_each_loss(start, &["> BYE pttRelease", "< 403 pttRelease"], |world| {
        world.command(0, Engine::hang_up).unwrap();
        world.run(secs(2));
        assert_eq!(world.count(0, json!({"event": "error"})), 1);
        assert!(world.status(0).call.is_some());
        assert_eq!(members(world), [user(0), user(1)]);
    });
}

#[test]
fn clause_9_2_4_3_1_a_terminal_leaves_and_the_call_goes_on() {
    with_each_loss(
        || in_call(scenario(), 3),
        &["> BYE pttExit", "< 200"],
        |world| {
            world.command(0, Engine::leave).unwrap();
            world.run(secs(2));
            assert_ended(world, 0, Cause::NormalRelease);
            assert_eq!(members(world), [user(1), user(2)]);
        },
    );
}

#[test]
fn clause_9_2_4_3_2_the_server_removes_the_talker() {
    with_each_loss(talking, &[BYE, "> voice", "> 200"], |world| {
        world.act(Action::Remove { group: group(), user: user(0) });
        world.run(secs(2));
        assert_ended(world, 0, Cause::ReleasedByUser);
        assert_eq!(members(world), [user(1)]);
    });
}

#[test]
fn clause_9_2_4_4_1_joining_a_quiet_call_is_granted() {
    let flow = [INVITE, "< 200 pttAccept", "< Granted", "> ACK", "> voice", "> Release", "< Idle"];
    with_each_loss(
        || outside_a_call(scenario(), None),
        &flow,
        |world| {
            world.talk(0, secs(1));
            world.run(secs(2));
            for listener in [1, 2] {
                assert_shown(world, listener, user(0));
                world.assert_heard(0, listener);
            }
        },
    );
}

#[test]
fn clause_9_2_4_4_1_joining_while_another_talks_is_denied() {
    let flow = [INVITE, "< 200 pttCall", "< Deny", "< Taken", "> ACK", "< voice"];
    with_each_loss(
        || outside_a_call(scenario(), Some(1)),
        &flow,
        |world| {
            press(world, 0);
            world.run(secs(2));
            assert_eq!(world.count(0, json!({"state": "denied", "reason": 1})), 1);
            assert_shown(world, 0, user(1));
            assert!(world.labelled(0, "> voice").is_empty() && !world[0].is_microphone_open());
            assert!(world[0].heard.len() > 60);
        },
    );
}

#[test]
fn clause_9_2_4_4_1_joining_with_pre_emptive_priority_takes_the_floor() {
    let start = || outside_a_call(with_user_0(|user| user.floor_priority = 3), Some(1));
    let flow = [INVITE, "< 200 pttAccept", "< Granted", "> ACK", "> voice", "> Release", "< Idle"];
    with_each_loss(start, &flow, |world| {
        world.talk(0, secs(2));
        world.run(secs(2));
        assert_eq!(world.count(1, json!({"state": "revoked", "reason": 4})), 1);
        assert!(!world[1].is_microphone_open());
        assert_shown(world, 2, user(0));
        world.assert_heard(0, 1);
    });
}

#[test]
fn clause_9_2_4_4_2_joining_while_another_talks() {
    let flow = [INVITE, "< 200 pttCall", "> ACK", "< Taken", "< voice"];
    with_each_loss(
        || outside_a_call(scenario(), Some(1)),
        &flow,
        |world| {
            call(world, 0, CallKind::Normal);
            world.run(secs(2));
            world.expect(0, json!({"state": "taken"}));
            assert_shown(world, 0, user(1));
            assert!(world[0].heard.len() > 60);
        },
    );
}

#[test]
fn clause_9_2_4_4_2_joining_a_quiet_call() {
    let flow = [INVITE, "< 200 pttCall", "> ACK", "< Idle"];
    with_each_loss(
        || outside_a_call(scenario(), None),
        &flow,
        |world| {
            call(world, 0, CallKind::Normal);
            world.run(secs(2));
            assert!(world.count(0, json!({"state": "idle"})) == 1 || world.has_lost("Idle"));
            assert_eq!(members(world), [user(0), user(1), user(2)]);
        },
    );
}

#[test]
fn clause_9_2_5_a_burst_in_a_call() {
    let flow = ["> Request", "< Granted", "> voice", "> Release", "< Idle"];
    with_each_loss(
        || in_call(scenario(), 2),
        &flow,
        |world| {
            world.talk(0, secs(1));
            world.run(secs(6));
            assert_eq!(world.count(0, json!({"state": "granted"})), 1);
            world.assert_heard(0, 1);
            for index in [0, 1] {
                assert_eq!(world.count(index, json!({"state": "idle"})), 1);
            }
        },
    );
}

#[test]
fn clause_9_2_5_a_second_talker_is_denied() {
    let flow = ["> voice"];
    with_each_loss(talking, &flow, |world| {
        press(world, 1);
        world.run(secs(1));
        assert_eq!(world.count(1, json!({"state": "denied", "reason": 1})), 1);
        assert!(world.labelled(1, "> voice").is_empty() && world[0].is_microphone_open());
    });
}

#[test]
fn clause_9_2_5_a_queued_talker_is_heard_from_his_first_word() {
    let start = || {
        let mut world = in_call(Scenario { queueing: true, ..scenario() }, 3);
        press(&mut world, 1);
        world.run(ms(1010));
        world.clear();
        world
    };
    let flow = [
        "> Request",
        "< voice",
        "< QueueStatus",
        "< voice",
        "< Granted",
        "> voice",
        "> Release",
        "< Idle",
    ];
    with_each_loss(start, &flow, |world| {
        press(world, 0);
        world.run(secs(1));
        world.expect(0, json!({"state": "queued", "position": 1}));
        release(world, 1);
        world.run(secs(2));
        release(world, 0);
        world.run(secs(4));
        assert_eq!(world[0].spoken / FRAME, 150);
        world.assert_heard(0, 1);
    });
}

#[test]
fn clause_9_2_11_the_dispatcher_breaks_in() {
    let flow = [
        "< Revoke",
        "< Taken",
        "< voice",
        "> voice",
        "> Release",
        "< voice",
        "< Taken",
        "< voice",
        "< Idle",
    ];
    with_each_loss(talking, &flow, |world| {
        world.act(Action::Talk { group: group(), pcm: Vec::new(), ms: 1000 });
        world.run(ms(100));
        assert_eq!(world.count(0, json!({"state": "revoked", "reason": 4})), 1);
        assert!(!world[0].is_microphone_open());
        world.run(secs(2));
        for index in [0, 1] {
            assert_shown(world, index, number(328100));
        }
        assert!(world[0].audible_time >= ms(800));
    });
}

#[test]
fn clause_9_2_12_the_dispatcher_releases_the_call_by_force() {
    with_each_loss(talking, &[BYE, "> voice", "> 200"], |world| {
        world.act(Action::ForceRelease { group: group() });
        world.run(secs(5));
        assert_ended(world, 0, Cause::ForcedRelease);
        assert_ended(world, 1, Cause::ForcedRelease);
    });
}

#[test]
fn a_407_is_answered_on_every_request_of_a_call() {
    let start = || team(Scenario { challenge_requests: true, ..scenario() }, 2);
    let bye = "> BYE pttRelease";
    let flow = [
        INVITE,
        "< 407",
        "> ACK",
        INVITE,
        "< 200 pttCall",
        "> ACK",
        "< Idle",
        bye,
        "< 407",
        bye,
        "< 200",
    ];
    with_each_loss(start, &flow, |world| {
        call(world, 0, CallKind::Normal);
        world.run(secs(2));
        world.command(0, Engine::hang_up).unwrap();
        world.run(secs(2));
        assert_ended(world, 0, Cause::NormalRelease);
        assert_eq!(world.count(1, json!({"event": "call_ended"})), 1);
    });
}

#[test]
fn two_who_press_together_end_in_one_call_with_one_talker() {
    for lag in (0..=100).step_by(5) {
        let mut world = team(scenario(), 2);
        press(&mut world, 1);
        world.run(ms(lag));
        press(&mut world, 0);
        world.run(secs(1));
        release(&mut world, 1);
        world.run(secs(2));
        world.expect(0, json!({"state": "denied", "reason": 1}));
        world.assert_heard(1, 0);
        for index in [0, 1] {
            assert_eq!(world.count(index, json!({"event": "call_started"})), 1);
            assert!(world.status(index).call.is_some());
        }
        assert_eq!(members(&world), [user(0), user(1)]);
        world.assert_becomes_idle();
    }
}

#[test]
fn buffered_speech_is_sent_before_the_hangup() {
    let mut world = team(scenario(), 2);
    press(&mut world, 0);
    world.run(secs(1));
    world.command(0, Engine::hang_up).unwrap();
    world.run(secs(1));
    world.assert_heard(0, 1);
    assert_ended(&world, 0, Cause::NormalRelease);
}

#[test]
fn closing_leaves_the_call_and_deregisters() {
    let mut world = talking();
    world.command(0, Engine::close);
    world.run(ms(300));
    assert!(world.command(0, |engine, _| engine.is_closed()));
    assert_eq!(members(&world), [user(1)]);
    world.assert_becomes_idle();
}
