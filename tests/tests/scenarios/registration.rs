//! 9.2.1 and 9.2.2: registration and the heartbeat.

use std::time::Duration;

use epoc_engine::{Engine, event::Network, settings::Password};
use epoc_sim::{Action, Authentication, Bearer, Scenario};
use epoc_tests::{Direction, Script, Setup, World, group, ms, number, secs, user, with_each_loss};
use epoc_wire::{
    Cause,
    radio::{RadioCommand, RadioEvent},
    sip::{Credentials, Message, Method, Response},
};
use serde_json::json;

use crate::common::{scenario, team};

const REGISTER: &str = "> REGISTER pttRegister";
const CHALLENGE: &str = "< 401 pttRegister";
const OK: &str = "< 200 pttRegister";
const DEREGISTER: &str = "> REGISTER pttKickOff";

fn switch_on(setup: Setup) -> impl Fn() -> World {
    move || World::new(scenario(), 1, [setup.clone()])
}

fn is_registered(world: &World) -> bool {
    world.server.is_registered(user(0), Bearer::Cellular)
}

fn digest(parameters: &'static str) -> impl Fn(Response) -> Response {
    move |response| response.with("WWW-Authenticate", format!("Digest realm=\"a\", {parameters}"))
}

/// Answers `count` REGISTERs with this status, and returns the wait before each next REGISTER.
fn retries(status: u16, count: usize, complete: impl Fn(Response) -> Response) -> Vec<Duration> {
    let mut script = Script::switched_on(Setup::new(0));
    let wait = |_| {
        script.reply(Method::Register, status, &complete);
        let (start, before) = (script.elapsed(), script.labelled(0, REGISTER).len());
        assert!(script.run_until(secs(700), |world| world.labelled(0, REGISTER).len() > before));
        script.elapsed() - start
    };
    (0..count).map(wait).collect()
}

#[test]
fn clause_9_2_1_1_1_registration_by_digest() {
    with_each_loss(switch_on(Setup::new(0)), &[REGISTER, CHALLENGE, REGISTER, OK], |world| {
        world.run(secs(2));
        assert_eq!(
            world.count(0, json!({"event": "registered", "auth": "digest", "name": "Alpha"})),
            1
        );
        assert!(is_registered(world));
        let register = world.last_request(0, Method::Register);
        let extension = register.headers.extension();
        assert_eq!(register.headers.expires(), Some(secs(3600)));
        assert_eq!(extension.number("AttachGrp"), Some(group()));
        assert!(["UEID", "Version", "IMSI", "SecDev"].iter().all(|name| extension.has(name)));
    });
}

#[test]
fn clause_9_2_1_1_1_mutual_registration() {
    let start = switch_on(Setup::new(0).with_crypto_module());
    with_each_loss(start, &[REGISTER, CHALLENGE, REGISTER, OK], |world| {
        world.run(secs(2));
        assert_eq!(world.count(0, json!({"event": "registered", "auth": "mutual"})), 1);
        assert!(is_registered(world));
    });
}

#[test]
fn clause_9_2_1_1_1_registration_with_no_authentication() {
    let open = || Scenario { authentication: Authentication::None, ..scenario() };
    with_each_loss(
        || World::new(open(), 1, [Setup::new(0)]),
        &[REGISTER, OK],
        |world| {
            world.run(secs(2));
            assert_eq!(world.count(0, json!({"event": "registered", "auth": "none"})), 1);
        },
    );
}

#[test]
fn clause_9_2_1_1_2_a_wrong_password_is_not_tried_again() {
    let wrong = Setup::new(0).with(|settings| settings.password = Some(Password("guess".into())));
    let flow = [REGISTER, CHALLENGE, REGISTER, "< 403 pttRegister"];
    with_each_loss(switch_on(wrong), &flow, |world| {
        world.run(secs(600));
        assert_eq!(world.count(0, json!({"event": "registration_failed"})), 1);
        world.expect(0, json!({"reason": "credentials"}));
    });
}

#[test]
fn clause_9_2_1_1_2_a_repeated_401_is_a_refusal_unless_it_is_stale_or_the_first_new_nonce() {
    let mut script = Script::switched_on(Setup::new(0));
    script.reply(Method::Register, 401, digest("nonce=\"1\""));
    script.reply(Method::Register, 401, digest("nonce=\"2\", stale=true"));
    script.reply(Method::Register, 401, digest("nonce=\"3\""));
    assert!(script[0].events.is_empty());
    script.reply(Method::Register, 401, digest("nonce=\"4\""));
    script.expect(0, json!({"event": "registration_failed", "reason": "credentials"}));
    script.run(secs(3600));
    assert_eq!(script.labelled(0, REGISTER).len(), 4);
}

