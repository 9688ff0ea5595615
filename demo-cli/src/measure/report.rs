//! The samples, their percentiles and the verdict.

use std::{fmt, time::Duration};

use epoc::Number;
use serde::Serialize;

use super::{Args, calls::Side};
use crate::{
    bench::Time,
    console::{part, word},
    failure::Failure,
};

/// Further failures appear only in the JSON report.
const FAILURES_SHOWN: usize = 10;

/// One call's times, in the order of [`Time::ALL`]. A time that was not reached is `None`.
#[derive(Default)]
pub(super) struct MeasuredCall {
    pub(super) times: [Option<Duration>; 3],
    pub(super) error: Option<String>,
}

#[derive(Serialize)]
pub(super) struct Setup {
    pub(super) talker: Party,
    pub(super) listener: Party,
    pub(super) group: Number,
}

#[derive(Serialize)]
pub(super) struct Party {
    pub(super) number: Number,
    pub(super) bearer: Side,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) server: Option<String>,
}

#[derive(Serialize)]
pub(super) struct Report {
    version: &'static str,
    started: String,
    #[serde(flatten)]
    setup: Setup,
    calls_planned: usize,
    calls: usize,
    percentile: u8,
    passed: bool,
    call_setup: Series,
    floor_grant: Series,
    voice: Series,
    failures: Vec<Failed>,
}

/// One of the three times, over all the calls.
#[derive(Debug, Serialize)]
struct Series {
    limit_ms: f64,
    passed: bool,
    within_limit: usize,
    best_ms: Option<f64>,
    median_ms: Option<f64>,
    p95_ms: Option<f64>,
    worst_ms: Option<f64>,
    /// One for each call, in order: `None` where it failed before this time was taken.
    samples_ms: Vec<Option<f64>>,
}

#[derive(Serialize)]
struct Failed {
    call: usize,
    message: String,
}

impl Report {
    pub(super) fn new(
        args: &Args,
        started: jiff::Timestamp,
        setup: Setup,
        calls: Vec<MeasuredCall>,
    ) -> Self {
        let [call_setup, floor_grant, voice] = std::array::from_fn(|index| {
            let samples = calls.iter().map(|call| call.times[index]).collect();
            Series::new(Time::ALL[index].limit(), samples, args.percentile)
        });
        let (calls_planned, made) = (args.calls as usize, calls.len());
        let failed = |(call, MeasuredCall { error, .. })| Some(Failed { call, message: error? });
        Self {
            version: env!("CARGO_PKG_VERSION"),
            started: format!("{started:.0}"),
            setup,
            calls_planned,
            calls: made,
            percentile: args.percentile,
            passed: made == calls_planned
                && call_setup.passed
                && floor_grant.passed
                && voice.passed,
            call_setup,
            floor_grant,
            voice,
            failures: (1..).zip(calls).filter_map(failed).collect(),
        }
    }

    pub(super) fn in_words(&self) -> Vec<String> {
        let Self { version, started, calls, calls_planned, percentile, failures, .. } = self;
        let Setup { talker, listener, group } = &self.setup;
        let mut lines = vec![
            format!("The times of YJ/T 43.2 clause 8.2, measured by epoc {version} at {started}"),
            format!("  talker    {talker}"),
            format!("  listener  {listener}"),
            format!(
                "  calls     {calls} of {calls_planned} on group {group}, {} failed",
                failures.len()
            ),
            format!("  to pass   {percentile}% of the calls within each limit"),
            String::new(),
            format!("{:<33}   best median   95th  worst  limit  within", "in ms"),
        ];
        let all = [&self.call_setup, &self.floor_grant, &self.voice];
        for (time, it) in Time::ALL.into_iter().zip(all) {
            let figures = [it.best_ms, it.median_ms, it.p95_ms, it.worst_ms]
                .map(|ms| format!("{:>7}", ms.map_or("-".into(), |ms| format!("{ms:.1}"))));
            let (title, figures) = (time.title(), figures.concat());
            let (limit, within, verdict) = (it.limit_ms, it.within_limit, verdict(it.passed));
            lines.push(format!("{title:<33}{figures}{limit:>7}{within:>7} {verdict}"));
        }
        lines.push(String::new());
        let shown = failures.iter().take(FAILURES_SHOWN);
        lines.extend(shown.map(|it| format!("Call {} failed: {}", it.call, it.message)));
        lines.push(format!("Result: {}", verdict(self.passed)));
        lines
    }

