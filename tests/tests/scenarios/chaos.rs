//! Seeded runs on a hostile network, and proof that their checks bite.

use std::sync::Mutex;

use epoc_tests::{
    chaos::{Plan, Plant, Rule, sweep},
    secs,
};

fn freed_by(work: Box<dyn FnOnce()>) -> u64 {
    allocation_counter::measure(work).bytes_current.unsigned_abs()
}

#[test]
fn no_seed_breaks_a_rule() {
    let failures = Mutex::new(Vec::new());
    let figures = sweep(0..300, freed_by, |failure| failures.lock().unwrap().push(failure));
    if let Some(failure) = failures.into_inner().unwrap().first() {
        panic!("{failure:#}\nreplay it with: make chaos SEEDS={}", failure.seed);
    }
    // The rules would also hold in runs where nothing happens.
    assert!(figures.voice_packets > 30_000 && figures.messages > 300, "{figures:?}");
    assert!(figures.sealed_packets > 1000 && figures.ambient_packets > 300, "{figures:?}");
    assert!(figures.stuns > 100, "{figures:?}");
}

#[test]
fn rare_races_end_well() {
    let races = [
        (4208, "a NAT moves us, a BYE is lost, and a refresh is the first to notice"),
        (4660, "a refresh hides a restart, and the dead call keeps us busy"),
        (6468, "a broadcast becomes an emergency call while we cannot be reached"),
        (5105, "two challenges overlap on the radio"),
        (4221, "a server that has asked twice refuses the proof"),
        (1397, "it does so after our card has been slow"),
        (10958, "it does so twice, restarting each time"),
        (2076, "INVITEs cross between two terminals behind one NAT"),
    ];
    for (seed, race) in races {
        if let Err(failure) = Plan::new(seed).play(freed_by) {
            panic!("{race}: {failure:#}");
        }
    }
}

#[test]
fn a_quarter_of_an_hour_of_faults_breaks_none_either() {
    if let Err(failure) = Plan::new(1).lasting(secs(900)).play(freed_by) {
        panic!("{failure:#}");
    }
}

#[test]
fn each_planted_fault_breaks_its_rule() {
    let mut plants = vec![
        (Plant::IgnoresRevoke, Rule::Floor),
        (Plant::KeepsListening, Rule::Microphone),
        (Plant::ForgetsStun, Rule::Stun),
        (Plant::SkipsEncryption, Rule::Secrecy),
        (Plant::HidesFailure, Rule::Messages),
        (Plant::HidesCallEnd, Rule::CallEvents),
        (Plant::Hoards, Rule::Memory),
        (Plant::StopsRegistering, Rule::Registration),
        (Plant::StaysMute, Rule::Speech),
        (Plant::Lingers, Rule::Rest),
    ];
    plants.retain(|&(plant, rule)| {
        let mut failures = (0..300).filter_map(|it| Plan::new(it).with(plant).play(freed_by).err());
        !failures.any(|failure| failure.rule == rule)
    });
    assert_eq!(plants, [], "these were not caught");
}

#[test]
fn a_failure_replays_from_its_seed_and_shortens_to_its_cause() {
    let plan = || Plan::new(3).with(Plant::KeepsListening);
    let failure = plan().play(freed_by).unwrap_err();
    assert_eq!(plan().play(freed_by).unwrap_err(), failure);
    assert!(format!("{failure:#}").contains("> REGISTER"));
    assert!(failure.to_string().starts_with("seed 3 breaks the rule Microphone"));

    let shortened = plan().play_shortened(freed_by).unwrap_err();
    assert_eq!(shortened.rule, Rule::Microphone);
    assert!(shortened.story.len() < failure.story.len());
}
