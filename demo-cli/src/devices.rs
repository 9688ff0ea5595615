//! `epoc devices`

use std::{
    fmt::Write as _,
    io::{self, Write as _},
    process::ExitCode,
};

/// Lists the microphones and loudspeakers that can be named in the configuration
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  epoc devices                           # copy a name to [audio] input or output")]
pub(crate) struct Args {}

pub(crate) fn run(Args {}: Args) -> ExitCode {
    let devices = match epoc::audio_devices() {
        Ok(devices) => devices,
        Err(error) => {
            eprintln!("epoc: cannot list the audio devices: {error}");
            return ExitCode::FAILURE;
        }
    };
    let mut text = String::new();
    for device in &devices {
        // The name is quoted as the configuration needs it, which also escapes control characters.
        let _ = writeln!(
            text,
            "{:?}  {}",
            device.name,
            device.description.replace(char::is_control, " ")
        );
        for (key, formats) in [("input: ", &device.input), ("output:", &device.output)] {
            if let Some(formats) = formats {
                let _ = writeln!(text, "    {key} {formats}");
            }
        }
    }
    text.push_str(if devices.is_empty() {
        "No sound card opens here. Under [audio], `input` and `output` also take \"wav:FILE\" and \"none\".\n"
    } else {
        "\nWrite a name as `input` or `output` under [audio].\n"
    });
    // It is not an error if the reader closes the pipe early, as `head` does.
    let _ = io::stdout().write_all(text.as_bytes());
    ExitCode::SUCCESS
}