#[test]
fn clause_9_2_1_1_3_an_unknown_user_is_not_tried_again() {
    let stranger = Setup::new(0).with(|settings| settings.number = number(32820299));
    with_each_loss(switch_on(stranger), &[REGISTER, "< 404 pttRegister"], |world| {
        world.run(secs(600));
        assert_eq!(world.count(0, json!({"reason": "unknown_user"})), 1);
    });
}

#[test]
fn clause_9_2_1_2_1_deregistration() {
    with_each_loss(
        || team(scenario(), 1),
        &[DEREGISTER, CHALLENGE, DEREGISTER, OK],
        |world| {
            world.command(0, Engine::close);
            world.run(secs(2));
            assert!(world.command(0, |engine, _| engine.is_closed()) && !is_registered(world));
            assert_eq!(world.last_request(0, Method::Register).headers.expires(), Some(secs(0)));
        },
    );
}

#[test]
fn clause_9_2_1_2_2_a_refused_deregistration_still_closes() {
    let flow = [DEREGISTER, CHALLENGE, DEREGISTER, "< 403 pttKickOff"];
    with_each_loss(
        || team(scenario(), 1),
        &flow,
        |world| {
            world.filter(|datagram| {
                if let Some(Message::Request(request)) = datagram.sip() {
                    let text = String::from_utf8_lossy(&request.to_bytes()).into_owned();
                    datagram.bytes = text.replace("cnonce=\"", "cnonce=\"0").into();
                }
                true
            });
            world.command(0, Engine::close);
            world.run(secs(2));
            assert!(world.command(0, |engine, _| engine.is_closed()) && is_registered(world));
        },
    );
}

#[test]
fn clause_9_2_1_2_3_a_kicked_off_terminal_stays_unregistered() {
    with_each_loss(
        || team(scenario(), 1),
        &["< PUBLISH pttKickOff", "> 200"],
        |world| {
            world.act(Action::KickOff { user: user(0), cause: 0xA8 });
            world.run(secs(600));
            assert_eq!(world.count(0, json!({"event": "unregistered", "cause": 0xA8})), 1);
            assert!(!is_registered(world) && !world.is_in_service(0));
        },
    );
}

#[test]
fn clause_9_2_1_2_3_told_to_register_again() {
    let flow = ["< PUBLISH pttKickOff", "> 200", REGISTER, CHALLENGE, REGISTER, OK];
    with_each_loss(
        || team(scenario(), 1),
        &flow,
        |world| {
            world.act(Action::KickOff { user: user(0), cause: 0x1A });
            world.run(secs(3));
            assert_eq!(world.count(0, json!({"event": "registered"})), 1);
            assert!(is_registered(world) && world.is_in_service(0));
        },
    );
}

#[test]
fn clause_9_2_2_heartbeat() {
    with_each_loss(
        || team(scenario(), 1),
        &[],
        |world| {
            world.run(secs(35));
            let labels: Vec<_> = world.datagrams.iter().map(|datagram| datagram.label()).collect();
            assert!(
                labels.ends_with(&["> OPTIONS pttHeartBeat".into(), "< 200 pttHeartBeat".into()])
            );
            assert!(labels.len() == 2 || world.has_lost("pttHeartBeat"));
            assert!(world.last_request(0, Method::Options).headers.extension().has("IMSI"));
            assert_eq!(world[0].events, []);
        },
    );
}

#[test]
fn the_heartbeat_starts_at_once_and_keeps_the_shorter_period() {
    for (lifetime, period) in [(10, 10), (120, 30)] {
        let scenario = Scenario { heartbeat: secs(lifetime), ..scenario() };
        let mut world = World::new(scenario, 1, [Setup::new(0)]);
        world.run(secs(3 * period));
        let registered = world.expect(0, json!({"event": "registered"}));
        let heartbeats: Vec<_> =
            world.labelled(0, "> OPTIONS").iter().map(|it| it.at - registered).collect();
        assert_eq!((heartbeats[0], heartbeats[2] - heartbeats[1]), (secs(0), secs(period)));
        assert!((secs(period) / 2..=secs(period)).contains(&heartbeats[1]));
    }
}

