//! RFC 3261 in a call: races, re-INVITEs, routes, and unsupported requests.

use std::net::SocketAddr;

use epoc_engine::{
    Engine,
    event::Network,
    io::{PortPair, Socket},
};
use epoc_sim::Scenario;
use epoc_tests::{Script, Setup, World, group, ms, other_group, secs, user};
use epoc_wire::{
    CallKind, Cause,
    floor::{FloorMessage, FloorPacket, FloorProtocol},
    sip::{Method, Request},
};
use serde_json::json;

use crate::common::{call, scenario};

const INVITE: &str = "> INVITE pttCall";
const SDP: &str = "application/sdp";

fn calling() -> Script {
    let mut script = Script::idle();
    call(&mut script, 0, CallKind::Normal);
    script
}

fn re_invite(script: &mut Script) -> Request {
    script.request_in_call(Method::Invite).with_body(SDP, script.sdp())
}

/// A listener whose address has changed, and whose re-INVITE has no answer yet.
fn moving() -> Script {
    let mut script = Script::listening();
    script[0].ip = [10, 2, 0, 1].into();
    script.command(0, |engine, now| engine.set_network(now, Network::Wifi)).expect("it is open");
    script.run(ms(10));
    script
}

#[test]
fn giving_up_before_the_answer_sends_cancel() {
    for give_up in [Engine::hang_up, Engine::leave] {
        let mut script = calling();
        script.reply(Method::Invite, 100, |it| it);
        script.command(0, give_up).unwrap();
        script.reply(Method::Cancel, 200, |it| it);
        script.reply(Method::Invite, 487, |it| it);
        script.assert_becomes_idle();
        assert_eq!(script.call_flow(0), [INVITE, "< 100", "> CANCEL", "< 200", "< 487", "> ACK"]);
        assert_eq!(script.count(0, json!({"event": "call_failed", "status": 487})), 1);
    }
}

#[test]
fn cancel_waits_for_a_provisional_response() {
    let mut script = calling();
    script.command(0, Engine::hang_up).unwrap();
    script.reply(Method::Invite, 183, |it| it);
    assert_eq!(script.call_flow(0), [INVITE, "< 183", "> CANCEL"]);
    script.assert_becomes_idle();
}

#[test]
fn a_200_that_crosses_our_cancel_is_acknowledged_and_left() {
    for has_rung in [false, true] {
        let mut script = Script::idle();
        script.press();
        if has_rung {
            script.reply(Method::Invite, 100, |it| it);
        }
        script.command(0, Engine::hang_up).unwrap();
        script.accept("pttAccept");
        assert!(script.call_flow(0).ends_with(&["> ACK".into(), "> BYE pttExit".into()]));
        script.assert_becomes_idle();
        assert_eq!(script.count(0, json!({"event": "call_started"})), 0);
        assert!(script.labelled(0, "> voice").is_empty());
    }
}

#[test]
fn a_bye_that_overtakes_the_200_fails_the_call_and_nothing_is_said() {
    let mut script = Script::idle();
    script.press();
    let call_id = format!("Call-ID: {}", script.last_request(0, Method::Invite).headers.call_id());
    assert_eq!(script.send_request("BYE", &[&call_id], b"").unwrap().status, 200);
    script.expect(0, json!({"event": "call_failed"}));
    script.accept("pttAccept");
    script.assert_becomes_idle();
    assert_eq!(script.count(0, json!({"event": "call_started"})), 0);
    assert!(script.labelled(0, "> voice").is_empty());
}

#[test]
fn their_cancel_that_crosses_our_200_leaves_the_call_up() {
    let mut script = Script::idle();
    let invite = script.invite(group(), Script::CALL);
    script.send(&invite);
    let mut cancel = Request { method: Method::Cancel, body: Vec::new(), ..invite };
    cancel.headers.set("CSeq", format!("{} CANCEL", cancel.cseq()));
    assert_eq!(script.send(&cancel).status, 200);
    assert!(script.status(0).call.is_some());
}

