//! 9.2.6: short messages, status messages and the outbox.

use epoc_engine::{CommandError, Engine, MAX_OUTBOX, MAX_TEXT, event::Network};
use epoc_sim::{Action, Impairment, Scenario};
use epoc_tests::{Direction, Setup, World, group, ms, number, secs, user, with_each_loss};
use epoc_wire::{Number, message::Content};
use serde_json::{Value, json};

use crate::directory::reconfigure;

pub(crate) const SENT: [&str; 3] = ["> MESSAGE pttMessage", "< 183 pttMessage", "< 200 pttMessage"];
const TEXT: &str = "撤离 now 🚒";
const UNICODE: &str = "Content-Type: text/plain;charset=UNICODE-16";

/// Has handset 0 send a text, and returns its id.
pub(crate) fn send(world: &mut World, to: Number, text: &str) -> Result<u64, CommandError> {
    world.command(0, |engine, now| engine.send(now, to, Content::Text(text.into())))
}

/// The texts that a handset has shown, in order.
pub(crate) fn shown(world: &World, index: usize) -> Vec<String> {
    world[index].json().filter_map(|event| Some(event["text"].as_str()?.into())).collect()
}

/// The default scenario, with 1 ms each way.
pub(crate) fn nearby() -> Scenario {
    Scenario {
        network: Impairment { delay: ms(1), ..Impairment::default() },
        ..Scenario::default()
    }
}

fn start() -> World {
    World::registered(nearby(), 1, (0..3).map(|index| Setup::new(index).with_directory()))
}

pub(crate) fn set_online(world: &mut World, online: bool) {
    world[0].is_link_down = !online;
    let network = if online { Network::Mobile4G } else { Network::None };
    world.command(0, |engine, now| engine.set_network(now, network)).unwrap();
}

/// Handset 0's `message_sent` and `message_failed` events.
pub(crate) fn results(world: &World) -> Vec<Value> {
    let is_result = |name: &Value| name == "message_sent" || name == "message_failed";
    world[0].json().filter(|event| is_result(&event["event"])).collect()
}

pub(crate) fn sent(id: u64, to: Number) -> Value {
    json!({"event": "message_sent", "id": id, "to": to})
}

pub(crate) fn failed(id: u64, to: Number, status: u16) -> Value {
    json!({"event": "message_failed", "id": id, "to": to, "status": status})
}

/// Handset 1 is stunned, so it refuses every message.
fn start_with_refuser() -> World {
    let setups = [Setup::new(0), Setup::new(1).with_crypto_module(), Setup::new(2)];
    let mut world = World::registered(Scenario::default(), 1, setups);
    world.act(Action::Stun { user: user(1) });
    world.run(secs(1));
    world.clear();
    world
}

#[test]
fn clause_9_2_6_1_1_a_text_to_a_person() {
    with_each_loss(start, &SENT, |world| {
        let id = send(world, user(1), TEXT).unwrap();
        world.run(secs(6));
        assert_eq!(results(world), [sent(id, user(1))]);
        let message =
            json!({"event": "message", "from": user(0), "text": TEXT, "encrypted": false});
        assert_eq!(Vec::from_iter(world[1].json()), [message]);
        assert_eq!(world[2].events, []);
    });
}

#[test]
fn clause_9_2_6_1_2_the_server_or_the_recipient_refuses_a_text() {
    for (to, status) in [(number(32820299), 404), (user(5), 480), (user(1), 403)] {
        let refusal = format!("< {status} pttMessage");
        with_each_loss(start_with_refuser, &[SENT[0], SENT[1], &refusal], |world| {
            let id = send(world, to, TEXT).unwrap();
            world.run(secs(6));
            assert_eq!(results(world), [failed(id, to, status)]);
            assert_eq!(world[1].events, []);
        });
    }
}

#[test]
fn clause_9_2_6_2_1_a_text_to_a_group() {
    with_each_loss(start, &SENT, |world| {
        let id = send(world, group(), TEXT).unwrap();
        world.run(secs(6));
        assert_eq!(results(world), [sent(id, group())]);
        let message = json!({"from": user(0), "group": group(), "text": TEXT});
        assert_eq!([0, 1, 2].map(|index| world.count(index, message.clone())), [0, 1, 1]);
    });
}

#[test]
fn clause_9_2_6_2_2_the_server_or_one_member_refuses_a_text_to_a_group() {
    let unknown = number(32820977);
    with_each_loss(start, &[SENT[0], SENT[1], "< 404 pttMessage"], |world| {
        let id = send(world, unknown, TEXT).unwrap();
        world.run(secs(6));
        assert_eq!(results(world), [failed(id, unknown, 404)]);
    });
    with_each_loss(start_with_refuser, &SENT, |world| {
        let id = send(world, group(), TEXT).unwrap();
        world.run(secs(6));
        assert_eq!(results(world), [sent(id, group())]);
        assert_eq!([1, 2].map(|index| shown(world, index).len()), [0, 1]);
        assert!(world.call_flow(1).contains(&"> 403 pttMessage".into()));
    });
}

