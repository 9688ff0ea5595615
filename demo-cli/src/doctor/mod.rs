//! `epoc doctor`

mod audio;
mod call;
mod finding;
mod reachability;
mod registration;
mod services;
mod trial;

use std::{path::PathBuf, time::Duration};

use epoc::{BearerMode, Config, ControlState, Event, Part};

use self::{
    finding::{Finding, Reporter},
    trial::{Setup, Trial},
};
use crate::{
    bench::sound::VirtualSoundDevice,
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
    let reporter = Reporter::new(args.json, Interrupt::install()?);
    let loaded = Config::load(&args.config).and_then(|config| Ok((config.outline()?, config)));
    let config = match loaded {
        Ok((_, config)) => config,
        Err(error) => {
            let finding = Finding::fail(&error);
            let finding = match args.config.exists() {
                true => finding,
                false => finding.advise("`epoc init` writes a configuration."),
            };
            reporter.report("configuration", finding)?;
            return Err(Failure::input("nothing else can be checked without a configuration"));
        }
    };
    let recorder = args.capture.open()?;
    let outcome = run_checks(config, &args, &recorder, &reporter);
    recorder.finish();
    outcome.and_then(|()| reporter.conclude())
}

fn run_checks(
    config: Config,
    args: &Args,
    recorder: &Recorder,
    reporter: &Reporter,
) -> Result<(), Failure> {
    let outline = config.outline()?;
    let (number, file) = (outline.settings.number, args.config.display());
    reporter.report("configuration", Finding::ok(format!("{file} is for {number}")))?;
    reporter.report("microphone", audio::microphone(&outline))?;
    reporter.report("loudspeaker", audio::loudspeaker(&outline))?;
    let config = audio::check_plugins(config, &outline, reporter)?;

    let setup = Setup::new(config, outline, recorder, VirtualSoundDevice::start()?)?;
    let settings = &setup.outline.settings;
    let is_radio_only = settings.bearer_mode == BearerMode::RadioOnly;
    let first = if is_radio_only { setup.on_radio() } else { setup.on_cellular(&[]) };
    let trial = match first {
        Ok(trial) => trial,
        Err(failure) => return reporter.report("start", Finding::fail(failure)).map(drop),
    };
    if !reporter.report("start", control_state(&trial))? {
        return Ok(());
    } else if is_radio_only {
        return reporter.report("radio", services::radio(&trial)).map(drop);
    }
    check_server(&setup, trial, args.call, reporter)?;
    if settings.has_radio {
        let finding = setup.on_radio().map_or_else(Finding::fail, |it| services::radio(&it));
        reporter.report("radio", finding)?;
    }
    Ok(())
}

fn check_server<'a>(
    setup: &'a Setup<'a>,
    trial: Trial<'a>,
    with_call: bool,
    reporter: &Reporter,
) -> Result<(), Failure> {
    let outcome = trial.await_registration();
    if !reporter.report("reachability", reachability::check(&trial, &outcome))? {
        return Ok(());
    }
    let auth = match outcome {
        Ok(auth) => auth,
        Err(refusal) => {
            return reporter
                .report("registration", registration::explain(trial, &refusal))
                .map(drop);
        }
    };
    reporter.report("registration", registration::accepted(&trial, auth))?;
    reporter.report("heartbeat", services::heartbeat(&trial))?;
    reporter.report("https", services::https(&trial))?;
    let group = services::group(&trial);
    let may_call = group.is_ok();
    reporter.report("group", group)?;

    let refusal = match (with_call, may_call) {
        (true, true) => call::check(&trial, reporter)?,
        (true, false) => {
            reporter.report("call", Finding::skip("there is no group to call")).map(|_| None)?
        }
        (false, _) => {
            reporter.report("call", Finding::skip("add --call to try one")).map(|_| None)?
        }
    };
    // Only one terminal at a time can hold the account, so other settings are tried after this one.
    let deregistration = registration::leave(trial);
    if let Some(refusal) = refusal {
        reporter.report("call", call::try_other_offers(setup, refusal))?;
    }
    reporter.report("de-registration", deregistration).map(drop)
}

fn control_state(trial: &Trial<'_>) -> Finding {
    match trial.member.terminal.status().control {
        ControlState::Killed => Finding::fail("a dispatcher has killed this terminal")
            .advise("It sends nothing until it is provisioned anew: see docs/security.md."),
        ControlState::Stunned => Finding::warn("a dispatcher has stunned this terminal")
            .advise("It registers, but has no calls or messages until a dispatcher revives it."),
        _ => storage_state(trial),
    }
}

/// A terminal starts on a full or read-only disk too, and reports that at once.
fn storage_state(trial: &Trial<'_>) -> Finding {
    let is_about_storage = |event: &_| matches!(event, Event::Error { part: Part::Storage, .. });
    match trial.member.events.take(Duration::from_millis(100), is_about_storage) {
        Some((_, Event::Error { message, .. })) => Finding::warn(message)
            .advise("Check the disk that holds storage.dir: see docs/storage.md."),
        _ => Finding::ok("the terminal starts, and its stored state opens"),
    }
}
