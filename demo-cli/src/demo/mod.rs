//! `epoc demo`

mod cast;
mod interactive;
mod recording;
mod story;

use std::{fs, path::PathBuf, time::Duration};

pub(crate) use self::recording::Recording;
use self::{cast::Cast, story::Story};
use crate::{
    bench::{inbox, sound},
    capture,
    console::Output,
    failure::Failure,
};

/// How long the end of the story may wait for its reader.
const PATIENCE: Duration = Duration::from_secs(2);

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
    let cast = Cast::assemble(&recording, ca_file, &recorder)?;
    let outcome = Story::new(&cast, &recording, &args.out, &output).tell();
    cast.dismiss();
    recorder.finish();
    output.flush(PATIENCE);
    outcome.map_err(|failure| match failure {
        Failure::Other(reason) => Failure::Other(format!("the demo failed: {reason}")),
        other => other,
    })
}