#[test]
fn an_invite_with_no_final_answer_fails() {
    for has_rung in [false, true] {
        let mut script = calling();
        if has_rung {
            script.reply(Method::Invite, 180, |it| it);
        }
        script.run(secs(32));
        script.expect(0, json!({"event": "call_failed", "cause": Cause::TimerExpired}));
        script.assert_becomes_idle();
    }
}

#[test]
fn crossing_invites_end_in_one_call() {
    for ours_is_accepted in [false, true] {
        let mut script = Script::idle();
        script.press();
        assert_eq!(script.call_handset(group(), Script::CALL), 200);
        script.grant();
        if ours_is_accepted {
            script.accept("pttCall");
        } else {
            script.reply(Method::Invite, 486, |it| it);
        }
        assert_eq!(script.labelled(0, "> BYE pttExit").len(), usize::from(ours_is_accepted));
        script.run(ms(400));
        assert_eq!(script.count(0, json!({"event": "call_started"})), 1);
        assert_eq!(script.count(0, json!({"event": "call_failed"})), 0);
        assert!(script.labelled(0, "> voice").len() >= 19);
    }
}

#[test]
fn a_repeated_200_is_acknowledged_again() {
    let mut script = calling();
    for _ in 0..2 {
        script.accept("pttCall");
    }
    assert_eq!(script.call_flow(0), [INVITE, "< 200 pttCall", "> ACK", "< 200 pttCall", "> ACK"]);
    assert_eq!(script.count(0, json!({"event": "call_started"})), 1);
}

#[test]
fn our_lost_200_is_repeated_until_it_is_acknowledged() {
    let mut script = Script::idle();
    let invite = script.invite(group(), Script::CALL);
    let answer = script.send(&invite);
    script.inject(0, Socket::Sip, &invite.to_bytes());
    script.run(secs(2));
    let ack = script.ack(&invite, &answer);
    script.inject(0, Socket::Sip, &ack.to_bytes());
    let sent = script.labelled(0, "> 200").len();
    script.run(secs(20));
    assert!(sent >= 3 && script.labelled(0, "> 200").len() == sent);
    assert_eq!(script.count(0, json!({"event": "call_started"})), 1);
}

#[test]
fn a_200_that_is_never_acknowledged_ends_the_call() {
    let mut script = Script::idle();
    let (invite, start) = (script.invite(group(), "InactiveTime=600"), script.elapsed());
    script.send(&invite);
    script.assert_becomes_idle();
    assert_eq!(script.expect(0, json!({"event": "call_ended"})), start + secs(32));
    assert_eq!(script.labelled(0, "> BYE")[0].at, start + secs(32));
}

#[test]
fn an_invite_with_no_offer_gets_ours() {
    let mut script = Script::idle();
    let invite = Request { body: Vec::new(), ..script.invite(group(), Script::CALL) };
    let offer = script.send(&invite);
    let ack = script.ack(&invite, &offer).with_body(SDP, script.sdp());
    script.inject(0, Socket::Sip, &ack.to_bytes());
    script.send_voice(secs(1));
    assert_eq!(script[0].lost_and_repeated(50), (0, 0));
}

#[test]
fn their_re_invite_changes_the_codec_in_the_middle_of_a_burst() {
    let mut script = Script::registered(Setup::new(0).with(|settings| {
        settings.codecs.extend(Setup::new(0).with_codec("pcmu").settings.codecs);
    }));
    script.press();
    script.accept("pttAccept");
    script.run(secs(1));
    script.audio = "0".into();
    let invite = re_invite(&mut script);
    assert_eq!(script.send_and_ack(&invite).status, 200);
    script.run(secs(1));
    let voice = script.labelled(0, "> voice");
    let types: Vec<_> = voice.iter().filter_map(|it| Some(it.voice()?.payload_type)).collect();
    assert_eq!(types, [[8; 50], [0; 50]].concat());
    assert_eq!(script.count(0, json!({"event": "call_started"})), 1);
}

#[test]
fn a_re_invite_that_forbids_sending_takes_the_floor_away() {
    let mut script = Script::talking();
    script.audio = "8\r\na=sendonly".into();
    let invite = re_invite(&mut script);
    script.send_and_ack(&invite);
    script.expect(0, json!({"state": "revoked"}));
    assert!(!script[0].is_microphone_open());
}

