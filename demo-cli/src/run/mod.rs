//! `epoc run`

mod command;
pub(crate) mod words;

use std::{
    io::{self, IsTerminal},
    path::PathBuf,
};

use epoc::{Config, Event, Part, Terminal};

use self::command::{Command, GRAMMAR};
use crate::{
    capture,
    console::{self, AtEndOfInput, Console},
    failure::Failure,
    handset::{self, Handset},
    position::{Feed, Playing, Source},
};

/// Runs one terminal: a handset on the screen, or commands on standard input and events on standard output
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  epoc run --config epoc.toml            # a handset: ? lists its keys
  epoc run --config epoc.toml --plain    # commands in words: `help` lists them
  epoc run --config epoc.toml --json --position serial:/dev/ttyS1:9600

`epoc sim` writes configurations to try.")]
pub(crate) struct Args {
    /// The terminal's configuration, in TOML
    #[arg(short, long, value_name = "FILE")]
    config: PathBuf,
    /// Read and write one JSON object a line, instead of words
    #[arg(long)]
    json: bool,
    /// Read and write lines of words even on a terminal, instead of showing the handset
    #[arg(long, conflicts_with = "json")]
    plain: bool,
    /// Where fixes come from: nmea:FILE, serial:PATH[:BAUD], gpx:FILE or fixed:LAT,LON
    #[arg(long, value_name = "SOURCE")]
    position: Option<Source>,
    #[command(flatten)]
    capture: capture::Args,
}

pub(crate) fn run(args: Args) -> Result<(), Failure> {
    let is_by_line = args.json || args.plain || !handset::is_possible();
    let open = || Console::open(GRAMMAR, args.json, AtEndOfInput::Quit);
    let console = is_by_line.then(open).transpose()?;
    let config = Config::load(&args.config)?;
    let feed = args.position.as_ref().map(Source::open).transpose().map_err(Failure::input)?;
    let recorder = args.capture.open()?;
    let (terminal, events) = recorder.tap(Terminal::builder(config)).start()?;

    let Some(console) = console else {
        let (position, welcome) = (feed, Vec::new());
        return Handset { terminal, events, recorder, position, switches: None, welcome }.run();
    };
    let printer = console.printer();
    if !args.json && io::stdin().is_terminal() {
        let number = terminal.status().number;
        printer.event(&(), || Some(format!("This is {number}. Type `help` for the commands.")));
    }
    let stop = console.stopper();
    let reporter = console::spawn("events", move || {
        for event in events {
            printer.event(&event, || words::event(&event));
            if let Event::Error { part: Part::Terminal, message, .. } = event {
                stop();
                return Err(Failure::Bug(message));
            }
        }
        Ok(())
    })?;
    let fixes = feed.map(|feed| follow(feed, terminal.clone())).transpose()?;

    let printer = console.printer();
    console.serve(|command: Command| {
        command.obey(&terminal, &printer).map_err(|error| error.to_string())
    });
    console.close(|| {
        terminal.close();
        recorder.finish();
        drop(fixes);
        reporter.join().map_err(|_| Failure::other("some events could not be printed"))?
    })
}

fn follow(feed: Feed, terminal: Terminal) -> io::Result<Playing> {
    feed.start(move |position| {
        if let Err(error) = terminal.set_position(position) {
            tracing::debug!(%error, "a fix was not taken");
        }
    })
}
