//! Prints the table of `docs/dual-mode.md`. Arguments: the number of seeds, and text that selects rows.

use std::process::ExitCode;

use epoc_tests::fallback::trials;

fn main() -> ExitCode {
    let Ok(seeds @ 1..) = std::env::args().nth(1).map_or(Ok(1000), |seeds| seeds.parse::<u64>())
    else {
        eprintln!("give the number of seeds, such as 1000");
        return ExitCode::from(2);
    };
    let mut all_met = true;
    let wanted = std::env::args().nth(2).unwrap_or_default();
    for trial in trials().filter(|trial| trial.situation.contains(&wanted)) {
        println!("{}", trial.situation);
        let runs: Vec<_> = (0..seeds).map(trial.run).collect();
        for (column, &(name, limit)) in trial.limits.iter().enumerate() {
            let mut values: Vec<_> = runs.iter().map(|run| run[column]).zip(0..seeds).collect();
            values.sort_unstable();
            let ((median, _), (worst, seed)) = (values[values.len() / 2], values[values.len() - 1]);
            let missed = values.iter().filter(|(value, _)| *value > limit).count();
            let verdict =
                if missed == 0 { String::new() } else { format!(", MISSED by {missed} seeds") };
            println!(
                "  {name}: median {median}, worst {worst} (seed {seed}), limit {limit}{verdict}"
            );
            all_met &= missed == 0;
        }
    }
    if all_met { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
