//! `epoc doctor`

mod audio;
mod call;
mod finding;
mod reach;
mod registration;
mod services;
mod trial;

use std::path::PathBuf;

use epoc::{BearerMode, Config, ControlState};

use self::{
    finding::{Chart, Finding},
    trial::{Patient, Trial},
};
use crate::{
    bench::sound::SoundCard,
    capture::{self, Recorder},
    console::Interrupt,
    failure::Failure,
};

const EXAMPLES: &str = "\
Examples:
  epoc doctor
  epoc doctor --config alpha.toml --call
  epoc doctor --call --pcap for-the-vendor.pcap

It registers for a moment, which puts any other handset with this number off the server.
It changes no setting. It exits 1 if a check fails, and 2 if the configuration cannot be read.";

/// Checks a configuration against its server step by step, and says what to try for each failure
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The terminal's configuration, in TOML
    #[arg(short, long, value_name = "FILE", default_value = "epoc.toml")]
    config: PathBuf,
    /// Also call the working group and ask for the floor. Its members hear a moment of silence
    #[arg(long)]
    call: bool,
    /// Write one JSON object for each check
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    capture: capture::Args,
}

pub(crate) fn run(args: Args) -> Result<(), Failure> {
    let chart = Chart::new(args.json, Interrupt::watch()?);
    let loaded = Config::load(&args.config).and_then(|config| Ok((config.outline()?, config)));
    let config = match loaded {
        Ok((_, config)) => config,
        Err(error) => {
            let finding = Finding::fail(&error);
            let finding = match args.config.exists() {
                true => finding,
                false => finding.advise("`epoc init` writes a configuration."),
            };
            chart.note("configuration", finding)?;
            return Err(Failure::input("nothing else can be checked without a configuration"));
        }
    };
    let recorder = args.capture.open()?;
    let outcome = examine(config, &args, &recorder, &chart);
    recorder.finish();
    outcome.and_then(|()| chart.conclude())
}

fn examine(config: Config, args: &Args, recorder: &Recorder, chart: &Chart) -> Result<(), Failure> {
    let outline = config.outline()?;
    let (number, file) = (outline.settings.number, args.config.display());
    chart.note("configuration", Finding::ok(format!("{file} is for {number}")))?;
    chart.note("microphone", audio::microphone(&outline))?;
    chart.note("loudspeaker", audio::loudspeaker(&outline))?;
    let config = audio::check_plugins(config, &outline, chart)?;

    let patient = Patient::new(config, outline, recorder, SoundCard::start()?)?;
    let settings = &patient.outline.settings;
    let is_radio_only = settings.bearer_mode == BearerMode::RadioOnly;
    let first = if is_radio_only { patient.on_radio() } else { patient.on_cellular(&[]) };
    let trial = match first {
        Ok(trial) => trial,
        Err(failure) => return chart.note("start", Finding::fail(failure)).map(drop),
    };
    if !chart.note("start", standing(&trial))? {
        return Ok(());
    } else if is_radio_only {
        return chart.note("radio", services::radio(&trial)).map(drop);
    }
    examine_server(&patient, trial, args.call, chart)?;
    if settings.has_radio {
        let finding = patient.on_radio().map_or_else(Finding::fail, |it| services::radio(&it));
        chart.note("radio", finding)?;
    }
    Ok(())
}

fn examine_server<'a>(
    patient: &'a Patient<'a>,
    trial: Trial<'a>,
    with_call: bool,
    chart: &Chart,
) -> Result<(), Failure> {
    let outcome = trial.await_registration();
    if !chart.note("reachability", reach::check(&trial, &outcome))? {
        return Ok(());
    }
    let auth = match outcome {
        Ok(auth) => auth,
        Err(refusal) => {
            return chart.note("registration", registration::explain(trial, &refusal)).map(drop);
        }
    };
    chart.note("registration", registration::accepted(&trial, auth))?;
    chart.note("heartbeat", services::heartbeat(&trial))?;
    chart.note("https", services::https(&trial))?;
    let group = services::group(&trial);
    let may_call = group.is_ok();
    chart.note("group", group)?;

    let refusal = match (with_call, may_call) {
        (true, true) => call::check(&trial, chart)?,
        (true, false) => {
            chart.note("call", Finding::skip("there is no group to call")).map(|_| None)?
        }
        (false, _) => chart.note("call", Finding::skip("add --call to try one")).map(|_| None)?,
    };
    // Only one terminal at a time can hold the account, so other settings are tried after this one.
    let parting = registration::leave(trial);
    if let Some(refusal) = refusal {
        chart.note("call", call::try_other_offers(patient, refusal))?;
    }
    chart.note("de-registration", parting).map(drop)
}

fn standing(trial: &Trial<'_>) -> Finding {
    match trial.member.terminal.status().control {
        ControlState::Killed => Finding::fail("a dispatcher has killed this terminal")
            .advise("It sends nothing until it is provisioned anew: see docs/security.md."),
        ControlState::Stunned => Finding::warn("a dispatcher has stunned this terminal")
            .advise("It registers, but has no calls or messages until a dispatcher revives it."),
        _ => Finding::ok("the terminal starts, and its stored state opens"),
    }
}
