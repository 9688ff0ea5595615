//! `epoc measure`

mod calls;
mod report;

use std::{
    io::{self, Write},
    path::PathBuf,
    time::Duration,
};

use epoc::Number;

use self::{
    calls::{Pair, Side},
    report::Report,
};
use crate::{
    bench::sound::VirtualSoundDevice,
    capture::{self, Recorder},
    console::{self, Interrupt, Output},
    failure::Failure,
};

/// The measurement stops after this many consecutive failures, because they show a fault.
const MAX_FAILURES_IN_A_ROW: usize = 3;

const EXAMPLES: &str = "\
Examples:
  epoc measure alpha.toml bravo.toml
  epoc measure alpha.toml bravo.toml --calls 100 --json > acceptance.json
  epoc measure alpha.toml bravo.toml --listener-on radio

The calls are real: everyone in the group hears a beep, so use a group that is kept for tests.
It needs no sound card. It exits 0 if the three times pass, and 1 if not.";

/// Measures the three times of YJ/T 43.2 clause 8.2 between two accounts on any server
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The configuration of the terminal that calls and talks
    talker: PathBuf,
    /// The configuration of another member of the group
    listener: PathBuf,
    /// How many calls to make, up to 100000
    #[arg(short = 'n', long, value_name = "N", default_value_t = 20)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=100_000))]
    calls: u32,
    /// The group to call, in place of the talker's working group
    #[arg(long, value_name = "NUMBER")]
    group: Option<Number>,
    /// The share of the calls, in per cent, that must be within each limit
    #[arg(long, value_name = "P", default_value_t = 100)]
    #[arg(value_parser = clap::value_parser!(u8).range(1..=100))]
    percentile: u8,
    /// The rest before each key press, up to 60000 ms
    #[arg(long, value_name = "MS", default_value_t = 300)]
    #[arg(value_parser = clap::value_parser!(u64).range(..=60_000))]
    pause: u64,
    /// The talker's bearer
    #[arg(long, value_name = "BEARER", default_value = "cellular")]
    talker_on: Side,
    /// The listener's bearer
    #[arg(long, value_name = "BEARER", default_value = "cellular")]
    listener_on: Side,
    /// Write the report as one JSON object, with every sample
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    capture: capture::Args,
}

pub(crate) fn run(args: Args, progress: &Output) -> Result<(), Failure> {
    let recorder = args.capture.open()?;
    let report = measure(&args, &recorder, progress)?;
    recorder.finish();

    progress.flush(Duration::from_secs(1));
    let lines = match args.json {
        true => vec![serde_json::to_string(&report).map_err(Failure::other)?],
        false => report.in_words(),
    };
    for line in lines {
        writeln!(io::stdout(), "{}", console::escape_controls(&line))?;
    }
    report.verdict()
}

fn measure(args: &Args, recorder: &Recorder, progress: &Output) -> Result<Report, Failure> {
    let (interrupt, sound_device) = (Interrupt::install()?, VirtualSoundDevice::start()?);
    let started = jiff::Timestamp::now();
    let pair = Pair::start(args, recorder, &sound_device, &interrupt, progress)?;
    let (mut calls, mut failures_in_a_row) = (Vec::new(), 0);
    for index in 1..=args.calls {
        if interrupt.is_requested() || failures_in_a_row == MAX_FAILURES_IN_A_ROW {
            break;
        }
        let call = pair.call();
        progress.line(&format!("call {index} of {}: {call}", args.calls));
        failures_in_a_row = if call.error.is_some() { failures_in_a_row + 1 } else { 0 };
        calls.push(call);
    }
    Ok(Report::new(args, started, pair.close(), calls))
}
