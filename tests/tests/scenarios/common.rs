//! Shared fixtures for the tests of registration, calls and the floor.

use epoc_engine::Engine;
use epoc_sim::{Impairment, Scenario};
use epoc_tests::{Setup, World, ms, secs};
use epoc_wire::CallKind;

/// Makes a test of each of these functions for each floor protocol.
macro_rules! under_each_protocol {
    ($($scenario:ident,)*) => {
        under_each_protocol!(tbcp, Tbcp: $($scenario)*);
        under_each_protocol!(mcptt, Mcptt: $($scenario)*);
    };
    ($module:ident, $protocol:ident: $($scenario:ident)*) => {
        mod $module {$(
            #[test]
            fn $scenario() {
                super::$scenario(epoc_wire::floor::FloorProtocol::$protocol);
            }
        )*}
    };
}
pub(crate) use under_each_protocol;

/// The default scenario, with a delay of 20 ms each way.
pub(crate) fn scenario() -> Scenario {
    Scenario {
        network: Impairment { delay: ms(20), ..Impairment::default() },
        ..Scenario::default()
    }
}

/// This many registered handsets.
pub(crate) fn team(scenario: Scenario, size: usize) -> World {
    World::registered(scenario, 1, (0..size).map(Setup::new))
}

/// This many handsets in a call in which nobody talks, with the record cleared.
pub(crate) fn in_call(scenario: Scenario, size: usize) -> World {
    let mut world = team(scenario, size);
    call(&mut world, size - 1, CallKind::Normal);
    world.run(secs(2));
    world.clear();
    world
}

pub(crate) fn call(world: &mut World, index: usize, kind: CallKind) {
    let result = world.command(index, |engine, now| engine.call(now, None, kind));
    result.expect("the call can be made");
}

pub(crate) fn press(world: &mut World, index: usize) {
    world.command(index, Engine::press).expect("the press is accepted");
}

pub(crate) fn release(world: &mut World, index: usize) {
    world.command(index, Engine::release).expect("the terminal is open");
}
