//! 408 and 5xx as evidence of a failed server, and calls that the server has forgotten.

use epoc_engine::{Engine, event::Bearer};
use epoc_sim::{Action, Scenario};
use epoc_tests::{Script, Setup, World, ms, secs, user};
use epoc_wire::{
    message::Content,
    sip::{Method, Request},
};
use serde_json::json;

use crate::common::{in_call, scenario, team};

fn pair_with_radio() -> World {
    World::registered(scenario(), 1, [Setup::new(0).with_radio(), Setup::new(1)])
}

fn is_ours(request: &Request) -> bool {
    request.headers.from().and_then(|from| from.number()) == Some(user(0))
}

/// The proxy answers handset 0's requests with `status`, if they have one of these methods.
fn fail(world: &mut World, status: u16, methods: &'static [Method]) {
    world
        .deployment
        .set_proxy(move |it| (is_ours(it) && methods.contains(&it.method)).then_some(status));
}

const ALL: &[Method] = &[Method::Register, Method::Options, Method::Invite, Method::Message];

#[test]
fn a_press_that_meets_a_fault_goes_on_over_the_radio_with_no_word_lost() {
    for (status, methods) in [(503, ALL), (408, ALL), (500, ALL), (503, &[Method::Invite])] {
        let mut world = pair_with_radio();
        fail(&mut world, status, methods);
        world.talk(0, secs(2));
        world.run(secs(3));
        world.assert_heard(0, 1);
        world.expect(0, json!({"event": "bearer", "bearer": "radio", "reason": "server_fault"}));
        assert_eq!(world.count(0, json!({"event": "call_failed"})), 0);
    }
}

#[test]
fn a_proxy_that_answers_for_a_dead_server_is_left_and_fails_its_probation() {
    for methods in [ALL, &[Method::Options]] {
        let mut world = pair_with_radio();
        fail(&mut world, 503, methods);
        world.run(secs(31));
        world.expect(0, json!({"event": "bearer", "bearer": "radio", "reason": "server_fault"}));
        world.run(secs(600));
        assert_eq!(world.count(0, json!({"event": "bearer"})), 1);
        assert!(world.labelled(0, ">").len() < 250, "the proxy is flooded");

        fail(&mut world, 503, &[]);
        assert!(world.run_until(secs(41), |world| world.bearer(0) == Some(Bearer::Cellular)));
    }
}

#[test]
fn a_proxy_that_challenges_each_request_does_not_hide_a_silent_server() {
    let mut script = Script::switched_on(Setup::new(0));
    script.reply(Method::Register, 200, |it| it);
    for _ in 0..7 {
        if script.last_request(0, Method::Options).cseq() == 1 {
            let challenge = "Digest realm=\"p\", nonce=\"1\"";
            script.reply(Method::Options, 407, |it| it.with("Proxy-Authenticate", challenge));
        }
        script.run(secs(1));
    }
    assert!(script.labelled(0, "> REGISTER").len() > 1);
}

#[test]
fn one_fault_from_a_live_server_changes_nothing() {
    for method in [Method::Options, Method::Message, Method::Register] {
        let scenario = Scenario { expires: secs(60), ..scenario() };
        let mut world = World::registered(scenario, 1, [Setup::new(0).with_radio(), Setup::new(1)]);
        let mut status = Some(503);
        world
            .deployment
            .set_proxy(move |it| status.take_if(|_| is_ours(it) && it.method == method));
        world.command(0, |engine, now| engine.send(now, user(1), Content::Status(1))).unwrap();
        world.run(secs(120));
        for event in ["bearer", "unregistered"] {
            assert_eq!(world.count(0, json!({"event": event})), 0, "{method}");
        }
    }
}

#[test]
fn a_server_that_does_not_implement_the_heartbeat_is_alive() {
    let mut world = pair_with_radio();
    fail(&mut world, 501, &[Method::Options]);
    world.run(secs(120));
    assert_eq!(world[0].events, []);
}

#[test]
fn a_proxy_that_answers_only_heartbeats_is_left_at_the_second_503() {
    let mut world = pair_with_radio();
    fail(&mut world, 503, &[Method::Message]);
    for _ in 0..2 {
        world.command(0, |engine, now| engine.send(now, user(1), Content::Status(1))).unwrap();
    }
    world.run(secs(8));
    world.expect(0, json!({"event": "bearer", "bearer": "radio", "reason": "server_fault"}));
}

#[test]
fn with_nowhere_to_go_a_fault_denies_the_press_and_service_returns_unaided() {
    let mut world = team(scenario(), 2);
    fail(&mut world, 503, ALL);
    world.talk(0, secs(1));
    world.expect(0, json!({"event": "call_failed", "status": 503}));
    world.expect(0, json!({"state": "denied"}));
    world.expect(0, json!({"event": "registration_failed", "reason": "unreachable"}));
    world.run(secs(100));
    fail(&mut world, 503, &[]);
    world.run(secs(31));
    world.expect(0, json!({"event": "registered"}));
    world.talk(0, secs(1));
    world.run(secs(1));
    world.assert_heard(0, 1);
}

/// The dispatcher listens to handset 0. Each check of that call gets `status`, or with none no response.
fn ambient_call_whose_checks_get(status: Option<u16>) -> World {
    let setup = Setup::new(0).with(|settings| settings.allow_ambient_listening = true);
    let mut world = World::registered(scenario(), 1, [setup]);
    world.act(Action::AmbientListen { user: user(0) });
    world.run(secs(1));
    assert!(world[0].is_microphone_open());
    // A provisional response is as good as none.
    let is_check = |it: &Request| it.method == Method::Options && it.headers.to_tag().is_some();
    world.deployment.set_proxy(move |it| is_check(it).then_some(status.unwrap_or(100)));
    world
}

#[test]
fn forgotten_ambient_listening_closes_the_microphone_within_a_minute() {
    for status in [Some(481), Some(408), Some(503), None] {
        let mut world = ambient_call_whose_checks_get(status);
        world.run(secs(59));
        world.expect(0, json!({"event": "call_ended"}));
        assert!(!world[0].is_microphone_open() && world.is_in_service(0), "{status:?}");
    }
}

#[test]
fn a_server_that_refuses_the_check_still_has_the_call() {
    for status in [200, 405, 501] {
        let mut world = ambient_call_whose_checks_get(Some(status));
        world.run(secs(130));
        assert!(world[0].is_microphone_open(), "{status}");
    }
}

#[test]
fn a_call_whose_bye_was_lost_ends_within_a_minute_and_is_not_dialled_again() {
    let mut world = in_call(Scenario { inactive_time: secs(600), ..scenario() }, 2);
    world.filter(|datagram| !datagram.label().starts_with("< BYE"));
    world.command(1, Engine::hang_up).unwrap();
    world.run(secs(60));
    world.expect(0, json!({"event": "call_ended"}));
    assert!(world.labelled(0, "> INVITE").is_empty());
}

#[test]
fn a_call_with_voice_in_it_is_not_checked() {
    let mut script = Script::listening();
    for _ in 0..5 {
        script.send_voice(ms(200));
        script.run(secs(15));
    }
    assert!(script.status(0).call.is_some());
    assert!(script.requests("> OPTIONS").is_empty());
}
