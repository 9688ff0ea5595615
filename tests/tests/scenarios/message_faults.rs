//! Messages under partial faults: a server that has failed or forgotten us, and a switch of bearer.

use std::time::Duration;

use epoc_engine::event::Bearer;
use epoc_sim::{Action, Scenario};
use epoc_tests::{Direction, Script, Setup, World, ms, number, secs, user};
use epoc_wire::{Number, message::Content, radio::RadioEvent, sip::Method};
use serde_json::json;

use crate::message::{SENT, failed, nearby, results, send, sent, set_online, shown};

fn dispatcher() -> Number {
    number(328100)
}

fn answer(script: &mut Script, status: u16) {
    script.reply(Method::Message, status, |response| response);
}

/// Waits for the next attempt, and returns how long that took.
fn await_attempt(script: &mut Script) -> Duration {
    let attempts = |world: &World| world.requests(SENT[0]).len();
    let (start, before) = (script.elapsed(), attempts(script));
    assert!(script.run_until(secs(60), |world| attempts(world) > before));
    script.elapsed() - start
}

#[test]
fn a_message_that_meets_a_server_fault_is_sent_again_as_a_new_request() {
    for status in [408, 500, 503, 504] {
        let mut script = Script::idle();
        let id = send(&mut script, user(1), "north door").unwrap();
        answer(&mut script, status);
        await_attempt(&mut script);
        answer(&mut script, 200);
        script.run(secs(1));
        assert_eq!(results(&script), [sent(id, user(1))]);
        let [first, second] = &script.requests(SENT[0])[..] else { panic!("not two attempts") };
        assert_eq!(first.headers.call_id(), second.headers.call_id());
        assert_eq!((first.cseq(), second.cseq()), (1, 2));
    }
}

#[test]
fn a_message_that_always_meets_a_fault_fails_after_six_attempts() {
    let mut script = Script::idle();
    let id = send(&mut script, user(1), "north door").unwrap();
    for wait in [1, 2, 4, 8, 16] {
        answer(&mut script, 500);
        assert!(await_attempt(&mut script) >= secs(wait));
    }
    answer(&mut script, 500);
    script.run(secs(120));
    assert_eq!(results(&script), [failed(id, user(1), 500)]);
    assert_eq!(script.requests(SENT[0]).len(), 6);
}

#[test]
fn a_message_that_waits_for_a_retry_holds_up_only_its_own_recipient() {
    let mut script = Script::idle();
    let [first, second, other] =
        [user(1), user(1), user(2)].map(|to| send(&mut script, to, "x").unwrap());
    answer(&mut script, 500);
    for _ in 0..3 {
        script.run(ms(1100));
        answer(&mut script, 200);
    }
    assert_eq!(
        results(&script),
        [sent(other, user(2)), sent(first, user(1)), sent(second, user(1))]
    );
}

#[test]
fn a_message_that_cellular_fails_or_ignores_goes_on_by_radio() {
    for (status, limit) in [(Some(503), secs(2)), (None, secs(35))] {
        let mut script = Script::registered(Setup::new(0).with_radio());
        let id = send(&mut script, dispatcher(), "north door").unwrap();
        status.inspect(|&status| answer(&mut script, status));
        script.run(limit);
        assert_eq!(results(&script), [sent(id, dispatcher())]);
        assert_eq!(script.count_at_server(json!({"event": "message", "bearer": "radio"})), 1);
    }
}

#[test]
fn a_refusal_by_a_server_that_knows_us_is_final() {
    for status in [403, 404] {
        let mut script = Script::idle();
        let id = send(&mut script, user(1), "x").unwrap();
        answer(&mut script, status);
        script.run(ms(10));
        assert_eq!(results(&script), [failed(id, user(1), status)]);
        script.run(secs(60));
        assert_eq!(script.requests(SENT[0]).len(), 1);
    }
}

#[test]
fn a_refusal_is_not_final_if_we_have_registered_since_the_message_left() {
    let mut script = Script::idle();
    send(&mut script, user(1), "x").unwrap();
    script.run(ms(10));
    script.command(0, epoc_engine::Engine::register).unwrap();
    script.run(ms(100));
    answer(&mut script, 403);
    await_attempt(&mut script);
    assert!(results(&script).is_empty());
}

#[test]
fn a_refusal_that_asks_us_to_register_is_obeyed_although_heartbeats_are_answered() {
    for (status, extension) in [(481, "pttMessage"), (403, "pttMessage;Cause=26")] {
        let mut script = Script::idle();
        let id = send(&mut script, user(1), "x").unwrap();
        script.reply(Method::Message, status, |it| it.with("Ptt-Extension", extension));
        await_attempt(&mut script);
        script.expect(0, json!({"event": "registered"}));
        answer(&mut script, 200);
        assert_eq!(results(&script), [sent(id, user(1))]);
    }
}

