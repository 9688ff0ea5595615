//! `epoc completions`

use std::io::{self, Write};

use clap_complete::Shell;

use crate::failure::Failure;

/// Prints a script that lets a shell complete this command's words
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  epoc completions bash > ~/.local/share/bash-completion/completions/epoc
  epoc completions zsh > ~/.zfunc/_epoc      # with ~/.zfunc in your fpath
  epoc completions fish > ~/.config/fish/completions/epoc.fish")]
pub(crate) struct Args {
    /// The shell that will read it
    shell: Shell,
}

pub(crate) fn run(args: Args, mut command: clap::Command) -> Result<(), Failure> {
    // The generator would panic if it could not write.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command, "epoc", &mut script);
    match io::stdout().write_all(&script) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}
