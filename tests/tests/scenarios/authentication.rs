//! 9.2.9 and 13.2: mutual authentication of the terminal and the network, with a crypto module.

use epoc_crypto::{AuthenticationCentre, AuthenticationVector, Key};
use epoc_engine::{Engine, event::Auth, stored::ControlState};
use epoc_sim::{Action, Authentication, Scenario};
use epoc_tests::{
    CapturedDatagram, CryptoFault, Setup, World, ms, secs, speech::FRAME, user, with_each_loss,
};
use epoc_wire::sip::{Extension, Message, Service};
use serde_json::json;

const REGISTER: &str = "> REGISTER pttRegister";
const MUTUAL: [&str; 4] = [REGISTER, "< 401 pttRegister", REGISTER, "< 200 pttRegister"];
const CHALLENGE: [&str; 2] = ["< NOTIFY pttSysAuth", "> 200 pttSysAuth"];

/// Handset 0 has registered with mutual authentication and `SEQL` 0. Handset 1 uses a password.
pub(crate) fn start() -> World {
    World::registered(Scenario::default(), 1, [Setup::new(0).with_crypto_module(), Setup::new(1)])
}

/// A genuine challenge for handset 0, and its tokens.
pub(crate) fn vector(sequence: u16) -> AuthenticationVector {
    let key = Key::from_hex(&Setup::new(0).with_crypto_module().key.unwrap()).unwrap();
    AuthenticationCentre::new(key, user(0)).vector(&[0x8D; 17], sequence)
}

/// Sends that challenge by NOTIFY, and returns the status of the answer.
pub(crate) fn challenge(world: &mut World, sequence: u16) -> u16 {
    let vector = vector(sequence);
    let extension = Extension::new(Service::SystemAuth).with_challenge(vector.challenge(), false);
    let answer =
        world.send_request("NOTIFY", &[&format!("Ptt-Extension: {extension}")], b"").unwrap();
    let proof = answer.headers.extension().hex("MSAuthCode");
    assert_eq!(proof.as_deref(), answer.is_success().then_some(vector.terminal_code()));
    answer.status
}

/// Replaces the first `from` in a SIP message's text.
pub(crate) fn rewrite(datagram: &mut CapturedDatagram, from: &str, to: &str) -> bool {
    if let Ok(text) = str::from_utf8(&datagram.bytes) {
        datagram.bytes = text.replacen(from, to, 1).into();
    }
    true
}

/// Restarts handset 0 and drops its REGISTERs, so that it gets no new challenge.
pub(crate) fn restart_unregistered(world: &mut World) {
    world.filter(|datagram| datagram.label() != REGISTER);
    world.restart(0);
    world.run(ms(10));
}

fn switched_on(setup: Setup) -> World {
    World::new(Scenario::default(), 1, [setup])
}

fn strict() -> Setup {
    Setup::new(0).with_crypto_module().with(|settings| settings.require_mutual = true)
}

fn has_sent(world: &World, word: &str) -> bool {
    let contains_word = |message| {
        Message::Request(message).to_bytes().windows(word.len()).any(|it| it == word.as_bytes())
    };
    world.requests(REGISTER).into_iter().any(contains_word)
}

#[test]
fn clause_13_2_mutual_registration() {
    with_each_loss(
        || switched_on(strict()),
        &MUTUAL,
        |world| {
            world.run(secs(3));
            let registered = json!({"event": "registered", "auth": "mutual"});
            assert_eq!(
                (world.count(0, registered.clone()), world.count_at_server(registered)),
                (1, 1)
            );
            assert_eq!(world.count(0, json!({"event": "registration_failed"})), 0);
            assert!(has_sent(world, "AuthResult=0") && !has_sent(world, "Authorization"));
        },
    );
}

#[test]
fn clause_13_2_a_refresh_is_mutual_too_and_brings_new_tokens() {
    let scenario = Scenario { expires: secs(600), ..Scenario::default() };
    let start = || World::registered(scenario.clone(), 1, [strict()]);
    with_each_loss(start, &[&MUTUAL[..], &["< PUBLISH stun", "> 200"]].concat(), |world| {
        world.run(secs(610));
        assert_eq!((world.status(0).cellular, world[0].events.len()), (Some(Auth::Mutual), 0));
        world.act(Action::Stun { user: user(0) });
        world.run(secs(3));
        assert_eq!(world.status(0).control, ControlState::Stunned);
    });
}

