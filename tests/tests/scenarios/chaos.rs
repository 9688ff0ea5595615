//! Seeded runs on a hostile network, and tests that their invariant checks can fail.

use std::sync::Mutex;

use epoc_tests::{
    chaos::{Failure, InjectedFault, Invariant, Plan, sweep},
    secs,
};

fn freed_by(work: Box<dyn FnOnce()>) -> u64 {
    allocation_counter::measure(work).bytes_current.unsigned_abs()
}

#[test]
fn no_seed_breaks_an_invariant() {
    let failures = Mutex::new(Vec::new());
    let statistics = sweep(0..300, freed_by, |failure| failures.lock().unwrap().push(failure));
    if let Some(failure) = failures.into_inner().unwrap().first() {
        panic!("{failure:#}\nreplay it with: make chaos SEEDS={}", failure.seed);
    }
    // The invariants would also hold in runs where nothing happens, so check the coverage.
    assert!(statistics.voice_packets > 30_000 && statistics.messages > 300, "{statistics:?}");
    assert!(
        statistics.encrypted_packets > 1000 && statistics.ambient_packets > 300,
        "{statistics:?}"
    );
    assert!(statistics.stuns > 100, "{statistics:?}");
    assert!(statistics.played_frames > 20_000 && statistics.counted_words > 0, "{statistics:?}");
    assert!(
        statistics.confirmed_bursts > 300 && statistics.incomplete_bursts > 30,
        "{statistics:?}"
    );
}

#[test]
fn fifteen_minutes_of_faults_break_no_invariant() {
    if let Err(failure) = Plan::new(1).lasting(secs(900)).run(freed_by) {
        panic!("{failure:#}");
    }
}

#[test]
fn each_injected_fault_breaks_its_invariant() {
    let mut faults = vec![
        (InjectedFault::IgnoresRevoke, Invariant::Floor),
        (InjectedFault::KeepsMicrophoneOpen, Invariant::Microphone),
        (InjectedFault::ForgetsStun, Invariant::Stun),
        (InjectedFault::SkipsEncryption, Invariant::Confidentiality),
        (InjectedFault::HidesLoss, Invariant::Words),
        (InjectedFault::HidesWarning, Invariant::Words),
        (InjectedFault::ConfirmsBlindly, Invariant::Confirmation),
        (InjectedFault::HidesVerdict, Invariant::Verdict),
        (InjectedFault::SkipsOutbox, Invariant::Storage),
        (InjectedFault::ForgetsFailedWrite, Invariant::Storage),
        (InjectedFault::RepeatsMessage, Invariant::Messages),
        (InjectedFault::HidesFailure, Invariant::Messages),
        (InjectedFault::HidesCallEnd, Invariant::CallEvents),
        (InjectedFault::LeaksMemory, Invariant::Memory),
        (InjectedFault::StopsRegistering, Invariant::Registration),
        (InjectedFault::PlaysNothing, Invariant::Speech),
        (InjectedFault::IgnoresBye, Invariant::Idle),
    ];
    faults.retain(|&(fault, invariant)| {
        let mut failures =
            (0..300).filter_map(|it| Plan::new(it).with_fault(fault).run(freed_by).err());
        !failures.any(|failure| failure.invariant == invariant)
    });
    assert_eq!(faults, [], "these were not caught");
}

#[test]
fn a_failure_replays_from_its_seed_and_shrinks() {
    let plan = |seed| Plan::new(seed).with_fault(InjectedFault::KeepsMicrophoneOpen);
    // The steps of the recovery are no part of the plan.
    let steps =
        |it: &Failure| it.diagram.split("* ServerDown").next().unwrap().matches("| * ").count();
    let mut failures = (0..300).filter_map(|seed| plan(seed).run(freed_by).err());
    let failure = failures.find(|failure| steps(failure) > 5).unwrap();
    let seed = failure.seed;
    assert_eq!(plan(seed).run(freed_by).unwrap_err(), failure);
    assert!(format!("{failure:#}").contains("> REGISTER"));
    assert!(
        failure.to_string().starts_with(&format!("seed {seed} breaks the invariant Microphone"))
    );

    let shrunk = plan(seed).run_and_shrink(freed_by).unwrap_err();
    assert_eq!(shrunk.invariant, Invariant::Microphone);
    assert!(steps(&shrunk) < steps(&failure));
}