#[test]
fn clause_9_2_6_3_a_status_comes_with_its_configured_text() {
    for (to, code, meaning) in [(user(1), 3, Some("Need help")), (group(), 65535, None)] {
        with_each_loss(start, &SENT, |world| {
            world.command(0, |engine, now| engine.send(now, to, Content::Status(code))).unwrap();
            world.run(secs(6));
            assert_eq!(world.requests(SENT[0])[0].body, code.to_string().as_bytes());
            assert_eq!(world.count(1, json!({"code": code, "meaning": meaning})), 1);
        });
    }
}

#[test]
fn a_number_is_a_group_by_its_last_digits_or_by_the_directory() {
    let mut world = start();
    reconfigure(&mut world, |known| drop(known.groups.insert(number(16070000), "".into())));
    for (digits, kind) in [(32820201, 0), (32820955, 1), (16070000, 1), (16070001, 0), (110, 0)] {
        world.clear();
        send(&mut world, number(digits), TEXT).unwrap();
        world.run(secs(1));
        let extension = world.requests(SENT[0])[0].headers.extension();
        assert_eq!(extension.integer("MessageType"), Some(kind), "{digits}");
    }
}

#[test]
fn messages_written_offline_outlive_a_restart_and_go_in_order() {
    let mut world = start();
    set_online(&mut world, false);
    let ids = ["one", "two", "two"].map(|text| send(&mut world, user(1), text).unwrap());
    world.run(secs(600));
    assert_eq!((world.status(0).outbox, results(&world).len()), (3, 0));

    world[0].is_link_down = false;
    world.restart(0);
    let later = send(&mut world, user(1), "three").unwrap();
    world.run(secs(2));
    assert_eq!(shown(&world, 1), ["one", "two", "two", "three"]);
    assert_eq!(results(&world), [ids[0], ids[1], ids[2], later].map(|id| sent(id, user(1))));
    assert!(!ids.contains(&later) && world[0].disk.outbox.messages.is_empty());
}

#[test]
fn a_message_sent_during_an_unreported_outage_is_delivered_after_it() {
    for before_heartbeat in [1, 15, 28] {
        let mut world = start();
        world.run(secs(29 - before_heartbeat));
        world[0].is_link_down = true;
        let id = send(&mut world, user(1), TEXT).unwrap();
        world.run(secs(300));
        world[0].is_link_down = false;
        world.run(secs(60));
        assert_eq!(results(&world), [sent(id, user(1))]);
        assert_eq!(shown(&world, 1), [TEXT]);
    }
}

#[test]
fn a_message_whose_confirmation_was_lost_is_shown_once() {
    let mut world = start();
    world.filter(|datagram| (datagram.handset, datagram.direction) != (0, Direction::Down));
    let id = send(&mut world, user(1), TEXT).unwrap();
    world.run(secs(1));
    world.filter(|_| true);
    world.restart(0);
    world.run(secs(2));
    assert_eq!((results(&world), shown(&world, 1)), (vec![sent(id, user(1))], vec![TEXT.into()]));
}

#[test]
fn a_message_that_a_live_server_ignores_fails_and_lets_the_next_go() {
    let mut world = start();
    world.filter(|datagram| datagram.label() != SENT[0] || datagram.bytes.ends_with(b"\0b"));
    let [first, second] = ["a", "b"].map(|text| send(&mut world, user(1), text).unwrap());
    world.run(secs(40));
    let unanswered = json!({"event": "message_failed", "id": first, "to": user(1)});
    assert_eq!(results(&world), [unanswered, sent(second, user(1))]);
}

#[test]
fn a_server_that_has_forgotten_us_gets_every_message_once_we_are_back() {
    let mut world = start();
    world.act(Action::Restart);
    let to = number(328100);
    let ids = ["a", "b", "c"].map(|text| send(&mut world, to, text).unwrap());
    world.run(secs(5));
    assert_eq!(results(&world), ids.map(|id| sent(id, to)));
    assert_eq!(world.count_at_server(json!({"event": "message"})), 3);
}

#[test]
fn on_a_bad_network_each_message_has_one_result_and_is_shown_once_in_order() {
    for seed in 0..6 {
        let network = Impairment { loss: 0.2, duplication: 0.2, delay: ms(40), jitter: ms(200) };
        let scenario = Scenario { network, ..Scenario::default() };
        let mut world = World::registered(scenario, seed, [Setup::new(0), Setup::new(1)]);
        let ids: Vec<_> = (10..30).map(|n| send(&mut world, user(1), &n.to_string())).collect();
        world.run(secs(600));
        let (results, shown) = (results(&world), shown(&world, 1));
        assert_eq!(Vec::from_iter(results.iter().map(|it| Ok(it["id"].as_u64().unwrap()))), ids);
        assert!(shown.is_sorted_by(|a, b| a < b), "{shown:?}");
        for (n, result) in (10..).zip(results) {
            assert!(result["event"] == "message_failed" || shown.contains(&n.to_string()));
        }
    }
}