#[test]
fn clause_13_2_mutual_de_registration() {
    let leave = "> REGISTER pttKickOff";
    with_each_loss(start, &[leave, "< 401 pttRegister", leave, "< 200 pttRegister"], |world| {
        world.command(0, Engine::close);
        world.run(secs(2));
        assert!(world.command(0, |engine, _| engine.is_closed()));
        assert_eq!(world.count_at_server(json!({"event": "unregistered"})), 1);
    });
}

#[test]
fn clause_13_2_a_server_that_fails_authentication_is_refused_and_retried() {
    for (from, to, gets_proof) in [
        ("TSAuthCode=", "TSAuthCode=01", false),
        ("TSAuthCode=", "Other=", false),
        ("TSConfCode=", "TSConfCode=01", true),
        ("TSConfCode=", "Other=", true),
    ] {
        let mut world = switched_on(Setup::new(0).with_crypto_module());
        world.filter(move |datagram| rewrite(datagram, from, to));
        world.run(secs(300));
        let refusals = world.count(0, json!({"reason": "server_not_authentic"}));
        assert!(refusals == world[0].events.len() && (10..30).contains(&refusals), "{refusals}");
        assert_eq!(has_sent(&world, "MSAuthCode"), gets_proof);

        world.filter(|_| true);
        world.run(secs(31));
        assert_eq!(world.status(0).cellular, Some(Auth::Mutual));
    }
}

#[test]
fn clause_13_2_a_proof_that_the_server_rejects_is_not_tried_again() {
    let mut world = switched_on(Setup::new(0).with_crypto_module());
    world.filter(|datagram| rewrite(datagram, "MSAuthCode=", "MSAuthCode=01"));
    world.run(secs(3600));
    assert_eq!(world.call_flow(0), [REGISTER, MUTUAL[1], REGISTER, "< 403 pttRegister"]);
    world.expect(0, json!({"reason": "credentials"}));
}

#[test]
fn a_proof_rejected_once_after_a_good_registration_is_tried_again() {
    let mut world = start();
    let mut is_corrupted = false;
    world.filter(move |datagram| {
        let is_proof = datagram.bytes.windows(11).any(|it| it == b"MSAuthCode=");
        !is_proof
            || std::mem::replace(&mut is_corrupted, true)
            || rewrite(datagram, "MSAuthCode=", "MSAuthCode=01")
    });
    world.act(Action::Restart);
    world.run(secs(60));
    assert_eq!(world.labelled(0, "< 403 pttRegister").len(), 1);
    assert_eq!(world.status(0).cellular, Some(Auth::Mutual));
}

#[test]
fn clause_6_b_without_its_centre_the_server_falls_back_to_digest() {
    let scenario = Scenario { expires: secs(60), ..Scenario::default() };
    let mut world = World::registered(scenario, 1, [Setup::new(0).with_crypto_module()]);
    for (up, auth) in [(false, "digest"), (true, "mutual")] {
        world.clear();
        world.act(Action::AuthenticationCentre { up });
        world.run(secs(60));
        assert_eq!(Vec::from_iter(world[0].json().map(|event| event["auth"].clone())), [auth]);
    }
}

#[test]
fn require_mutual_sends_no_password_and_refuses_an_unauthenticated_server() {
    for authentication in [Authentication::Digest, Authentication::None] {
        let mut world =
            World::new(Scenario { authentication, ..Scenario::default() }, 1, [strict()]);
        world.run(secs(60));
        assert_eq!(
            world.count(0, json!({"reason": "server_not_authentic"})),
            world[0].events.len()
        );
        assert!(world.requests(REGISTER).len() > 3 && !has_sent(&world, "Authorization"));
    }
}

#[test]
fn clause_9_2_9_the_system_challenges_the_terminal() {
    with_each_loss(start, &CHALLENGE, |world| {
        world.act(Action::Challenge { user: user(0) });
        world.run(secs(3));
        assert_eq!(world.count_at_server(json!({"cmd": "challenge", "accepted": true})), 1);
        assert_eq!(world[0].events, []);
    });
}

#[test]
fn clause_9_2_9_a_centre_that_is_out_of_sequence_gets_432_and_recovers() {
    let out_of_sequence = || {
        let mut world = start();
        assert_eq!(challenge(&mut world, 500), 200);
        world.clear();
        world
    };
    let flow = [CHALLENGE[0], "> 432 pttSysAuth", CHALLENGE[0], CHALLENGE[1]];
    with_each_loss(out_of_sequence, &flow, |world| {
        world.act(Action::Challenge { user: user(0) });
        world.run(secs(3));
        assert_eq!(world.count_at_server(json!({"cmd": "challenge", "accepted": true})), 1);
    });

    let flow = [&MUTUAL[..2], &MUTUAL].concat();
    with_each_loss(out_of_sequence, &flow, |world| {
        world.restart(0);
        world.run(secs(4));
        world.expect(0, json!({"reason": "server_not_authentic"}));
        assert_eq!(world.status(0).cellular, Some(Auth::Mutual));
    });
}