#[test]
fn terminals_switched_on_together_do_not_return_to_a_restarted_server_together() {
    let mut world = team(scenario(), 10);
    world.act(Action::Restart);
    let mut registers_in_a_second = |_| {
        let before = world.server.registers_received();
        world.run(secs(1));
        world.server.registers_received() - before
    };
    let counts: Vec<_> = (0..31).map(&mut registers_in_a_second).collect();
    assert!(counts.iter().all(|&count| count <= 8), "{counts:?}");
    assert!((0..10).all(|index| world.server.is_registered(user(index), Bearer::Cellular)));
}

#[test]
fn an_idle_terminal_wakes_only_for_its_heartbeat() {
    let mut world = team(scenario(), 2);
    world.talk(0, secs(1));
    world.assert_becomes_idle();
    world.run(secs(60));
    for _ in 0..20 {
        world.clear();
        let sleep = world.command(0, |engine, now| engine.poll_timeout().map(|due| due - now));
        world.run(sleep.unwrap() + ms(100));
        assert_eq!(world.labelled(0, "> OPTIONS").len(), 1);
        assert_eq!(world.labelled(0, ">").len(), 1);
    }
}

#[test]
fn every_digest_algorithm_registers() {
    for algorithm in ["MD5", "MD5-sess", "SHA-256", "SHA-256-sess"] {
        let scenario = Scenario { digest_algorithm: algorithm.into(), ..scenario() };
        let mut world = World::new(scenario, 1, [Setup::new(0)]);
        world.run(secs(1));
        world.expect(0, json!({"event": "registered", "auth": "digest"}));
        let credentials = Credentials::all_in(&world.last_request(0, Method::Register));
        assert_eq!(credentials[0].challenge.algorithm.name(), algorithm);
    }
}

#[test]
fn a_plain_challenge_is_digest_with_any_protection() {
    for offer in ["nonce=\"1\"", "nonce=\"1\", qop=\"auth\"", "nonce=\"1\", qop=\"auth-int\""] {
        let mut script = Script::switched_on(Setup::new(0));
        script.reply(Method::Register, 407, |it| {
            it.with("Proxy-Authenticate", "Digest realm=\"b\", nonce=\"2\"")
        });
        script.reply(Method::Register, 401, digest(offer));
        let signed = script.last_request(0, Method::Register);
        let credentials = Credentials::all_in(&signed);
        assert!(
            credentials.len() == 2 && credentials.iter().all(|it| it.verify(&signed, "secret"))
        );
        script.reply(Method::Register, 200, |it| it);
        script.expect(0, json!({"event": "registered", "auth": "digest"}));
    }
}

#[test]
fn a_challenge_of_type_0_asks_only_for_the_imsi() {
    let mut script = Script::switched_on(Setup::new(0));
    script.reply(Method::Register, 401, |it| it.with("Ptt-Extension", "pttRegister;AuthType=0"));
    assert!(script.last_request(0, Method::Register).headers.extension().has("IMSI"));
    script.reply(Method::Register, 200, |it| it);
    script.expect(0, json!({"event": "registered", "auth": "none"}));
}

#[test]
fn a_challenged_heartbeat_is_signed() {
    let mut script = Script::switched_on(Setup::new(0));
    script.reply(Method::Register, 200, |it| it);
    script.reply(Method::Options, 401, digest("nonce=\"1\""));
    let signed = script.last_request(0, Method::Options);
    assert!(Credentials::all_in(&signed)[0].verify(&signed, "secret"));
    script.reply(Method::Options, 200, |it| it);
    script.run(secs(20));
    assert_eq!(script.labelled(0, REGISTER).len(), 1);
}

#[test]
fn the_registration_is_refreshed_with_no_event_before_the_granted_expiry() {
    for expires in [4, 60, 3600] {
        let mut world = team(Scenario { expires: secs(expires), ..scenario() }, 1);
        assert!(!world.run_until(secs(3 * expires), |world| !is_registered(world)));
        assert_eq!(world[0].events, []);
        assert!((3..=7).contains(&world.labelled(0, OK).len()));
    }
}

#[test]
fn a_failing_server_is_retried_for_ever_with_a_capped_back_off() {
    let waits = retries(503, 12, |it| it);
    for (wait, longest) in waits.iter().zip([1, 2, 4, 8, 16, 30, 30, 30, 30, 30, 30, 30]) {
        assert!((secs(longest) / 2..=secs(longest)).contains(wait), "{waits:?}");
    }
    assert_ne!(waits[10], waits[11]);
}

