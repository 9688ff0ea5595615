//! 9.2.7: ambient listening.

use std::time::Duration;

use epoc_engine::{Engine, settings::Encrypt};
use epoc_sim::{Action, Scenario};
use epoc_tests::{Setup, World, group, ms, number, secs, speech::FRAME, user, with_each_loss};
use epoc_wire::CallKind;
use serde_json::json;

const REFUSED: [&str; 3] = ["< INVITE pttCall", "> 403", "< ACK"];

fn with_ambient_allowed() -> Setup {
    Setup::new(0).with(|settings| settings.allow_ambient_listening = true)
}

fn start(setup: Setup) -> World {
    World::registered(Scenario::default(), 1, [setup, Setup::new(1)])
}

fn listen(world: &mut World) {
    world.act(Action::AmbientListen { user: user(0) });
    world.run(secs(2));
}

/// A world in which the dispatcher is listening to handset 0.
fn in_ambient_call() -> World {
    let mut world = start(with_ambient_allowed().with_crypto_module());
    listen(&mut world);
    assert!(world[0].is_microphone_open());
    world
}

/// How many voice packets handset 0 has sent since the record was cleared.
pub(crate) fn voice_sent(world: &World) -> usize {
    world
        .datagrams
        .iter()
        .filter(|datagram| datagram.handset == 0 && datagram.label() == "> voice")
        .count()
}

#[track_caller]
fn assert_ambient_call_ended(world: &mut World) {
    world.expect(0, json!({"event": "call_ended", "group": "328100"}));
    world.clear();
    world.run(secs(60));
    assert!(!world[0].is_microphone_open() && voice_sent(world) == 0);
}

#[test]
fn clause_9_2_7_the_dispatcher_listens_and_the_terminal_makes_no_sound() {
    let flow =
        ["< INVITE pttCall", "> 200 pttCall", "< ACK", "> voice", "< BYE pttRelease", "> 200"];
    with_each_loss(
        || start(with_ambient_allowed()),
        &flow,
        |world| {
            listen(world);
            assert!(world.status(0).microphone_open && voice_sent(world) > 50);
            world.act(Action::Release { group: user(0) });
            world.run(secs(2));
            let events = Vec::from_iter(world[0].json().map(|event| event["event"].clone()));
            assert_eq!(events, ["call_started", "call_ended"]);
            world.expect(0, json!({"kind": "ambient", "group": "328100", "direction": "incoming"}));
            assert!(world[0].tones.is_empty() && world[0].audible_time == Duration::ZERO);
            assert!(!world[0].is_microphone_open() && world[1].events.is_empty());
        },
    );
}

#[test]
fn clause_9_2_7_it_is_refused_unless_the_integrator_allows_it() {
    with_each_loss(
        || start(Setup::new(0)),
        &REFUSED,
        |world| {
            listen(world);
            world.expect_error("security", "allow_ambient_listening");
            assert_eq!((world[0].events.len(), world[0].spoken), (1, 0));
        },
    );
}

#[test]
fn the_standards_own_example_is_answered_send_only() {
    let mut world = start(with_ambient_allowed());
    let extension = "Ptt-Extension: pttCall; CallType=15; PrioAttribute=0; e2ee=0; Priority=2; \
                     CallerMDN=328100; OnlineCallID=\r\n 123456; Name=xxx; CallAttribute=xx";
    let sdp = "v=0\r\no=ePoCServer 1 1 IN IP4 10.0.0.1\r\ns=Session SDP\r\nc=IN IP4 10.0.0.1\r\n\
               t=0 0\r\nm=audio 49170 RTP/AVP 96\r\na=recvonly\r\n";
    let headers = [extension, "Content-Type: application/sdp"];
    let answer = world.send_request("INVITE", &headers, sdp.as_bytes()).unwrap();
    assert_eq!((answer.status, answer.headers.extension().integer("CallType")), (200, Some(15)));
    assert!(String::from_utf8_lossy(&answer.body).contains("a=sendonly"));

    // No ACK arrives, so the caller's address is not confirmed and the microphone stays closed.
    world.run(secs(40));
    assert_eq!(world[0].spoken, 0);
    assert_ambient_call_ended(&mut world);
}

#[test]
fn it_has_no_talk_limit() {
    let mut world = in_ambient_call();
    world.run(secs(118));
    assert!(world[0].is_microphone_open() && world[0].spoken / FRAME > 5990);
    assert!(world[0].tones.is_empty() && world[0].events.len() == 1);
}

#[test]
fn it_yields_to_any_other_call() {
    for talker in [0, 1] {
        let mut world = in_ambient_call();
        world.talk(talker, secs(1));
        world.run(secs(2));
        let frames = world[talker].spoken / FRAME;
        assert_eq!((frames, world[1 - talker].lost_and_repeated(frames)), (50, (0, 0)));
        assert!(world[1].heard.len() <= frames, "the group has heard the ambient audio");
        assert_ambient_call_ended(&mut world);
    }
}

#[test]
fn it_does_not_displace_a_call_and_the_app_is_told() {
    let mut world = start(with_ambient_allowed());
    world.act(Action::Call { group: group(), kind: CallKind::Normal });
    world.run(secs(1));
    listen(&mut world);
    assert!(world.call_flow(0).contains(&"> 486".into()) && world[0].spoken == 0);
    assert_eq!(world.status(0).call.unwrap().group, group());
    world.expect_error("security", "asked to listen");
}

#[test]
fn the_user_can_end_it() {
    for end in [Engine::leave, Engine::hang_up] {
        let mut world = in_ambient_call();
        world.command(0, end).unwrap();
        world.run(ms(100));
        assert_ambient_call_ended(&mut world);
    }
}

#[test]
fn it_ends_with_a_stun_or_with_the_server_and_does_not_come_back() {
    for action in [Action::Stun { user: user(0) }, Action::Restart] {
        let mut world = in_ambient_call();
        world.act(action);
        world.run(secs(35));
        assert!(world[0].tones.is_empty());
        assert_ambient_call_ended(&mut world);
    }
}

#[test]
fn an_unencrypted_call_is_refused_if_the_settings_require_encryption() {
    let keyed = with_ambient_allowed().with_traffic_key(number(328100), &"5a".repeat(16));
    for setup in [keyed.clone(), keyed.with(|settings| settings.encrypt = Encrypt::All)] {
        let mut world = start(setup);
        listen(&mut world);
        assert_eq!(world.call_flow(0), REFUSED);
        world.expect_error("security", "in clear");
    }
}
