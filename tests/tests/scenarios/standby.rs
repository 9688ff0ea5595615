//! Standby servers: going to the next, and going back.

use std::net::SocketAddr;

use epoc_engine::{Engine, settings::Server};
use epoc_sim::{Authentication, Bearer, Impairment, Scenario};
use epoc_tests::{Deployment, STANDBY, Setup, World, ms, secs, speech::FRAME, user};
use epoc_wire::{CallKind, message::Content, sip::Method};
use serde_json::json;

use crate::{
    authentication::rewrite,
    common::{call, press, release, scenario},
};

fn with_standby(index: usize, hosts: &[&str]) -> Setup {
    let server = |host: &&str| Server { host: (*host).into(), port: None };
    Setup::new(index).with(|settings| settings.standby = hosts.iter().map(server).collect())
}

fn switched_on(scenario: Scenario, setups: impl IntoIterator<Item = Setup>) -> World {
    let mut world = World::new(scenario.clone(), 1, setups);
    world.deployment = Deployment::with_standby(scenario);
    world
}

/// Two handsets that are registered on the main server.
fn pair() -> World {
    let mut world = switched_on(scenario(), [0, 1].map(|index| with_standby(index, &["10.0.0.2"])));
    world.run(secs(1));
    world.clear();
    world
}

fn is_on_standby(world: &World, index: usize) -> bool {
    let standby = world.deployment.standby.as_ref().unwrap();
    let heartbeat = world.requests("> OPTIONS pttHeartBeat").pop();
    standby.is_registered(user(index), Bearer::Cellular)
        && (index != 0 || heartbeat.is_some_and(|it| it.uri.to_string().contains("10.0.0.2")))
}

/// Both handsets have gone to the standby, and the main server is still down.
fn pair_on_standby() -> World {
    let mut world = pair();
    world.deployment.is_main_down = true;
    world.run(secs(40));
    assert!(is_on_standby(&world, 0) && is_on_standby(&world, 1));
    world.clear();
    world
}

fn send_status(world: &mut World) {
    world.command(0, |engine, now| engine.send(now, user(1), Content::Status(1))).unwrap();
}

fn sip(address: &str) -> SocketAddr {
    SocketAddr::new(address.parse().unwrap(), 5060)
}

#[test]
fn at_first_start_a_silent_faulty_or_unroutable_server_is_passed_over() {
    let elsewhere = |host: &str| with_standby(0, &["10.0.0.2"]).with(|it| it.host = host.into());
    for (setup, status) in [
        (with_standby(0, &["10.0.0.2"]), None),
        (with_standby(0, &["10.0.0.2"]), Some(503)),
        (with_standby(0, &["10.0.0.9", "10.0.0.2"]), None),
        (elsewhere("[2001:db8::1]"), None),
        (elsewhere("unknown.example"), None),
        (Setup { lookup_delay: secs(60), ..elsewhere("slow.example") }, None),
    ] {
        let mut world = switched_on(scenario(), [setup]);
        world.deployment.is_main_down = true;
        world.deployment.set_proxy(move |_| status);
        world.run(secs(9));
        assert!(is_on_standby(&world, 0));
        assert_eq!(world.count(0, json!({"event": "registration_failed"})), 0);
    }
}

#[test]
fn every_address_of_a_name_is_tried_and_kept_while_the_name_server_is_down() {
    let hosts =
        vec![("ptt.example", vec![sip("2001:db8::1"), sip("10.0.0.1"), (STANDBY, 5060).into()])];
    let setup = Setup { hosts, ..Setup::new(0).with(|it| it.host = "ptt.example".into()) };
    let mut world = switched_on(scenario(), [setup]);
    world.run(secs(1));
    assert!(world.server.is_registered(user(0), Bearer::Cellular));

    world[0].setup.hosts.clear();
    world.deployment.is_main_down = true;
    send_status(&mut world);
    world.run(secs(10));
    assert!(world.deployment.standby.as_ref().unwrap().is_registered(user(0), Bearer::Cellular));
    assert_eq!(world.last_request(0, Method::Register).uri.to_string(), "sip:ptt.example");
}

#[test]
fn a_message_that_meets_silence_goes_to_the_standby_within_10_s() {
    let mut world = pair();
    world.deployment.is_main_down = true;
    world.command(1, Engine::register).unwrap();
    send_status(&mut world);
    world.run(secs(7));
    world.expect(0, json!({"event": "message_sent"}));
    world.expect(1, json!({"event": "message"}));
    assert_eq!(world.count(0, json!({"event": "unregistered"})), 0);
}

#[test]
fn a_response_that_was_already_on_its_way_does_not_hide_the_silence() {
    let mut world = pair();
    assert!(world.run_until(secs(40), |it| !it.labelled(0, "< 200 pttHeartBeat").is_empty()));
    world.deployment.is_main_down = true;
    world.command(1, Engine::register).unwrap();
    send_status(&mut world);
    world.run(secs(10));
    world.expect(0, json!({"event": "message_sent"}));
}

#[test]
fn a_press_that_meets_a_fault_goes_on_over_the_standby_with_no_word_lost() {
    for is_heartbeat_answered in [false, true] {
        let listener = Setup::new(1).with(|settings| settings.host = STANDBY.to_string());
        let mut world = switched_on(scenario(), [with_standby(0, &["10.0.0.2"]), listener]);
        world.run(secs(1));
        world.deployment.set_proxy(move |request| {
            (request.method == Method::Invite || !is_heartbeat_answered).then_some(503)
        });
        world.talk(0, secs(2));
        world.run(secs(2));
        world.assert_heard(0, 1);
        assert_eq!(world.count(0, json!({"event": "call_failed"})), 0);
    }
}

