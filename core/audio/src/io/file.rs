//! Files that replace a loudspeaker.

use std::{
    fs::File,
    io::{self, ErrorKind, Write},
    os::unix::fs::{FileExt, FileTypeExt},
    path::{Path, PathBuf},
};

use rustix::{
    event::{PollFd, PollFlags, Timespec},
    fs::{Mode, OFlags},
};

use super::{RATE, Sink};

/// Writes 8000 Hz mono as a 16-bit WAV file.
pub fn write_wav(path: &Path, pcm: &[i16]) -> io::Result<()> {
    WavFile::create(path)?.append(pcm)
}

/// A WAV file that is complete after every write, so that it stays valid after a crash.
#[derive(Debug)]
pub struct WavFile {
    output: Output,
    length: u32,
}

impl WavFile {
    const HEADER: u32 = 44;

    /// Creates or empties the file.
    pub fn create(path: &Path) -> io::Result<Self> {
        if is_fifo(path) {
            return Err(io::Error::other(
                "a WAV file cannot be written to a FIFO, but \"pcm:\" can",
            ));
        }
        let mut file = Self { output: Output::create(path)?, length: 0 };
        file.append(&[])?;
        Ok(file)
    }

    fn append(&mut self, pcm: &[i16]) -> io::Result<()> {
        let length = u64::from(self.length) + 2 * pcm.len() as u64;
        let length = u32::try_from(length).ok().filter(|&length| length <= u32::MAX - Self::HEADER);
        let length = length.ok_or_else(|| io::Error::other("a WAV file holds at most 4 GiB"))?;
        self.output.encode(pcm);
        self.output.file.write_all_at(&self.output.bytes, (Self::HEADER + self.length).into())?;
        self.length = length;

        let mut header = *b"RIFF....WAVEfmt \x10\0\0\0\x01\0\x01\0........\x02\0\x10\0data....";
        for (at, value) in
            [(4, length + Self::HEADER - 8), (24, RATE), (28, 2 * RATE), (40, length)]
        {
            header[at..at + 4].copy_from_slice(&value.to_le_bytes());
        }
        self.output.file.write_all_at(&header, 0)
    }
}

impl Sink for WavFile {
    fn write(&mut self, pcm: &[i16]) -> Result<(), String> {
        self.append(pcm).map_err(|error| self.output.fault(&error))
    }
}

/// Raw 16-bit little-endian samples, in a file or a FIFO. Samples are dropped while a FIFO has no
/// reader or is full.
#[derive(Debug)]
pub struct PcmFile {
    output: Output,
    fifo: bool,
}

impl PcmFile {
    /// Creates or empties the file, or opens the FIFO.
    pub fn create(path: &Path) -> io::Result<Self> {
        let fifo = is_fifo(path);
        // A FIFO opens for writing only while it has a reader, so we briefly open it for reading
        // too.
        let _reader = fifo.then(|| open(path, OFlags::RDONLY));
        Ok(Self { output: Output::create(path)?, fifo })
    }

    /// Writing with no reader raises SIGPIPE, which a host written in C does not ignore.
    fn has_no_reader(&self) -> bool {
        let mut pipe = [PollFd::new(&self.output.file, PollFlags::OUT)];
        rustix::event::poll(&mut pipe, Some(&Timespec::default())).is_ok()
            && pipe[0].revents().intersects(PollFlags::ERR | PollFlags::HUP)
    }
}

impl Sink for PcmFile {
    fn write(&mut self, pcm: &[i16]) -> Result<(), String> {
        if self.fifo && self.has_no_reader() {
            return Ok(());
        }
        self.output.encode(pcm);
        // A pipe takes a write this small whole or not at all, so no sample is ever split.
        match self.output.file.write_all(&self.output.bytes) {
            Err(error)
                if !matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::BrokenPipe) =>
            {
                Err(self.output.fault(&error))
            }
            _ => Ok(()),
        }
    }
}

#[derive(Debug)]
struct Output {
    path: PathBuf,
    file: File,
    bytes: Vec<u8>,
}

impl Output {
    fn create(path: &Path) -> io::Result<Self> {
        let file = open(path, OFlags::WRONLY | OFlags::CREATE | OFlags::TRUNC)?;
        Ok(Self { path: path.to_owned(), file, bytes: Vec::new() })
    }

    fn encode(&mut self, pcm: &[i16]) {
        self.bytes.clear();
        self.bytes.extend(pcm.iter().flat_map(|sample| sample.to_le_bytes()));
    }

    fn fault(&self, error: &io::Error) -> String {
        format!("cannot write the loudspeaker's file {}: {error}", self.path.display())
    }
}

fn open(path: &Path, flags: OFlags) -> io::Result<File> {
    Ok(rustix::fs::open(
        path,
        flags | OFlags::NONBLOCK | OFlags::CLOEXEC,
        Mode::from_raw_mode(0o666),
    )?
    .into())
}

fn is_fifo(path: &Path) -> bool {
    path.metadata().is_ok_and(|metadata| metadata.file_type().is_fifo())
}

#[cfg(test)]
mod tests {
    use std::{io::Read, process::Command};

    use super::*;
    use crate::io::read_wav;

    #[test]
    fn a_wav_file_is_complete_after_every_write() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("heard.wav");
        let mut file = WavFile::create(&path).unwrap();
        assert!(read_wav(&path).unwrap().is_empty());
        file.write(&[1, -2]).unwrap();
        file.write(&[i16::MAX]).unwrap();
        assert_eq!(read_wav(&path).unwrap(), [1, -2, i16::MAX]);
        assert_eq!(std::fs::read(&path).unwrap()[4..8], 42_u32.to_le_bytes());
    }

    #[test]
    fn a_fifo_never_blocks_and_a_late_reader_hears_nothing_stale() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("speaker");
        assert!(Command::new("mkfifo").arg(&path).status().unwrap().success());
        assert!(WavFile::create(&path).unwrap_err().to_string().contains("pcm:"));
        assert!(read_wav(&path).unwrap_err().to_string().contains("empty"));

        let mut file = PcmFile::create(&path).unwrap();
        file.write(&[1; 80]).unwrap();
        let mut reader = File::open(&path).unwrap();
        for _ in 0..20_000 {
            file.write(&[0x0302; 80]).unwrap();
        }
        let mut first = [0; 2];
        reader.read_exact(&mut first).unwrap();
        assert_eq!(first, [2, 3]);
        drop(reader);
        file.write(&[1; 80]).unwrap();
    }
}
