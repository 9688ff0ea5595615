//! Signalling over a path whose round trip takes seconds, as by satellite.

use epoc_engine::Engine;
use epoc_sim::{Impairment, Scenario};
use epoc_tests::{World, ms, secs};
use epoc_wire::CallKind;
use serde_json::json;

use crate::common::{call, scenario, team};

fn path(round_trip: u64) -> Impairment {
    Impairment { delay: ms(round_trip / 2), jitter: ms(100), ..Impairment::default() }
}

#[track_caller]
fn assert_signalling_works(world: &mut World) {
    world.run(secs(600));
    assert_eq!(world[0].events, []);
    call(world, 0, CallKind::Normal);
    world.run(secs(15));
    world.command(0, Engine::hang_up).unwrap();
    world.run(secs(7));
    for index in [0, 1] {
        world.expect(index, json!({"event": "call_started"}));
        world.expect(index, json!({"event": "call_ended"}));
        assert_eq!(world.count(index, json!({"event": "registered"})), 0);
    }
    world.assert_becomes_idle();
}

#[test]
fn a_terminal_stays_registered_and_calls_with_a_round_trip_of_up_to_6_s() {
    for round_trip in [3000, 4500, 6000] {
        let mut world = team(Scenario { network: path(round_trip), ..scenario() }, 2);
        assert_signalling_works(&mut world);
    }
}

#[test]
fn a_path_that_becomes_slow_is_soon_measured() {
    for round_trip in [3000, 4500, 6000] {
        let mut world = team(scenario(), 2);
        world.link.impairment = path(round_trip);
        world.run(secs(60));
        world.clear();
        assert_signalling_works(&mut world);
    }
}
