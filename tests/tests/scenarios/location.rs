//! 9.2.8: reporting the position.

use std::time::Duration;

use epoc_engine::{CommandError, Engine, event::Network, io::Socket};
use epoc_sim::{Action, Scenario};
use epoc_tests::{Setup, World, ms, secs, user, with_each_loss};
use epoc_wire::{
    CallKind,
    location::{Position, Report},
};
use serde_json::json;

use crate::directory::reconfigure;

const RULE: [&str; 2] = ["< MESSAGE pttCfgUpdate", "> 200"];

/// A handset whose configuration asks for a report every `period` seconds, or for none.
fn start(period: u64) -> World {
    let scenario = Scenario { location_period: secs(period), ..Scenario::default() };
    World::registered(scenario, 1, [Setup::new(0).with_directory()])
}

fn here(speed: f64) -> Position {
    let mut position = Position::new(34.232443, 119.123133);
    (position.altitude, position.heading) = (Some(52.0), Some(270.0));
    (position.speed, position.accuracy) = (Some(speed), Some(8.0));
    position
}

fn set_position(world: &mut World, position: Position, age: Duration) -> Result<(), CommandError> {
    let wall = world.wall_time();
    world.command(0, |engine, now| engine.set_position(now, wall, position, wall - age))
}

fn rule(period: u32, duration: Option<u32>) -> Action {
    Action::LocationRule { user: user(0), period, duration, low_speed: None, high_speed: None }
}

fn reports(world: &World) -> Vec<Report> {
    let datagrams = world.datagrams.iter().filter(|datagram| datagram.socket == Socket::Location);
    datagrams.map(|datagram| Report::decode(&datagram.bytes, 0).unwrap().1).collect()
}

/// How many reports are sent in the next `seconds`.
fn count_in(world: &mut World, seconds: u64) -> usize {
    world.run(ms(1));
    let before = reports(world).len();
    world.run(secs(seconds));
    reports(world).len() - before
}

fn pull(world: &mut World) -> u16 {
    world.send_request("MESSAGE", &["Ptt-Extension: pttGgUpdate"], b"").unwrap().status
}

#[test]
fn clause_9_2_8_2_a_pull_is_answered_although_periodic_reports_are_off() {
    let flow = ["< MESSAGE pttGgUpdate", "> position", "> 200"];
    with_each_loss(
        || start(0),
        &flow,
        |world| {
            let taken = world.wall_time();
            set_position(world, here(3.0), secs(0)).unwrap();
            world.run(secs(5));
            world.act(Action::PullPosition { user: user(0) });
            world.run(secs(3));
            assert_eq!(reports(world), [Report::new(Some(here(3.0)), true, taken)]);
            let arrived = world.count_at_server(json!({"event": "position", "lon": 119.123133}));
            assert_eq!(arrived, usize::from(!world.has_lost("position")));
        },
    );
}

#[test]
fn clause_9_2_8_2_a_pull_with_nowhere_to_report_to_is_refused() {
    let start = || World::registered(Scenario::default(), 1, [Setup::new(0)]);
    with_each_loss(start, &["< MESSAGE pttGgUpdate", "> 480"], |world| {
        world.act(Action::PullPosition { user: user(0) });
        world.run(secs(3));
        assert_eq!(world.count_at_server(json!({"accepted": false, "status": 480})), 1);
    });
}

#[test]
fn clause_9_2_8_3_a_rule_holds_for_its_duration_and_then_the_configuration_does() {
    let mut world = start(10);
    set_position(&mut world, here(3.0), secs(0)).unwrap();
    world.act(rule(2, Some(21)));
    assert_eq!([20, 30].map(|seconds| count_in(&mut world, seconds)), [10, 3]);
    world.act(rule(0, Some(60)));
    assert_eq!([59, 30].map(|seconds| count_in(&mut world, seconds)), [0, 3]);
}

#[test]
fn clause_9_2_8_3_a_rule_is_set_and_cleared() {
    let flow = [&RULE[..], &["> position"], &RULE].concat();
    with_each_loss(
        || start(0),
        &flow,
        |world| {
            set_position(world, here(3.0), secs(0)).unwrap();
            for action in [rule(10, None), Action::ClearLocationRule { user: user(0) }] {
                world.act(action);
                world.run(secs(3));
            }
            world.run(secs(60));
            assert_eq!(reports(world).len(), 1);
        },
    );
}