#[test]
fn a_refused_re_invite_leaves_the_call_as_it_was() {
    let mut script = Script::listening();
    let (old, new) = (re_invite(&mut script), re_invite(&mut script));
    let new = new.with_body(SDP, script.sdp().replace("AVP 8", "AVP 18"));
    assert_eq!(script.send_and_ack(&new).status, 488);
    assert_eq!(script.send_and_ack(&old).status, 500);
    script.send_voice(secs(1));
    assert_eq!(script[0].lost_and_repeated(50), (0, 0));
}

#[test]
fn crossing_re_invites_get_491_and_ours_is_retried() {
    let mut script = moving();
    let theirs = re_invite(&mut script);
    assert_eq!(script.send_and_ack(&theirs).status, 491);
    script.reply(Method::Invite, 491, |it| it);
    assert!(script.run_until(secs(2), |world| world.labelled(0, INVITE).len() == 2));
    script.accept("pttCall");
    script.send_voice(secs(1));
    assert_eq!(script[0].lost_and_repeated(50), (0, 0));
    assert_eq!(script.count(0, json!({"event": "call_ended"})), 0);
}

#[test]
fn when_our_re_invite_is_refused_the_call_is_joined_anew() {
    for status in [481, 488, 501] {
        let mut script = moving();
        script.reply(Method::Invite, status, |it| it);
        assert_eq!(script.last_request(0, Method::Invite).headers.to_tag(), None);
        script.accept("pttCall");
        script.send_voice(secs(1));
        assert_eq!(script[0].lost_and_repeated(50), (0, 0));
        assert_eq!(script.count(0, json!({"event": "call_ended"})), 0);
    }
}

#[test]
fn requests_in_a_call_follow_its_record_route() {
    const ROUTES: &str = "<sip:a.example;lr>, <sip:b.example;lr>";
    let routes = |request: Request| request.headers.items("Route").collect::<Vec<_>>().join(", ");

    let mut script = calling();
    let sdp = script.sdp();
    script.reply(Method::Invite, 200, |it| {
        it.with("Record-Route", ROUTES).with_body(SDP, sdp.clone())
    });
    script.command(0, Engine::leave).unwrap();
    for method in [Method::Ack, Method::Bye] {
        assert_eq!(
            routes(script.last_request(0, method)),
            "<sip:b.example;lr>, <sip:a.example;lr>"
        );
    }

    let invite = script.invite(group(), Script::CALL).with("Record-Route", ROUTES);
    assert_eq!(script.send_and_ack(&invite).headers.items("Record-Route").count(), 2);
    script.command(0, Engine::leave).unwrap();
    assert_eq!(routes(script.last_request(0, Method::Bye)), ROUTES);
}

#[test]
fn a_bye_needs_no_to_tag() {
    let mut script = Script::talking();
    let bye =
        script.request_in_call(Method::Bye).with("To", format!("<sip:{}@a.example>", user(0)));
    assert_eq!(script.send(&bye.with("Ptt-Extension", "pttRelease; cause = 25H;")).status, 200);
    script.expect(0, json!({"event": "call_ended", "cause": 0x25}));
    script.assert_becomes_idle();
}

#[test]
fn a_hangup_that_is_unanswered_or_crosses_a_bye_ends_the_call_once() {
    for is_crossed in [false, true] {
        let mut script = Script::listening();
        script.command(0, Engine::hang_up).unwrap();
        if is_crossed {
            let bye = script.request_in_call(Method::Bye);
            assert_eq!(script.send(&bye).status, 200);
        }
        script.run(secs(4));
        assert_eq!(script.count(0, json!({"event": "call_ended"})), 1);
        script.assert_becomes_idle();
    }
}