    pub(super) fn verdict(&self) -> Result<(), Failure> {
        let Self { calls, calls_planned, .. } = self;
        let hint = match self.failures.is_empty() {
            true => "",
            false => "; `epoc doctor --call` looks for the cause of a failed call",
        };
        match self.passed {
            true => Ok(()),
            false if calls < calls_planned => {
                Err(Failure::Other(format!("stopped after {calls} of {calls_planned} calls{hint}")))
            }
            false => Err(Failure::Other(format!("the times of clause 8.2 are not met{hint}"))),
        }
    }
}

impl Series {
    /// A sample that is missing counts against the verdict.
    fn new(limit: Duration, samples: Vec<Option<Duration>>, percentile: u8) -> Self {
        let mut sorted: Vec<_> = samples.iter().flatten().copied().collect();
        sorted.sort_unstable();
        // By nearest rank, so that each figure is a time that was measured.
        let at = |share: usize| sorted.get((share * sorted.len()).div_ceil(100).max(1) - 1);
        let within_limit = sorted.partition_point(|&time| time <= limit);
        Self {
            limit_ms: ms(&limit),
            passed: within_limit > 0
                && 100 * within_limit >= usize::from(percentile) * samples.len(),
            within_limit,
            best_ms: at(0).map(ms),
            median_ms: at(50).map(ms),
            p95_ms: at(95).map(ms),
            worst_ms: at(100).map(ms),
            samples_ms: samples.iter().map(|time| time.as_ref().map(ms)).collect(),
        }
    }
}

impl fmt::Display for MeasuredCall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let times = ["set-up", "floor", "voice"].into_iter().zip(self.times);
        let times = times.filter_map(|(name, time)| Some(format!("{name} {:.1} ms", ms(&time?))));
        let failure = self.error.iter().map(|error| format!("failed: {error}"));
        f.write_str(&times.chain(failure).collect::<Vec<_>>().join(", "))
    }
}

impl fmt::Display for Party {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} on {}{}", self.number, word(self.bearer), part(", at ", &self.server))
    }
}

fn ms(time: &Duration) -> f64 {
    time.as_micros() as f64 / 1000.0
}

fn verdict(passed: bool) -> &'static str {
    if passed { "pass" } else { "FAIL" }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn series(samples: impl IntoIterator<Item = Option<u64>>, percentile: u8) -> Series {
        let samples = samples.into_iter().map(|ms| ms.map(Duration::from_millis)).collect();
        Series::new(Duration::from_millis(19), samples, percentile)
    }

    #[test]
    fn percentiles_are_by_nearest_rank_and_a_time_at_the_limit_is_within_it() {
        let it = series((1..=20).rev().map(Some), 95);
        let figures = [it.best_ms, it.median_ms, it.p95_ms, it.worst_ms];
        assert_eq!(figures, [1.0, 10.0, 19.0, 20.0].map(Some));
        assert_eq!((it.within_limit, it.passed), (19, true));
        assert!(!series((1..=20).map(Some), 96).passed);
    }

    #[test]
    fn a_failed_call_counts_against_the_verdict() {
        assert!(!series([Some(1), None], 100).passed);
        assert!(series([Some(1), None], 50).passed);
        assert!(!series([], 1).passed);
        assert_eq!(series([None], 1).median_ms, None);
    }
}
