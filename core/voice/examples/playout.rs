//! Prints playout's delay and losses over seeded network traces, in virtual time.
//!
//! `cargo run --release -p epoc-voice --example playout`
#![allow(clippy::unwrap_used)]

#[path = "../tests/pipeline/link.rs"]
mod link;
#[path = "../tests/pipeline/trace.rs"]
mod trace;

use trace::{Network, clipped, delay, late_percent};

const SEEDS: u64 = 100;
/// One stream of 20 s, then five bursts of 1 s.
const BURSTS: [usize; 6] = [1000, 50, 50, 50, 50, 50];
/// The packets of the first 2 s, while a new terminal's jitter estimate converges.
const WARM_UP: usize = 100;

fn main() {
    println!("Over {SEEDS} seeds; the worst seed in brackets.\n");
    println!(
        "| link | median delay, ms | 95th percentile, ms | late, % | late in the first 2 s, % | most lost at a start / an end, ms |"
    );
    println!("|---|---|---|---|---|---|");
    for (name, jitter, loss) in [
        ("clean", 0, 0.0),
        ("0 to 20 ms jitter, 1% loss", 20, 0.01),
        ("0 to 60 ms jitter", 60, 0.0),
        ("0 to 60 ms jitter, 3% loss", 60, 0.03),
        ("0 to 150 ms jitter, 5% loss", 150, 0.05),
    ] {
        let runs: Vec<_> =
            (0..SEEDS).map(|seed| trace::run(Network { jitter, loss }, &BURSTS, seed)).collect();
        let column =
            |packets: std::ops::Range<usize>, decimals, figure: fn(&[trace::Outcome]) -> f64| {
                let streams = || runs.iter().map(|bursts| &bursts[0][packets.clone()]);
                let all = figure(&streams().flatten().copied().collect::<Vec<_>>());
                let worst = streams().map(figure).fold(0.0, f64::max);
                format!("{all:.decimals$} ({worst:.decimals$})")
            };
        let ends = runs.iter().flatten().map(|burst| clipped(burst));
        let (start, end) = ends.fold((0, 0), |a, b| (a.0.max(b.0), a.1.max(b.1)));
        println!(
            "| {name} | {} | {} | {} | {} | {start} / {end} |",
            column(WARM_UP..BURSTS[0], 0, |outcomes| delay(outcomes, 0.5)),
            column(WARM_UP..BURSTS[0], 0, |outcomes| delay(outcomes, 0.95)),
            column(WARM_UP..BURSTS[0], 2, late_percent),
            column(0..WARM_UP, 2, late_percent),
        );
    }
}