#[test]
fn unsupported_requests_are_refused_and_disturb_no_call() {
    let mut script = Script::listening();
    let urgent = |script: &mut Script, more| {
        script.invite(other_group(), &format!("PrioAttribute=1;{more}"))
    };
    let g729 = script.sdp().replace("AVP 8", "AVP 18");
    let cases = [
        (script.request(Method::from_name("SUBSCRIBE"), group()), 405),
        (script.request_in_call(Method::from_name("INFO")), 405),
        (script.request(Method::Options, group()), 200),
        (script.request(Method::Bye, group()), 481),
        (script.request(Method::Cancel, group()), 481),
        (urgent(&mut script, "").with("To", "<sip:32820200@a.example>;tag=old"), 481),
        (urgent(&mut script, "").with_body(SDP, g729), 488),
        (urgent(&mut script, "CallType=7"), 488),
        (urgent(&mut script, "").with_body(SDP, "not SDP"), 400),
        (urgent(&mut script, "").with("Require", "100rel"), 420),
    ];
    for (request, status) in cases {
        let response = script.send(&request);
        assert_eq!(response.status, status, "{request:?}");
        assert!(status != 405 || response.headers.get("Allow").is_some());
    }
    assert_eq!(script.status(0).call.unwrap().group, group());
}

#[test]
fn an_answer_with_no_codec_of_ours_fails_the_call() {
    let mut script = Script::idle();
    script.press();
    script.audio = "18".into();
    script.accept("pttAccept");
    assert_eq!(script.call_flow(0), [INVITE, "< 200 pttAccept", "> ACK", "> BYE pttExit"]);
    script.expect(0, json!({"event": "call_failed", "status": 488}));
    script.assert_becomes_idle();
}

#[test]
fn unknown_senders_and_junk_are_dropped_unanswered_and_counted() {
    let mut script = Script::talking();
    let stranger = SocketAddr::from(([10, 9, 9, 9], 5060));
    let bye = script.request_in_call(Method::Bye).to_bytes();
    let idle =
        FloorProtocol::default().encode(&FloorPacket::new(1, FloorMessage::Idle)).unwrap().to_vec();
    let sockets =
        [Socket::Floor(PortPair::A), Socket::Rtp(PortPair::A), Socket::Floor(PortPair::B)];
    for (socket, bytes) in
        sockets.map(|socket| (socket, &idle)).into_iter().chain([(Socket::Sip, &bye)])
    {
        script.command(0, |engine, now| engine.handle_datagram(now, socket, stranger, bytes));
    }
    for socket in [Socket::Sip, Socket::Rtp(PortPair::A), Socket::Floor(PortPair::A)] {
        script.inject(0, socket, b"\x00\xFFjunk");
    }
    assert_eq!(script.status(0).dropped_datagrams, 7);
    assert!(script.labelled(0, ">").is_empty() && script[0].events.is_empty());
}

#[test]
fn an_inactive_call_is_left_just_after_its_timeout() {
    let mut script = Script::idle();
    script.call_handset(group(), "InactiveTime=5");
    script.run(secs(4));
    script.send_taken(user(1));
    script.send_voice(secs(10));
    script.send_floor(FloorMessage::Idle);
    let idle = script.elapsed();
    script.assert_becomes_idle();
    assert_eq!(script.expect(0, json!({"event": "call_ended"})), idle + secs(6));
    assert_eq!(script.labelled(0, "> BYE pttExit")[0].at, idle + secs(6));
}

#[test]
fn a_signed_invite_with_every_codec_is_under_1300_bytes() {
    let digest_algorithm = "SHA-256-sess".into();
    let scenario = Scenario { challenge_requests: true, digest_algorithm, ..scenario() };
    let codecs = epoc_audio::Codecs::new();
    let all = codecs.names().filter_map(|name| codecs.offer(name).ok()).collect();
    let mut world = World::registered(scenario, 1, [Setup::new(0).with(|it| it.codecs = all)]);
    world.command(0, |engine, now| engine.set_network(now, Network::Wifi)).unwrap();
    world.talk(0, secs(1));
    let sizes: Vec<_> =
        world.labelled(0, INVITE).iter().map(|datagram| datagram.bytes.len()).collect();
    assert!(sizes.len() == 2 && sizes[1] < 1300, "{sizes:?}");
}