#[test]
fn a_full_outbox_refuses_the_next_message_and_loses_none() {
    let mut world = start();
    set_online(&mut world, false);
    let texts: Vec<_> = (0..MAX_OUTBOX).map(|n| n.to_string()).collect();
    for text in &texts {
        send(&mut world, user(1), text).unwrap();
    }
    assert_eq!(send(&mut world, user(1), "more"), Err(CommandError::OutboxFull(MAX_OUTBOX)));
    set_online(&mut world, true);
    world.run(secs(5));
    assert_eq!(shown(&world, 1), texts);
}

#[test]
fn closing_keeps_what_has_not_been_sent() {
    let mut world = start();
    let id = send(&mut world, user(1), "one").unwrap();
    send(&mut world, user(1), "two").unwrap();
    world.command(0, Engine::close);
    world.run(secs(2));
    world.restart(0);
    world.run(secs(2));
    assert_eq!(shown(&world, 1), ["one", "two"]);
    assert_eq!(results(&world), [sent(id, user(1)), sent(id + 1, user(1))]);
}

#[test]
fn the_longest_text_fits_one_ethernet_frame_with_credentials_and_encryption() {
    let digest_algorithm = "SHA-256-sess".into();
    let scenario = Scenario { challenge_requests: true, digest_algorithm, ..Scenario::default() };
    let setups = [0, 1].map(|index| Setup::new(index).with_traffic_key(group(), &"5a".repeat(16)));
    let mut world = World::registered(scenario, 1, setups);
    let longest = "撤".repeat(MAX_TEXT - 2) + "🚒";
    let refusal = send(&mut world, group(), &format!("{longest}!")).unwrap_err();
    assert!(refusal.to_string().contains(&format!("the limit is {MAX_TEXT}")));
    assert_eq!(send(&mut world, group(), ""), Err(CommandError::EmptyText));

    send(&mut world, group(), &longest).unwrap();
    world.run(secs(1));
    assert_eq!(shown(&world, 1), [longest]);
    assert_eq!(world.requests(SENT[0]).len(), 2);
    let largest = world.datagrams.iter().map(|datagram| datagram.bytes.len()).max();
    assert!(largest <= Some(1500 - 20 - 8), "{largest:?}");
}

#[test]
fn a_message_that_the_server_resends_is_shown_once() {
    let mut world = start();
    let same = ["From: <sip:32820201@10.0.0.1>;tag=a", "Call-ID: one", UNICODE];
    for headers in [&same[..], &same, &[same[0], UNICODE]] {
        assert_eq!(world.send_request("MESSAGE", headers, b"e6R0").unwrap().status, 200);
    }
    assert_eq!(shown(&world, 0), ["收到", "收到"]);
}

#[test]
fn messages_with_the_headers_of_the_standards_examples_are_told_apart() {
    for via in ["Via: SIP/2.0/UDP 10.0.0.1", "Via: SIP/2.0/UDP 10.0.0.1;branch=z9hG4bKxxxx"] {
        let mut world = start();
        let headers = [
            via,
            "From: <32820900@10.0.0.1>;tag=xxxx",
            "To: <sip: 32820200@10.0.0.1>;",
            "Call-ID: 1c6Tk89fTiPrdv57F8",
            "Ptt-Extension: PTTMESSAGE; messagetype = 1;\r\n e2ee=0;CallerMDN=32820201;",
            UNICODE,
        ];
        for body in [&b"\0H\0i"[..], b"H\0o\0", b"Hello"] {
            assert_eq!(world.send_request("MESSAGE", &headers, body).unwrap().status, 200);
        }
        assert_eq!(shown(&world, 0), ["Hi", "Ho", "Hello"]);
        assert_eq!(world.count(0, json!({"from": user(1), "group": group()})), 3);
    }
}

#[test]
fn a_message_that_cannot_be_read_is_refused_and_reported() {
    let mut world = start();
    for (content_type, body, status) in [
        (UNICODE, &b"\xD8\xD8\xD8\xD8"[..], 400),
        ("Content-Type: application/status", b"help", 400),
        ("Content-Type: image/jpeg", b"\xFF\xD8", 415),
    ] {
        world.clear();
        assert_eq!(world.send_request("MESSAGE", &[content_type], body).unwrap().status, status);
        world.expect_error("message", "from 328100 cannot be read");
        assert_eq!(world[0].events.len(), 1);
    }
}
