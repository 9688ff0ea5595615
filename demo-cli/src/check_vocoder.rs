//! `epoc check-vocoder`

use std::{
    io::{self, Write},
    path::PathBuf,
    process::ExitCode,
};

/// Checks that a vocoder plug-in, such as one for NVOC, is wired correctly
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  epoc check-vocoder ./libnvoc_plugin.so")]
pub(crate) struct Args {
    /// The shared library, built against epoc_vocoder.h. Its code is run
    library: PathBuf,
}

pub(crate) fn run(args: Args) -> ExitCode {
    let findings = epoc::check_vocoder(&args.library);
    let passed = findings.iter().all(|finding| finding.passed);
    let mut lines: Vec<_> = findings
        .iter()
        .map(|it| {
            format!("{:<4}  {:<14}  {}", if it.passed { "ok" } else { "FAIL" }, it.check, it.detail)
        })
        .collect();
    let verdict = if passed { "is wired correctly" } else { "cannot be used as it is" };
    lines.push(format!("{} {verdict}.", args.library.display()));
    for line in lines {
        // A write error is ignored, because the exit status carries the result.
        let _ = writeln!(io::stdout(), "{}", line.replace(char::is_control, " "));
    }
    if passed { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
