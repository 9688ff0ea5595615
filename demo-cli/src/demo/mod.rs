//! `epoc demo`

mod interactive;
mod participants;
mod recording;
mod script;

use std::{fs, path::PathBuf, time::Duration};

pub(crate) use self::recording::Recording;
use self::{participants::Participants, script::Script};
use crate::{
    bench::{inbox, sound},
    capture,
    console::Output,
    failure::Failure,
};

/// How long to wait for the last output to be written.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);

/// Plays out a group call between three terminals and the simulator, and checks each step
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  epoc demo                              # watch a call, and a change of network
  epoc demo --interactive                # talk on a handset yourself
  epoc demo --wav hello.wav --out heard  # hear what becomes of your recording

It stays on loopback, and needs no sound card, account or network.")]
pub(crate) struct Args {
    /// Open a handset instead, with an echo group and keys that cut each network
    #[arg(short, long, conflicts_with = "out")]
    interactive: bool,
    /// Your own recording for the first talker to say, up to 10 minutes. Turns processing and tones off
    #[arg(long, value_name = "FILE")]
    wav: Option<PathBuf>,
    /// Where to leave heard.wav and heard-fallback.wav
    #[arg(long, value_name = "DIR", default_value = "epoc-demo")]
    out: PathBuf,
    #[command(flatten)]
    capture: capture::Args,
}

pub(crate) fn run(args: Args) -> Result<(), Failure> {
    let recording = match &args.wav {
        Some(path) => Recording::load(path)?,
        None => Recording::built_in(),
    };
    if args.interactive {
        return interactive::run(&recording, &args.capture);
    }
    // The terminals read the simulator's CA from a file as they start; it is gone after that.
    let ca_file = fs::create_dir_all(&args.out)
        .and_then(|()| tempfile::NamedTempFile::new_in(&args.out))
        .map_err(|error| Failure::unwritable(&args.out, &error))?;
    let output = Output::stdout(|count| format!("({count} lines were lost)"))?;
    let recorder = args.capture.open()?;
    let participants = Participants::start(&recording, ca_file, &recorder)?;
    let outcome = Script::new(&participants, &recording, &args.out, &output).run();
    participants.close();
    recorder.finish();
    output.flush(FLUSH_TIMEOUT);
    outcome.map_err(|failure| match failure {
        Failure::Other(reason) => Failure::Other(format!("the demo failed: {reason}")),
        other => other,
    })
}
