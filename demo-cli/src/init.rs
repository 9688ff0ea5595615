//! `epoc init`

use std::{
    fs::File,
    io::{self, ErrorKind, Write},
    os::unix::fs::OpenOptionsExt,
    path::PathBuf,
};

use epoc::{Config, Number};

use crate::{console, failure::Failure};

const TEMPLATE: &str = include_str!("../assets/epoc.toml");

const EXAMPLES: &str = "\
Examples:
  epoc init
  epoc init alpha.toml --number 32820200 --server ptt.example.com --group 32820900
  epoc init - | less

Write the password into the file, which only its owner can read. It never replaces a file.";

/// Writes a configuration, with a comment on each setting
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The file to make, or - for standard output
    #[arg(default_value = "epoc.toml")]
    file: PathBuf,
    /// The terminal's own number
    #[arg(long, default_value = "32820200")]
    number: Number,
    /// The server's host and, unless it is 5060, its port
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:5060")]
    server: String,
    /// The working group at first start
    #[arg(long, value_name = "NUMBER")]
    group: Option<Number>,
}

pub(crate) fn run(args: Args) -> Result<(), Failure> {
    // The checked form goes into the file, so nothing that was typed can break out of its quotes.
    let settings = Config::new(args.number.as_str(), &args.server)?.outline()?.settings;
    let group = match args.group {
        Some(group) => format!("group = \"{group}\""),
        None => "# group = \"32820900\"".into(),
    };
    let text = TEMPLATE
        .replace("{number}", args.number.as_str())
        .replace("{group}", &group)
        .replace("{server}", &format!("{}:{}", settings.host, settings.port));
    let name = console::escape_controls(&args.file.display().to_string());
    let message = match args.file.as_os_str() == "-" {
        true => text,
        false => {
            let file = File::options().write(true).create_new(true).mode(0o600).open(&args.file);
            file.and_then(|mut file| file.write_all(text.as_bytes())).map_err(|error| {
                Failure::Input(match error.kind() {
                    ErrorKind::AlreadyExists => {
                        format!("{name} exists: name another file, or remove it")
                    }
                    _ => format!("cannot write {name}: {error}"),
                })
            })?;
            format!(
                "Wrote {name}. Put the password into it, then run: epoc doctor --config {name}\n"
            )
        }
    };
    // It is not an error if the reader closes the pipe early, as `head` does.
    let _ = io::stdout().write_all(message.as_bytes());
    Ok(())
}