#[test]
fn clause_9_2_9_a_false_challenge_gets_403_and_changes_nothing() {
    let mut world = start();
    let before = world[0].disk.clone();
    for fields in ["Rand=8d;SEQL=0005;TSAuthCode=000000", "Rand=8d;SEQL=0;TSAuthCode=1", "Rand=8d"]
    {
        let extension = format!("Ptt-Extension: pttSysAuth;{fields}");
        let answer = world.send_request("NOTIFY", &[&extension], b"").unwrap();
        let extension = answer.headers.extension();
        assert!(answer.status == 403 && extension.has("Cause") && !extension.has("MSAuthCode"));
    }
    assert_eq!((&world[0].disk, world.status(0).cellular), (&before, Some(Auth::Mutual)));
}

#[test]
fn the_sequence_wraps_and_steps_forward_by_half_its_range_at_most() {
    let mut world = start();
    let statuses = [16385, 16384, 16384, 16383, 32767, 0].map(|seql| challenge(&mut world, seql));
    assert_eq!(statuses, [432, 200, 432, 432, 200, 200]);
}

#[test]
fn a_replayed_challenge_is_refused_after_an_immediate_power_cut() {
    let mut world = start();
    world[0].setup.disk_delay = ms(300);
    assert_eq!(challenge(&mut world, 500), 200);
    restart_unregistered(&mut world);
    assert_eq!(challenge(&mut world, 500), 432);
}

#[test]
fn a_replayed_challenge_is_refused_after_the_crypto_module_is_reinserted() {
    let mut world = start();
    assert_eq!(challenge(&mut world, 500), 200);
    for (absent, status) in [(true, 500), (false, 432)] {
        world[0].crypto_module.as_ref().unwrap().set_absent(absent);
        assert_eq!(challenge(&mut world, 500), status);
    }
}

#[test]
fn a_disk_that_is_full_or_hangs_does_not_prevent_registration() {
    for (is_full, disk_delay) in [(true, ms(2)), (false, secs(3600))] {
        let mut world = switched_on(Setup { disk_delay, ..strict() });
        world[0].disk_is_full = is_full;
        world.run(secs(10));
        assert_eq!(world.status(0).cellular, Some(Auth::Mutual));
    }
}

#[test]
fn a_slow_crypto_module_registers() {
    let mut world = switched_on(Setup { crypto_delay: ms(2000), ..strict() });
    world.run(secs(5));
    assert_eq!(world.call_flow(0), MUTUAL);
    assert_eq!(world.status(0).cellular, Some(Auth::Mutual));
}

#[test]
fn a_crypto_module_fault_is_reported_and_no_speech_is_lost() {
    type SetFault = fn(&mut World, bool);
    let faults: [(SetFault, &str); 4] = [
        (
            |world, on| world[0].setup.crypto_delay = ms(if on { 7000 } else { 1 }),
            "no answer in 5 s",
        ),
        (|world, on| world[0].crypto_module.as_ref().unwrap().set_absent(on), "put the card back"),
        (|world, on| set_crypto_fault(world, on.then_some(CryptoFault::Fails)), "bus error"),
        (|world, on| set_crypto_fault(world, on.then_some(CryptoFault::Panics)), "panicked"),
    ];
    for (set_fault, words) in faults {
        let mut world = start();
        set_fault(&mut world, true);
        world.act(Action::Challenge { user: user(0) });
        world.talk(0, secs(6));
        world.run(secs(2));
        assert_eq!(world[1].lost_and_repeated(world[0].spoken / FRAME), (0, 0));
        assert_eq!(world.count_at_server(json!({"cmd": "challenge", "status": 500})), 1);
        world.expect_error("security", words);

        world.command(0, Engine::register).unwrap();
        world.run(secs(6));
        world.expect(0, json!({"event": "registration_failed", "reason": "crypto_module"}));
        set_fault(&mut world, false);
        world.run(secs(40));
        world.expect(0, json!({"event": "registered", "auth": "mutual"}));
        assert_eq!(world.count(0, json!({"event": "unregistered"})), 0);
    }
}

fn set_crypto_fault(world: &World, fault: Option<CryptoFault>) {
    world[0].crypto_module.as_ref().unwrap().set_fault(fault);
}
