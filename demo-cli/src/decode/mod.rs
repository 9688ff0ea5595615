//! `epoc decode`

mod cache;
mod extension;
mod ladder;
mod media;
mod parties;
mod sdp;
mod sip;
mod voice;

use std::{
    collections::BTreeSet,
    fs::File,
    io::{self, BufReader, BufWriter, ErrorKind, IsTerminal, Read, Write},
    path::PathBuf,
};

use epoc::Number;

pub(crate) use self::{ladder::Ladder, sdp::Description};
use crate::{
    capture::{Frames, ReadError, Unpacker},
    console,
    failure::Failure,
};

const EXAMPLES: &str = "\
Examples:
  epoc run --config epoc.toml --pcap call.pcap      # then, or meanwhile:
  epoc decode call.pcap
  epoc decode server-side.pcapng --number 32820200 --full
  tcpdump -U -w - udp or icmp | epoc decode -

Any port is recognised. Without --full, it shows no proof, token or hash of a password.";

/// Prints a packet capture as a ladder diagram, with the signalling in words
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// A pcap or pcapng file, or - for standard input
    file: PathBuf,
    /// Show only this terminal
    #[arg(long, value_name = "NUMBER")]
    number: Option<Number>,
    /// Print each SIP message as it was sent too, credentials and all
    #[arg(long)]
    full: bool,
}

/// The description of one packet in the diagram.
struct Rung {
    /// The text on the arrow.
    label: String,
    /// The lines under the arrow.
    details: Vec<String>,
}

pub(crate) fn run(args: Args) -> Result<(), Failure> {
    let unreadable =
        |error: ReadError| Failure::Input(format!("cannot read {}: {error}", args.file.display()));
    let is_piped = args.file.as_os_str() == "-";
    let input: Box<dyn Read> = match is_piped {
        true if io::stdin().is_terminal() => {
            return Err(Failure::input("standard input is a terminal: pipe a capture in"));
        }
        true => Box::new(io::stdin().lock()),
        false => Box::new(File::open(&args.file).map_err(|error| unreadable(error.into()))?),
    };
    let frames = Frames::open(BufReader::new(input)).map_err(unreadable)?;
    let is_live = is_piped || !args.file.is_file();
    match print(frames, Ladder::new(args.number, args.full), is_live) {
        Ok(None | Some(ReadError::Truncated)) => Ok(()),
        Ok(Some(error)) => Err(unreadable(error)),
        // It is not an error if the reader closes the pipe early, as `head` does.
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        Err(error) => Err(error.into()),
    }
}

/// Prints the diagram. Returns the read error that stopped it early, if there was one.
fn print(
    mut frames: Frames<impl Read>,
    mut ladder: Ladder,
    is_live: bool,
) -> io::Result<Option<ReadError>> {
    let mut output = BufWriter::new(io::stdout().lock());
    let mut write = |lines: Vec<String>, at_once: bool| {
        lines.iter().try_for_each(|line| writeln!(output, "{}", console::escape_controls(line)))?;
        if at_once { output.flush() } else { Ok(()) }
    };
    let (mut unpacker, mut unknown_links, mut count) = (Unpacker::default(), BTreeSet::new(), 0);
    let fault = loop {
        let frame = match frames.next() {
            Ok(Some(frame)) => frame,
            end => break end.err(),
        };
        count += 1;
        ladder.tick(count, frame.time);
        match unpacker.unpack(&frame) {
            Ok(Some(packet)) => ladder.add(&packet),
            Ok(None) => {}
            Err(_) => _ = unknown_links.insert(frame.link_type),
        }
        write(ladder.take_lines(), is_live)?;
    };

    let mut lines = ladder.finish();
    if let lost @ 1.. = unpacker.incomplete() {
        lines.push(format!(
            "Datagrams that lack an IP fragment: {lost}. The path drops fragments, or the \
             capture's filter names a port, which only a first fragment has."
        ));
    }
    lines.extend(unknown_links.iter().map(|link| {
        format!("Link type {link} is not read: capture on another interface, or on `any`.")
    }));
    if let Some(fault) = &fault {
        lines.push(format!("The file was read up to packet {count}: {fault}."));
    }
    write(lines, true).map(|()| fault)
}

impl Rung {
    fn new(label: impl Into<String>, details: impl IntoIterator<Item = String>) -> Self {
        Self { label: label.into(), details: details.into_iter().collect() }
    }
}
