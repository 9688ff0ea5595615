//! The world in which a trial runs, and what is measured in it.

use std::time::Duration;

use epoc_engine::event::Bearer;
use epoc_sim::{Impairment, Scenario};
use serde_json::json;

use crate::{
    Setup, World, ms,
    speech::{FRAME, FRAME_TIME},
};

/// A row of the table.
pub struct Trial {
    /// What happens.
    pub situation: &'static str,
    /// The name and the upper limit of each measurement.
    pub limits: &'static [(&'static str, u64)],
    /// Runs it once.
    pub run: fn(u64) -> Vec<u64>,
}

pub(super) const ON_RADIO: &str = "ms until on the radio";
pub(super) const LOST: &str = "ms of speech lost";
pub(super) const REPEATED: &str = "ms repeated";

/// Handset 0 has both bearers.
pub(super) fn world(seed: u64) -> (World, fastrand::Rng) {
    let (world, rng) = world_of(seed, Setup::new(0).with_radio(), |_| {});
    assert_eq!(world.bearer(0), Some(Bearer::Cellular));
    (world, rng)
}

/// `first` is handset 0.
pub(super) fn world_of(
    seed: u64,
    first: Setup,
    change: impl FnOnce(&mut Scenario),
) -> (World, fastrand::Rng) {
    let network = Impairment { delay: ms(40), jitter: ms(20), ..Impairment::default() };
    let mut scenario = Scenario { network, ..Scenario::default() };
    (scenario.radio.setup, scenario.radio.signalling) = (ms(300), ms(300));
    change(&mut scenario);
    let mut world = World::registered(scenario, seed, [first, Setup::new(1)]);
    let mut rng = fastrand::Rng::with_seed(seed);
    // Start at a random point in the heartbeat's period.
    world.run(ms(rng.u64(0..30_000)));
    world.clear();
    (world, rng)
}

/// The milliseconds of `talker`'s speech that `listener` never received, and that it received twice.
pub(super) fn lost_and_repeated_ms(world: &World, talker: usize, listener: usize) -> [u64; 2] {
    let (lost, repeated) = world[listener].lost_and_repeated(world[talker].spoken / FRAME);
    [lost, repeated].map(|frames| millis(FRAME_TIME * frames as u32))
}

pub(super) fn on_radio(world: &World) -> Duration {
    world.expect(0, json!({"event": "bearer", "bearer": "radio"}))
}

pub(super) fn switches(world: &World) -> u64 {
    world.count(0, json!({"event": "bearer"})) as u64
}

pub(super) fn millis(time: Duration) -> u64 {
    time.as_millis() as u64
}
