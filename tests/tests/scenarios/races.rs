//! Rare races that chaos runs have found, step by step.

use std::net::Ipv4Addr;

use epoc_engine::{
    Engine,
    event::{Auth, Network},
    settings::BearerMode,
};
use epoc_sim::{Action, Bearer, Scenario};
use epoc_tests::{Path, Setup, Way, World, group, ms, other_group, secs, speech::FRAME, user};
use epoc_wire::{CallKind, radio::RadioEvent};
use serde_json::json;

use crate::{
    authentication::{rewrite, vector},
    common::{call, in_call, press, release, scenario, team},
};

const NAT: Ipv4Addr = Ipv4Addr::new(10, 9, 0, 1);

/// Registrations are refreshed every 5 s, long before a heartbeat or the end of a quiet call.
fn frequent_refreshes() -> Scenario {
    Scenario { expires: secs(10), inactive_time: secs(120), ..scenario() }
}

/// Lets time pass until handset 0 has one more datagram with this label.
#[track_caller]
fn await_next(world: &mut World, label: &str) {
    let before = world.labelled(0, label).len();
    assert!(world.run_until(secs(60), |it| it.labelled(0, label).len() > before), "no {label}");
}

/// Asserts that handset 0 is in no call that the server does not have.
#[track_caller]
fn assert_no_stale_call(world: &World) {
    let stale = world.status(0).call.filter(|call| world.server.call(call.group).is_none());
    assert_eq!(stale, None);
}

#[track_caller]
fn assert_is_heard(world: &mut World, talker: usize, listener: usize) {
    world.clear();
    world.talk(talker, secs(1));
    world.run(secs(1));
    world.assert_heard(talker, listener);
}

#[test]
fn a_refresh_that_finds_a_new_nat_mapping_checks_the_call() {
    let mut world = in_call(frequent_refreshes(), 2);
    world[0].nat = Some((NAT.into(), 100));
    world.filter(|datagram| datagram.handset != 0 || !datagram.label().starts_with("< BYE"));
    world.act(Action::Release { group: group() });
    await_next(&mut world, "< 200 pttRegister");
    world.run(secs(1));
    assert_no_stale_call(&world);
}

#[test]
fn a_call_that_a_restarted_server_has_forgotten_does_not_keep_us_busy() {
    let mut world = in_call(frequent_refreshes(), 1);
    // The refresh reaches the new server first, so it hides the restart.
    await_next(&mut world, "> REGISTER");
    world.act(Action::Restart);
    world.run(secs(1));
    world.act(Action::Call { group: other_group(), kind: CallKind::Normal });
    world.run(secs(1));
    assert_no_stale_call(&world);
}

#[test]
fn a_broadcast_that_became_an_emergency_while_we_were_away_lets_us_talk() {
    let mut world = team(scenario(), 2);
    world.act(Action::Call { group: group(), kind: CallKind::Broadcast });
    world.run(secs(1));
    world.filter(|datagram| datagram.handset != 0 || !datagram.label().starts_with("< INVITE"));
    world.act(Action::Call { group: group(), kind: CallKind::Emergency });
    world[0].ip = Ipv4Addr::new(10, 2, 0, 1).into();
    world.command(0, |engine, now| engine.set_network(now, Network::Wifi)).unwrap();
    world.run(secs(2));
    assert_eq!(world.status(0).call.unwrap().kind, CallKind::Emergency);
    assert_is_heard(&mut world, 0, 1);
}

#[test]
fn two_challenges_that_overlap_on_the_radio_do_not_leave_us_off_it() {
    let setup = Setup::new(0).with_radio().with(|it| it.bearer_mode = BearerMode::RadioOnly);
    let mut world = World::registered(scenario(), 1, [setup]);
    let challenge = |sequence| RadioEvent::Challenge(vector(sequence).challenge().clone());
    let confirmation = |sequence| RadioEvent::Registered {
        confirmation: Some(vector(sequence).confirmation().to_vec()),
    };
    // The first confirmation does not fit the second challenge, so we leave. The second comes late.
    for event in [challenge(5), challenge(6), confirmation(5), confirmation(6)] {
        world.command(0, |engine, now| engine.handle_radio(now, event));
        world.run(ms(20));
    }
    world.run(secs(5));
    assert!(world.server.is_registered(user(0), Bearer::Radio));
    assert_eq!(world.status(0).radio, Some(Auth::Mutual));
}