#[test]
fn a_call_that_meets_a_fault_fails_if_the_standby_is_dead_too() {
    let mut world = switched_on(scenario(), [with_standby(0, &["10.0.0.9"])]);
    world.run(secs(1));
    world.deployment.set_proxy(|request| (request.method == Method::Invite).then_some(503));
    call(&mut world, 0, CallKind::Normal);
    world.run(secs(10));
    world.expect(0, json!({"event": "call_failed", "status": 503}));
    assert!(world.is_in_service(0) && world.labelled(0, "> INVITE").len() == 2);
}

#[test]
fn a_call_is_rejoined_on_the_standby_and_the_terminals_go_back_after_it() {
    let mut world = pair();
    call(&mut world, 0, CallKind::Normal);
    world.run(secs(1));
    world.deployment.is_main_down = true;
    world.run(secs(27));
    assert!(is_on_standby(&world, 0) && is_on_standby(&world, 1));
    assert_eq!(world.count(0, json!({"event": "call_ended"})), 0);

    world.deployment.is_main_down = false;
    world.act(epoc_sim::Action::Restart);
    for _ in 0..10 {
        world.clear();
        world.talk(0, secs(1));
        world.run(secs(9));
        world.assert_heard(0, 1);
        assert!(!world.server.is_registered(user(0), Bearer::Cellular));
    }
    world.command(0, Engine::hang_up).unwrap();
    world.run(secs(31));
    world.deployment.standby = None;
    world.clear();
    world.talk(1, secs(1));
    world.run(secs(1));
    world.assert_heard(1, 0);
    world.assert_becomes_idle();
}

#[test]
fn trying_a_main_server_that_is_still_dead_disturbs_nothing() {
    for status in [None, Some(503), Some(404)] {
        let mut world = pair_on_standby();
        world.deployment.set_proxy(move |_| status);
        world.run(secs(300));
        assert_eq!(world[0].events, []);

        let before = world.labelled(0, "> REGISTER").len();
        assert!(world.run_until(secs(400), |it| it.labelled(0, "> REGISTER").len() > before));
        press(&mut world, 0);
        send_status(&mut world);
        world.run(secs(6));
        release(&mut world, 0);
        world.run(secs(1));
        assert_eq!(world[1].lost_and_repeated(world[0].spoken / FRAME), (0, 0));
        world.expect(0, json!({"event": "message_sent"}));
    }
}

#[test]
fn a_short_registration_on_the_standby_is_refreshed_while_the_main_server_is_tried() {
    let scenario = Scenario { expires: secs(4), ..scenario() };
    let mut world = switched_on(scenario, [with_standby(0, &["10.0.0.2"])]);
    world.deployment.is_main_down = true;
    world.run(secs(5));
    assert!(!world.run_until(secs(300), |world| !world.is_in_service(0)));
}

#[test]
fn a_main_server_that_accepts_us_and_then_fails_is_tried_less_and_less_often() {
    let mut world = pair();
    world.deployment.set_proxy(|request| (request.method == Method::Options).then_some(503));
    world.run(secs(1800));
    assert!((6..25).contains(&world.count(0, json!({"event": "registered"}))));
    assert_eq!(world.count(0, json!({"event": "unregistered"})), 0);
}

#[test]
fn a_standby_that_rejects_us_does_not_end_the_attempts_on_the_main_server() {
    let mut world = switched_on(scenario(), [with_standby(0, &["10.0.0.2"])]);
    world.deployment.is_main_down = true;
    world.filter(|datagram| rewrite(datagram, "SIP/2.0 200", "SIP/2.0 403"));
    world.run(secs(600));
    assert_eq!(world.count(0, json!({"reason": "credentials"})), 1);
    world.deployment.is_main_down = false;
    world.filter(|_| true);
    assert!(world.run_until(secs(7), |world| world.is_in_service(0)));
}

#[test]
fn a_standby_must_prove_itself_although_the_main_server_has() {
    let setup = with_standby(0, &["10.0.0.2"]).with_crypto_module();
    let mut world = World::registered(scenario(), 1, [setup.with(|it| it.require_mutual = true)]);
    let open = Scenario { authentication: Authentication::None, ..scenario() };
    world.deployment = Deployment::with_standby(open);
    world.deployment.is_main_down = true;
    world.run(secs(60));
    world.expect(0, json!({"reason": "server_not_authentic"}));
    assert_eq!(world.count(0, json!({"event": "registered"})), 0);
}

#[test]
fn when_every_server_is_silent_the_app_is_told_and_either_may_return() {
    let mut world = pair();
    world[0].is_link_down = true;
    world.run(secs(600));
    world.expect(0, json!({"event": "bearer", "bearer": "none"}));
    let detail = "no answer from 10.0.0.1:5060; no answer from 10.0.0.2:5060";
    world.expect(0, json!({"reason": "unreachable", "detail": detail}));
    (world[0].is_link_down, world.deployment.is_main_down) = (false, true);
    assert!(world.run_until(secs(15), |world| world.is_in_service(0)));
}

#[test]
fn a_slow_path_is_not_taken_for_dead_servers_for_ever() {
    let network = Impairment { delay: ms(3000), ..Impairment::default() };
    let mut world =
        switched_on(Scenario { network, ..scenario() }, [with_standby(0, &["10.0.0.2"])]);
    world.run(secs(25));
    assert!(world.is_in_service(0) && !is_on_standby(&world, 0));
}
