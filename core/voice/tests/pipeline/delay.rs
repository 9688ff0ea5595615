//! Checks the targets that `examples/playout.rs` measures, with fewer seeds.

use crate::trace::{Network, clipped, delay, late_percent, run};

#[test]
fn a_clean_link_is_played_whole_within_40_ms() {
    for burst in run(Network { jitter: 0, loss: 0.0 }, &[200, 50, 1, 50], 1) {
        assert!(delay(&burst, 1.0) <= 40.0);
        assert_eq!(late_percent(&burst), 0.0);
    }
}

#[test]
fn jitter_of_60_ms_settles_within_90_ms_and_clips_no_burst() {
    for (seed, loss) in [(1, 0.0), (2, 0.0), (3, 0.0), (4, 0.03), (5, 0.03)] {
        let bursts = run(Network { jitter: 60, loss }, &[500, 50, 2, 50], seed);
        assert!(delay(&bursts[0][100..], 0.95) <= 90.0, "seed {seed}");
        assert!(late_percent(&bursts[0]) <= 1.0, "seed {seed}");
        assert!(bursts.iter().all(|burst| clipped(burst) == (0, 0)), "seed {seed}");
    }
}

#[test]
fn the_very_first_burst_on_a_jittery_link_loses_nothing() {
    for seed in 0..60 {
        let burst = &run(Network { jitter: 60, loss: 0.0 }, &[50], seed)[0];
        assert_eq!(late_percent(burst), 0.0, "seed {seed}");
    }
}