#[test]
fn clause_9_2_8_3_a_rule_that_cannot_be_read_is_refused_and_the_old_one_holds() {
    let mut world = start(0);
    set_position(&mut world, here(3.0), secs(0)).unwrap();
    world.act(rule(5, None));
    world.run(secs(1));
    let body = b"<ePoCGgcfgMessage><reportingCycle>soon</reportingCycle></ePoCGgcfgMessage>";
    let answer = world.send_request("MESSAGE", &["Ptt-Extension: pttCfgUpdate;UpdType=0"], body);
    assert_eq!(answer.unwrap().status, 400);
    world.expect_error("location", "reportingCycle");
    assert_eq!(count_in(&mut world, 20), 4);
}

#[test]
fn clause_9_2_8_4_reports_follow_the_configured_period_from_the_first_fix() {
    let mut world = start(300);
    assert_eq!(count_in(&mut world, 1000), 0);
    set_position(&mut world, here(3.0), secs(0)).unwrap();
    world.run(secs(3599));
    assert_eq!(world.count_at_server(json!({"event": "position", "user": user(0)})), 12);
}

#[test]
fn the_speed_chooses_the_period() {
    let mut world = start(0);
    let (user, low_speed, high_speed) = (user(0), Some(20), Some(1));
    world.act(Action::LocationRule { user, period: 5, duration: None, low_speed, high_speed });
    for (speed, expected) in [(0.0, 2), (8.0, 40), (3.0, 8), (1.5, 2)] {
        set_position(&mut world, here(speed), secs(0)).unwrap();
        assert_eq!(count_in(&mut world, 40), expected, "at {speed} m/s");
    }
}

#[test]
fn no_fix_and_a_stale_fix_are_reported_as_invalid() {
    let mut world = start(0);
    let began = world.wall_time();
    assert_eq!(pull(&mut world), 200);
    set_position(&mut world, here(3.0), secs(50)).unwrap();
    for wait in [9, 2] {
        world.run(secs(wait));
        assert_eq!(pull(&mut world), 200);
    }
    let reported: Vec<_> =
        reports(&world).iter().map(|report| (report.valid, report.time)).collect();
    assert_eq!(reported, [(false, began), (true, began - secs(50)), (false, began - secs(50))]);
}

#[test]
fn an_impossible_fix_is_refused_and_the_last_one_holds() {
    let mut world = start(0);
    set_position(&mut world, here(3.0), secs(0)).unwrap();
    assert!(set_position(&mut world, Position::new(119.1, 34.2), secs(0)).is_err());
    pull(&mut world);
    assert_eq!(reports(&world)[0].position, Some(here(3.0)));
}

#[test]
fn an_emergency_call_sends_the_position_at_once() {
    for (kind, expected) in [(CallKind::Normal, 0), (CallKind::Emergency, 1)] {
        let mut world = start(0);
        set_position(&mut world, here(3.0), secs(0)).unwrap();
        world.command(0, |engine, now| engine.call(now, None, kind)).unwrap();
        assert_eq!(reports(&world).len(), expected);
    }
}

#[test]
fn without_the_permission_no_position_leaves() {
    let mut world = start(5);
    reconfigure(&mut world, |known| known.may_locate = Some(false));
    set_position(&mut world, here(3.0), secs(0)).unwrap();
    world.act(rule(1, None));
    world.run(secs(30));
    assert_eq!(world.count_at_server(json!({"cmd": "location_rule", "status": 403})), 1);
    assert_eq!((pull(&mut world), reports(&world)), (403, Vec::new()));
}

#[test]
fn reports_missed_offline_or_asleep_do_not_come_in_a_flood() {
    let mut world = start(10);
    set_position(&mut world, here(3.0), secs(0)).unwrap();
    world.command(0, |engine, now| engine.set_network(now, Network::None)).unwrap();
    assert_eq!(count_in(&mut world, 45), 0);
    world.clear();
    world.command(0, |engine, now| engine.set_network(now, Network::Wifi)).unwrap();
    world.run(secs(1));
    world.suspend(0, secs(600));
    world.run(secs(605));
    assert_eq!(reports(&world).len(), 2);

    world.command(0, Engine::close);
    assert_eq!(count_in(&mut world, 60), 0);
}

#[test]
fn a_location_server_may_have_a_name_and_one_with_no_address_is_reported_once() {
    for (name, arrived, errors) in [("gis.example", 3, 0), ("nowhere.example", 0, 1)] {
        let mut world = start(10);
        reconfigure(&mut world, |known| known.location_server.as_mut().unwrap().0 = name.into());
        set_position(&mut world, here(3.0), secs(0)).unwrap();
        world.run(secs(25));
        assert_eq!(world.count_at_server(json!({"event": "position"})), arrived);
        assert_eq!(world.count(0, json!({"event": "error", "part": "location"})), errors);
    }
}
