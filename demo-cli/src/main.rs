//! The `epoc` command. `docs/cli.md` is its manual.

mod bench;
mod capture;
mod check_vocoder;
mod completions;
mod console;
mod decode;
mod demo;
mod devices;
mod doctor;
mod failure;
mod handset;
mod init;
mod measure;
mod position;
mod run;
mod sim;

use std::{process::ExitCode, time::Duration};

use clap::{ArgAction, CommandFactory, Parser, Subcommand};
use tracing::Level;

use crate::{console::Output, failure::Failure};

/// How long the last lines may wait for a reader of standard error.
const LOG_FLUSH_TIMEOUT: Duration = Duration::from_millis(100);

const AFTER_HELP: &str = "\
Examples:
  epoc demo                     # watch a call; needs no sound card or network
  epoc demo --interactive       # make one yourself
  epoc run --config epoc.toml   # a terminal on your own server
  epoc help run                 # more about one command

Exit codes:
  0  it worked, or was told to stop
  1  a check failed, or the system refused something
  2  an argument or a file must be changed

Environment:
  NO_COLOR                      turns colours off
  LC_ALL, LC_MESSAGES, LANG     zh_CN.UTF-8 makes the handset Chinese";

/// A dual-mode push-to-talk terminal under YJ/T 43.2-2026, and a simulated network to try it on
#[derive(Debug, Parser)]
#[command(name = "epoc", version, after_help = AFTER_HELP, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Log more to standard error: -v for progress, -vv for debugging, -vvv for everything
    #[arg(short, long, action = ArgAction::Count, global = true, display_order = 100)]
    verbose: u8,
}

#[derive(Debug, Subcommand)]
enum Command {
    Demo(demo::Args),
    Run(run::Args),
    Sim(sim::Args),
    Init(init::Args),
    Doctor(doctor::Args),
    Measure(measure::Args),
    Decode(decode::Args),
    Devices(devices::Args),
    CheckVocoder(check_vocoder::Args),
    Completions(completions::Args),
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    let Ok(log) = Output::stderr() else { return ExitCode::FAILURE };
    start_logging(cli.verbose, log.clone());
    let conclude = |outcome: Result<(), Failure>| match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            log.lines(&format!("epoc: {failure}"));
            failure.exit_code()
        }
    };
    let code = match cli.command {
        Command::Demo(args) => conclude(demo::run(args)),
        Command::Run(args) => conclude(run::run(args)),
        Command::Sim(args) => conclude(sim::run(args)),
        Command::Init(args) => conclude(init::run(args)),
        Command::Doctor(args) => conclude(doctor::run(args)),
        Command::Decode(args) => conclude(decode::run(args)),
        Command::Measure(args) => conclude(measure::run(args, &log)),
        Command::Devices(args) => devices::run(args),
        Command::CheckVocoder(args) => check_vocoder::run(args),
        Command::Completions(args) => conclude(completions::run(args, Cli::command())),
    };
    // The reason for a failure is worth a longer wait.
    log.flush(if code == ExitCode::SUCCESS { LOG_FLUSH_TIMEOUT } else { 20 * LOG_FLUSH_TIMEOUT });
    code
}

fn start_logging(verbose: u8, log: Output) {
    let level = match verbose {
        0 => Level::WARN,
        1 => Level::INFO,
        2 => Level::DEBUG,
        _ => Level::TRACE,
    };
    tracing_subscriber::fmt().with_max_level(level).with_writer(move || log.clone()).init();
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_has_examples_that_it_accepts() {
        let cli = Cli::command();
        for command in cli.get_subcommands().chain([&cli]) {
            let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
            let examples: Vec<_> = help.lines().filter(|it| it.starts_with("  epoc ")).collect();
            assert!(!examples.is_empty(), "{} has no example", command.get_name());
            for example in examples {
                let words =
                    example.split_whitespace().take_while(|it| !it.starts_with(['#', '>', '|']));
                let refusal = Cli::try_parse_from(words).err().filter(clap::Error::use_stderr);
                assert!(refusal.is_none(), "{example}: {refusal:?}");
            }
        }
    }
}