#[test]
fn retry_after_is_obeyed_for_up_to_five_minutes() {
    for (asked, kept) in [(20_u64, 20), (4_000_000_000, 300)] {
        let wait = retries(503, 1, |it| it.with("Retry-After", asked))[0];
        assert!((secs(kept)..=secs(kept + 1)).contains(&wait), "{wait:?}");
    }
}

#[test]
fn a_403_before_credentials_is_tried_again_after_minutes() {
    assert!((secs(150)..=secs(300)).contains(&retries(403, 1, |it| it)[0]));
}

#[test]
fn an_account_that_has_registered_is_retried_slowly_for_ever() {
    for (status, restarts) in [(401, false), (403, false), (404, false), (404, true)] {
        let mut world = team(scenario(), 1);
        world.filter(move |datagram| {
            let text = String::from_utf8_lossy(&datagram.bytes).into_owned();
            if datagram.label() == OK {
                let challenge = "WWW-Authenticate: Digest realm=\"r\", nonce=\"1\"";
                let head = format!("SIP/2.0 {status} No\r\n{challenge}");
                datagram.bytes = text.replace("SIP/2.0 200 OK", &head).into();
            }
            true
        });
        match restarts {
            true => world.restart(0),
            false => world.command(0, Engine::register).unwrap(),
        }
        world.run(secs(3600));
        let rejections = world[0].times_of(&json!({"event": "registration_failed"}));
        let waits = Vec::from_iter(rejections.windows(2).map(|pair| pair[1] - pair[0]));
        assert!((15..30).contains(&waits.len()), "{status}: {waits:?}");
        assert!((secs(5)..secs(11)).contains(&waits[0]) && waits[10] >= secs(150), "{waits:?}");

        world.filter(|_| true);
        world.command(0, |engine, now| engine.set_network(now, Network::Wifi)).unwrap();
        assert!(world.run_until(ms(200), |world| world.is_in_service(0)));
    }
}

#[test]
fn a_radio_that_has_registered_is_tried_again_after_a_rejection() {
    let mut world = World::registered(scenario(), 1, [Setup::new(0).with_radio()]);
    for cause in [None, Some(Cause::IllegalUser)] {
        world.command(0, |engine, now| engine.handle_radio(now, RadioEvent::Unregistered(cause)));
    }
    world.expect(0, json!({"bearer": "radio", "reason": "unknown_user"}));
    world.run(secs(30));
    let is_register = |(_, it): &&(_, RadioCommand)| matches!(it, RadioCommand::Register { .. });
    let (retried, _) = world[0].radio_commands.iter().find(is_register).unwrap();
    assert!(*retried > secs(5) && world.is_in_service(0));
}

#[test]
fn endless_stale_challenges_draw_at_most_ten_registers_in_3_s() {
    let mut script = Script::switched_on(Setup::new(0));
    for _ in 0..25 {
        let before = script.datagrams.len();
        script.reply(Method::Register, 401, digest("nonce=\"1\", stale=true"));
        assert!(script.run_until(secs(31), |world| world.datagrams.len() > before + 1));
    }
    let times = Vec::from_iter(script.labelled(0, REGISTER).iter().map(|it| it.at));
    assert!(times.len() > 10 && times.windows(11).all(|it| it[10] - it[0] > secs(3)), "{times:?}");
}

#[test]
fn a_423_raises_the_period() {
    let mut script = Script::switched_on(Setup::new(0));
    script.reply(Method::Register, 423, |it| it.with("Min-Expires", 7200));
    assert_eq!(script.last_request(0, Method::Register).headers.expires(), Some(secs(7200)));
    script.reply(Method::Register, 200, |it| it);
    assert!(script.is_in_service(0));
}

#[test]
fn an_unreachable_server_is_reported_and_retried_for_ever() {
    let mut world = switch_on(Setup::new(0))();
    world[0].is_link_down = true;
    world.run(secs(600));
    assert!(world.expect(0, json!({"reason": "unreachable"})) <= secs(6));
    world[0].is_link_down = false;
    assert!(world.run_until(secs(6), |world| world.is_in_service(0)));
}

#[test]
fn a_server_that_always_forgets_us_is_not_flooded() {
    for (from, to) in [("SIP/2.0 200", "SIP/2.0 403"), ("rport=5060", "rport=5061")] {
        let mut world = team(scenario(), 1);
        world.filter(move |datagram| {
            if datagram.direction == Direction::Down && datagram.is_background() {
                datagram.bytes = String::from_utf8_lossy(&datagram.bytes).replace(from, to).into();
            }
            true
        });
        world.run(secs(120));
        assert!((3..20).contains(&world.labelled(0, OK).len()));
    }
}