#[test]
fn a_proof_that_is_rejected_after_two_challenges_is_tried_again() {
    for (is_slow_at_first, restarts) in [(false, 1), (true, 1), (false, 2)] {
        let mut world = World::new(scenario(), 1, [Setup::new(0).with_crypto_module()]);
        if is_slow_at_first {
            world[0].setup.crypto_delay = secs(6);
            world.run(ms(5100));
            world.expect(0, json!({"reason": "crypto_module"}));
            world[0].setup.crypto_delay = ms(1);
        }
        for _ in 0..restarts {
            // The restarted server does not know its first challenge, and sends another.
            await_next(&mut world, "< 401");
            world.act(Action::Restart);
            await_next(&mut world, "< 401");
            world.filter(|datagram| rewrite(datagram, "MSAuthCode=", "MSAuthCode=01"));
            await_next(&mut world, "< 403");
            world.filter(|_| true);
        }
        world.run(secs(10));
        assert_eq!(world.status(0).cellular, Some(Auth::Mutual), "after {restarts} restarts");
    }
}

#[test]
fn two_terminals_behind_one_nat_are_told_apart_after_a_wrong_guess() {
    let mut world = World::new(scenario(), 1, (0..3).map(Setup::new));
    (world[0].nat, world[1].nat) = (Some((NAT.into(), 100)), Some((NAT.into(), 200)));
    world.run(secs(2));
    // Handset 1 answers an INVITE that the server has withdrawn. Its first RTP packet is then taken
    // for that of handset 0, whose own are lost.
    world.cut(0, &[Path::Rtp], Way::Up);
    world.act(Action::Call { group: group(), kind: CallKind::Normal });
    world.act(Action::Remove { group: group(), user: user(1) });
    world.run(secs(1));
    // The port pairs are used in turn, so its second call has the same one.
    for _ in 0..2 {
        _ = world.command(1, Engine::leave);
        world.run(secs(1));
        call(&mut world, 1, CallKind::Normal);
        world.run(secs(1));
    }
    assert_is_heard(&mut world, 1, 2);
}

#[test]
fn a_burst_that_begins_while_we_dial_on_the_radio_is_not_taken_for_the_last_one() {
    // Its radio has another group selected, so the call comes on cellular only.
    let listener = Setup::new(1).with_radio().with(|it| it.group = Some(other_group()));
    let mut world = World::registered(scenario(), 1, [Setup::new(0), listener]);
    world.talk(0, secs(1));
    world.run(secs(3));
    world.clear();
    press(&mut world, 0);
    world[1].is_link_down = true;
    world.command(1, |engine, now| engine.set_network(now, Network::None)).unwrap();
    world.run(ms(900));
    release(&mut world, 0);
    world.run(secs(2));
    world.assert_heard(0, 1);
}

#[test]
fn the_talk_limit_does_not_end_the_wait_for_the_last_report() {
    let mut world = in_call(Scenario { speak_time: secs(2), ..scenario() }, 2);
    press(&mut world, 0);
    world.run(ms(1700));
    world.cut(0, Path::MEDIA, Way::Up);
    world.run(ms(200));
    release(&mut world, 0);
    world.run(secs(5));
    world.expect(0, json!({"event": "spoken", "delivery": "incomplete"}));
}

#[test]
fn duplicates_that_hide_a_hole_from_the_reports_leave_the_burst_unconfirmed() {
    let mut world = in_call(scenario(), 2);
    world.link.impairment.duplication = 1.0;
    press(&mut world, 0);
    world.run(secs(1));
    world.cut_for(0, &[Path::Rtp], Way::Up, ms(180));
    world.run(secs(1));
    release(&mut world, 0);
    world.run(secs(3));
    assert_eq!(world[1].lost_and_repeated(world[0].spoken / FRAME).0, 8);
    world.expect(0, json!({"event": "spoken", "delivery": "unconfirmed"}));
}
