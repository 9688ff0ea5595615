//! Emergency, pre-emptive and broadcast calls, and which of two calls wins.

use epoc_engine::{CommandError, Engine, voice::Tone};
use epoc_tests::{Script, group, ms, other_group, secs, user};
use epoc_wire::{CallKind, sip::Method};
use serde_json::json;

use crate::common::{call, in_call, press, release, scenario, team};

const EMERGENCY: &str = "PrioAttribute=1;Priority=200";
const PREEMPTIVE: &str = "PrioAttribute=2;Priority=100";
const BROADCAST: &str = "PrioAttribute=0;Priority=9;CallAttribute=1";

#[test]
fn each_kind_of_call_is_known_at_both_ends() {
    for kind in [CallKind::Emergency, CallKind::Preemptive, CallKind::Broadcast] {
        let mut world = team(scenario(), 2);
        call(&mut world, 0, kind);
        world.talk(0, secs(1));
        world.run(secs(1));
        world.assert_heard(0, 1);
        for index in [0, 1] {
            assert_eq!(world.count(index, json!({"event": "call_started", "kind": kind})), 1);
        }
        assert_eq!(world[1].tones.contains(&Tone::Emergency), kind == CallKind::Emergency);
        world.assert_becomes_idle();
    }
}

#[test]
fn the_more_urgent_of_two_calls_wins() {
    let ranked = [
        "Priority=10",
        Script::CALL,
        "Priority=0",
        PREEMPTIVE,
        EMERGENCY,
        "PrioAttribute=1;Priority=3",
    ];
    for (old_rank, old) in ranked.iter().enumerate() {
        for (new_rank, new) in ranked.iter().enumerate() {
            let mut script = Script::idle();
            script.call_handset(group(), old);
            let wins = new_rank > old_rank;
            assert_eq!(
                script.call_handset(other_group(), new),
                if wins { 200 } else { 486 },
                "{new} on {old}"
            );
            assert_eq!(script.labelled(0, "> BYE pttExit").len(), usize::from(wins));
            assert_eq!(script.status(0).call.unwrap().group == other_group(), wins);
        }
    }
}

#[test]
fn what_was_being_said_does_not_go_to_the_call_that_wins() {
    let mut script = Script::talking();
    script.call_handset(other_group(), EMERGENCY);
    script.expect(0, json!({"state": "revoked"}));
    script.run(secs(1));
    assert!(!script[0].is_microphone_open());
    assert!(script.labelled(0, "> voice").is_empty() && script.labelled(0, "> Request").is_empty());
}

#[test]
fn a_listener_of_a_broadcast_may_not_ask_for_the_floor() {
    let mut script = Script::idle();
    script.call_handset(group(), BROADCAST);
    assert_eq!(script.command(0, Engine::press), Err(CommandError::Broadcast));
    script.expect(0, json!({"state": "denied", "reason": 5}));
    assert!(script.labelled(0, "> Request").is_empty() && !script[0].is_microphone_open());
}

#[test]
fn a_press_that_joins_a_broadcast_is_denied() {
    let mut script = Script::idle();
    script.press();
    script.accept(&format!("pttCall;{BROADCAST}"));
    script.run(secs(1));
    script.expect(0, json!({"state": "denied"}));
    assert!(script.labelled(0, "> Request").is_empty() && !script[0].is_microphone_open());
}

#[test]
fn a_new_call_of_the_same_group_replaces_a_broadcast() {
    for (parameters, kind) in [(Script::CALL, "normal"), (EMERGENCY, "emergency")] {
        let mut script = Script::idle();
        script.call_handset(group(), BROADCAST);
        script.run(secs(10));
        assert_eq!(script.call_handset(group(), parameters), 200);
        script.expect(0, json!({"event": "call_started", "kind": kind}));
        script.press();
        assert_eq!(script.labelled(0, "> Request").len(), 1);
    }
}

#[test]
fn a_re_invite_can_raise_the_call_to_an_emergency() {
    let mut script = Script::listening();
    let invite = script
        .request_in_call(Method::Invite)
        .with("Ptt-Extension", format!("pttCall;{EMERGENCY}"));
    let invite = invite.with_body("application/sdp", script.sdp());
    assert_eq!(script.send_and_ack(&invite).status, 200);
    script.expect(0, json!({"event": "call_started", "kind": "emergency"}));
    assert_eq!(script.call_handset(other_group(), PREEMPTIVE), 486);
}

#[test]
fn an_emergency_caller_takes_the_floor_from_the_talker() {
    let mut world = in_call(scenario(), 3);
    press(&mut world, 1);
    world.run(secs(1));
    call(&mut world, 0, CallKind::Emergency);
    world.run(ms(500));
    world.clear();
    world.talk(0, secs(1));
    world.run(secs(1));
    world.assert_heard(0, 1);
    assert!(!world[1].is_microphone_open());
    assert_eq!(world.status(2).call.unwrap().kind, CallKind::Emergency);
    world.assert_becomes_idle();
}

#[test]
fn a_talker_who_starts_an_emergency_call_goes_on_talking() {
    let mut world = in_call(scenario(), 2);
    press(&mut world, 0);
    world.run(secs(1));
    call(&mut world, 0, CallKind::Emergency);
    world.run(secs(1));
    release(&mut world, 0);
    world.run(secs(2));
    assert_eq!(world[1].lost_and_repeated(100).0, 0);
    world.expect(1, json!({"event": "call_started", "kind": "emergency", "caller": user(0)}));
    world.assert_becomes_idle();
}

#[test]
fn an_emergency_call_that_the_server_refuses_is_not_retried() {
    let mut script = Script::idle();
    call(&mut script, 0, CallKind::Emergency);
    script.reply(Method::Invite, 403, |it| it);
    script.run(secs(60));
    assert_eq!(script.call_flow(0), ["> INVITE pttCall", "< 403", "> ACK"]);
}

#[test]
fn a_second_alarm_in_an_emergency_call_reaches_the_server() {
    let mut script = Script::idle();
    script.call_handset(group(), EMERGENCY);
    for _ in 0..2 {
        call(&mut script, 0, CallKind::Emergency);
    }
    let invite = script.last_request(0, Method::Invite);
    assert_eq!(invite.headers.extension().integer("PrioAttribute"), Some(1_u8));
    assert_eq!(script.labelled(0, "> INVITE").len(), 1);
}
