//! `--pcap`

use std::{
    fs::{File, Permissions},
    io::{self, Read},
    net::IpAddr,
    os::unix::fs::{OpenOptionsExt, PermissionsExt},
    path::{Path, PathBuf},
    sync::mpsc::{self, Receiver, SyncSender},
    thread::JoinHandle,
    time::UNIX_EPOCH,
};

use epoc::{Builder, Datagram};
use etherparse::PacketBuilder;
use pcap_file::{
    DataLink, Endianness, PcapError,
    pcap::{PcapHeader, PcapPacket, PcapWriter},
};

use crate::{console, failure::Failure};

/// The queue holds over a minute of voice, in case the disk stalls.
const MAX_UNWRITTEN: usize = 4096;
const OWNER_ONLY: u32 = 0o600;
const HOP_LIMIT: u8 = 64;
/// An RTP packet that has only a header is a NAT keep-alive.
const RTP_HEADER: usize = 12;

#[derive(Debug, clap::Args)]
#[group(id = "capture")]
pub(crate) struct Args {
    /// Record the UDP traffic for Wireshark or `epoc decode`. It holds hashes of the credentials,
    /// so only its owner can read the file
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
    /// Record the voice too
    #[arg(long, requires = "pcap")]
    pcap_voice: bool,
}

/// Records what its terminals send and receive, if that was asked for.
pub(crate) struct Recorder(Option<Recording>);

struct Recording {
    queue: SyncSender<Datagram>,
    /// The thread returns the file if it wrote nothing to it.
    writer: JoinHandle<Option<File>>,
}

impl Args {
    /// An older capture in the file is kept until there is something to replace it with.
    pub(crate) fn open(&self) -> Result<Recorder, Failure> {
        let Some(path) = self.pcap.clone() else { return Ok(Recorder(None)) };
        let file = create(&path).map_err(|error| {
            let path = path.display();
            Failure::Input(format!("cannot write {path}: {error}; choose another --pcap"))
        })?;
        let (queue, datagrams) = mpsc::sync_channel(MAX_UNWRITTEN);
        let with_voice = self.pcap_voice;
        let writer = console::spawn("pcap", move || {
            let Ok(first) = datagrams.recv() else { return Some(file) };
            if let Err(error) = write_all(file, first, &datagrams, with_voice) {
                tracing::warn!("{} is cut short: {error}", path.display());
            }
            None
        })?;
        Ok(Recorder(Some(Recording { queue, writer })))
    }
}

impl Recorder {
    pub(crate) fn tap(&self, builder: Builder) -> Builder {
        match &self.0 {
            Some(recording) => builder.tap(recording.queue.clone()),
            None => builder,
        }
    }

    /// Records one datagram, for a terminal whose tap is used for something else.
    pub(crate) fn add(&self, datagram: &Datagram) {
        if let Some(recording) = &self.0 {
            let _ = recording.queue.send(datagram.clone());
        }
    }

    /// Writes the rest. Every terminal must have closed.
    pub(crate) fn finish(self) {
        let Some(Recording { queue, writer }) = self.0 else { return };
        drop(queue);
        if let Ok(Some(file)) = writer.join()
            && let Err(error) = begin(file)
        {
            tracing::warn!("the capture was not written: {error}");
        }
    }
}

fn create(path: &Path) -> io::Result<File> {
    let file =
        File::options().write(true).create(true).truncate(false).mode(OWNER_ONLY).open(path)?;
    // A FIFO or a device is not checked, and keeps its permissions.
    if file.metadata()?.is_file() {
        let mut start = Vec::new();
        File::open(path)?.take(4).read_to_end(&mut start)?;
        let is_capture =
            matches!(start[..], [] | [0xA1, 0xB2, _, _] | [_, _, 0xB2, 0xA1] | [10, 13, 13, 10]);
        if !is_capture {
            return Err(io::Error::other("it is not a capture, and would be overwritten"));
        }
        file.set_permissions(Permissions::from_mode(OWNER_ONLY))?;
    }
    Ok(file)
}

/// Writes the pcap header. The writer is unbuffered, so the file can be read while it grows and is
/// complete after a crash.
fn begin(file: File) -> io::Result<PcapWriter<File>> {
    if file.metadata()?.is_file() {
        file.set_len(0)?;
    }
    let (datalink, endianness) = (DataLink::RAW, Endianness::Little);
    let header = PcapHeader { snaplen: 1 << 18, datalink, endianness, ..PcapHeader::default() };
    PcapWriter::with_header(file, header).map_err(cause)
}

fn write_all(
    file: File,
    first: Datagram,
    rest: &Receiver<Datagram>,
    with_voice: bool,
) -> io::Result<()> {
    let mut file = begin(file)?;
    for datagram in [first].into_iter().chain(rest) {
        if datagram.missed > 0 {
            tracing::warn!("the capture lacks {} datagrams: its disk is slow", datagram.missed);
        }
        if (with_voice || !datagram.rtp || datagram.bytes.len() <= RTP_HEADER)
            && let Some(packet) = as_ip_packet(&datagram)
        {
            let time = datagram.time.duration_since(UNIX_EPOCH).unwrap_or_default();
            file.write_packet(&PcapPacket::new(time, packet.len() as u32, &packet))
                .map_err(cause)?;
        }
    }
    Ok(())
}

fn cause(error: PcapError) -> io::Error {
    match error {
        PcapError::IoError(error) => error,
        other => io::Error::other(other),
    }
}

/// A UDP socket does not give the IP header, so this builds one from the addresses.
fn as_ip_packet(Datagram { from, to, bytes, .. }: &Datagram) -> Option<Vec<u8>> {
    let ip = match (from.ip().to_canonical(), to.ip().to_canonical()) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            PacketBuilder::ipv4(from.octets(), to.octets(), HOP_LIMIT)
        }
        (IpAddr::V6(from), IpAddr::V6(to)) => {
            PacketBuilder::ipv6(from.octets(), to.octets(), HOP_LIMIT)
        }
        _ => return None,
    };
    let mut packet = Vec::new();
    ip.udp(from.port(), to.port()).write(&mut packet, bytes).ok()?;
    Some(packet)
}
