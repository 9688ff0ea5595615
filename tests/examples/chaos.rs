//! Runs chaos tests: give `0..100000` for many seeds, or one seed to see its ladder diagram.

use std::{collections::BTreeMap, ops::Range, process::ExitCode, sync::Mutex, time::Instant};

use epoc_tests::chaos::{Plan, sweep};

/// How many failures of each invariant are printed. The rest are only counted.
const SHOWN: usize = 10;

fn main() -> ExitCode {
    let wanted = std::env::args().nth(1).unwrap_or_default();
    let has_passed = match wanted.split("..").map(str::parse).collect::<Vec<_>>()[..] {
        [Ok(seed)] => replay(seed),
        [Ok(first), Ok(end)] if first < end => play(first..end),
        _ => {
            eprintln!("give a range of seeds, such as 0..1000, or one seed to replay");
            return ExitCode::from(2);
        }
    };
    if has_passed { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

fn replay(seed: u64) -> bool {
    let outcome = Plan::new(seed).run_and_shrink(freed_by);
    match &outcome {
        Ok(statistics) => println!("{statistics:#?}"),
        Err(failure) => println!("{failure:#}"),
    }
    outcome.is_ok()
}

/// Plays every seed, and then prints how many broke each invariant.
fn play(seeds: Range<u64>) -> bool {
    let (start, total) = (Instant::now(), seeds.end - seeds.start);
    let tally = Mutex::new(BTreeMap::<_, Vec<u64>>::new());
    let statistics = sweep(seeds, freed_by, |failure| {
        let mut tally = tally.lock().expect("nothing panics under the lock");
        let failed = tally.entry(failure.invariant).or_default();
        failed.push(failure.seed);
        if failed.len() <= SHOWN {
            println!("{failure}");
        }
    });
    println!("{statistics:#?}");
    println!("{} of {total} seeds passed in {:.0?}", statistics.runs, start.elapsed());
    for (invariant, mut failed) in tally.into_inner().expect("nothing panics under the lock") {
        failed.sort_unstable();
        let first = &failed[..failed.len().min(SHOWN)];
        println!("{invariant:?}: {} failed, first {first:?}", failed.len());
    }
    if statistics.runs < total {
        println!("replay one with: make chaos SEEDS=its_number");
    }
    statistics.runs == total
}

fn freed_by(work: Box<dyn FnOnce()>) -> u64 {
    allocation_counter::measure(work).bytes_current.unsigned_abs()
}