#[test]
fn a_server_that_forgets_us_at_every_message_does_not_hold_it_for_ever() {
    let mut world = World::registered(nearby(), 1, [Setup::new(0)]);
    let id = send(&mut world, dispatcher(), "x").unwrap();
    for attempt in 1..=6 {
        assert!(world.run_until(secs(60), |world| world.requests(SENT[0]).len() == attempt));
        world.act(Action::Restart);
    }
    world.run(secs(120));
    assert_eq!(results(&world), [failed(id, dispatcher(), 403)]);
}

#[test]
fn a_new_attempt_that_a_proxy_passes_on_unchanged_is_shown_once() {
    let mut script = Script::idle();
    send(&mut script, user(1), "x").unwrap();
    answer(&mut script, 408);
    await_attempt(&mut script);
    let mut world = World::registered(Scenario::default(), 1, [Setup::new(0)]);
    for request in script.requests(SENT[0]) {
        let headers = ["From", "Call-ID", "CSeq", "Content-Type"]
            .map(|name| format!("{name}: {}", request.headers.get(name).unwrap()));
        let headers = headers.each_ref().map(String::as_str);
        assert_eq!(world.send_request("MESSAGE", &headers, &request.body).unwrap().status, 200);
    }
    assert_eq!(shown(&world, 0), ["x"]);
}

/// Handset 0 has both bearers, and handset 1 only cellular.
fn pair() -> World {
    World::registered(nearby(), 1, [Setup::new(0).with_radio(), Setup::new(1)])
}

fn dispatcher_says_ok(world: &mut World) {
    world.act(Action::Text { to: user(0), text: "OK".into() });
}

#[test]
fn a_second_ok_is_shown_across_a_switch_either_way() {
    for is_reported in [true, false] {
        let mut world = pair();
        dispatcher_says_ok(&mut world);
        world.run(secs(2));
        match is_reported {
            true => set_online(&mut world, false),
            false => world[0].is_link_down = true,
        }
        dispatcher_says_ok(&mut world);
        world.run(secs(8));
        assert_eq!((shown(&world, 0).len(), world.bearer(0)), (2, Some(Bearer::Radio)));

        set_online(&mut world, true);
        assert!(world.run_until(secs(20), |world| world.bearer(0) == Some(Bearer::Cellular)));
        dispatcher_says_ok(&mut world);
        world.run(secs(1));
        assert_eq!(shown(&world, 0).len(), 3);
    }
}

#[test]
fn our_own_second_ok_is_delivered_across_a_switch_and_a_resend_is_not() {
    let mut world = pair();
    send(&mut world, user(1), "OK").unwrap();
    world.run(secs(1));
    set_online(&mut world, false);
    send(&mut world, user(1), "OK").unwrap();
    world.run(secs(5));
    assert_eq!(shown(&world, 1), ["OK", "OK"]);

    let mut world = pair();
    world.filter(|datagram| (datagram.handset, datagram.direction) != (0, Direction::Down));
    let id = send(&mut world, user(1), "OK").unwrap();
    world.run(secs(10));
    assert_eq!((results(&world), shown(&world, 1)), (vec![sent(id, user(1))], vec!["OK".into()]));
}

#[test]
fn a_copy_by_radio_is_not_shown_however_slow_the_radio_is() {
    // Either our answer was lost, or the network sends everything on both bearers.
    for (is_uplink_down, delay) in [(true, 1), (true, 50), (false, 1), (false, 50)] {
        let mut world = pair();
        world.filter(move |datagram| !is_uplink_down || datagram.direction == Direction::Down);
        world.send_request("MESSAGE", &["Content-Type: text/plain;charset=UTF-8"], b"OK");
        world.run(secs(delay));
        let copy = RadioEvent::Message {
            from: dispatcher(),
            group: None,
            content: Content::Text("OK".into()),
        };
        world.command(0, |engine, now| engine.handle_radio(now, copy));
        world.run(secs(10));
        assert_eq!(shown(&world, 0), ["OK"]);
    }
}

#[test]
fn a_copy_is_not_shown_if_only_our_answers_were_lost_and_then_the_link() {
    let mut world = pair();
    world.filter(|datagram| datagram.label() != "> 200 pttMessage");
    dispatcher_says_ok(&mut world);
    world.run(ms(200));
    set_online(&mut world, false);
    world.run(secs(30));
    assert_eq!(world.count_at_server(json!({"cmd": "text", "bearer": "radio"})), 1);
    assert_eq!(shown(&world, 0), ["OK"]);
}

#[test]
fn a_copy_that_waited_for_cellular_to_return_is_not_shown() {
    let mut world = pair();
    world[0].is_link_down = true;
    dispatcher_says_ok(&mut world);
    world.run(secs(25));
    set_online(&mut world, true);
    world.run(secs(4));
    let late = world.labelled(0, "< MESSAGE")[0].bytes.clone();
    world.inject(0, epoc_engine::io::Socket::Sip, &late);
    assert!(world.call_flow(0).contains(&"> 200 pttMessage".into()));
    assert_eq!(shown(&world, 0), ["OK"]);
}
