//! Runs chaos tests: give `0..100000` for many seeds, or one seed to see its ladder diagram.

use std::{process::ExitCode, sync::OnceLock, time::Instant};

use epoc_tests::chaos::{Failure, Plan, Statistics, sweep};

fn main() -> ExitCode {
    let wanted = std::env::args().nth(1).unwrap_or_default();
    let start = Instant::now();
    let outcome = match wanted.split("..").map(str::parse).collect::<Vec<_>>()[..] {
        [Ok(seed)] => Plan::new(seed).run_and_shrink(freed_by),
        [Ok(first), Ok(end)] if first < end => {
            let first_failure = OnceLock::new();
            let statistics = sweep(first..end, freed_by, |failure| {
                println!("{failure}");
                first_failure.get_or_init(|| failure);
            });
            println!(
                "{} of {} seeds passed in {:.0?}",
                statistics.runs,
                end - first,
                start.elapsed()
            );
            first_failure.into_inner().map_or(Ok(statistics), Err)
        }
        _ => {
            eprintln!("give a range of seeds, such as 0..1000, or one seed to replay");
            return ExitCode::from(2);
        }
    };
    report(outcome)
}

fn report(outcome: Result<Statistics, Failure>) -> ExitCode {
    match outcome {
        Ok(statistics) => {
            println!("{statistics:#?}");
            ExitCode::SUCCESS
        }
        Err(failure) => {
            println!("\n{failure:#}\nreplay it with: make chaos SEEDS={}", failure.seed);
            ExitCode::FAILURE
        }
    }
}

fn freed_by(work: Box<dyn FnOnce()>) -> u64 {
    allocation_counter::measure(work).bytes_current.unsigned_abs()
}
