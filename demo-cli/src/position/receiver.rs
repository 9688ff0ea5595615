//! A satellite receiver on a serial port.

use std::{
    io::{self, Read},
    time::Duration,
};

use epoc::Position;
use serialport::{ClearBuffer, SerialPort};

use super::{SourceError, Stop, nmea::Assembler};

/// The factory setting of most receivers.
pub(super) const DEFAULT_BAUD: u32 = 9600;
/// A receiver sends each fix in one burst, so this much silence ends it.
const BURST_GAP: Duration = Duration::from_millis(200);
const REOPEN_PERIOD: Duration = Duration::from_secs(1);
/// Several times the longest sentence. The front of a longer line is noise.
const MAX_LINE: usize = 512;
/// A warning is logged after this many bytes without a fix.
const WARN_AFTER_BYTES: usize = 8192;

pub(super) struct Receiver {
    path: String,
    baud: u32,
    port: Box<dyn SerialPort>,
}

impl Receiver {
    pub(super) fn open(path: &str, baud: u32) -> Result<Self, SourceError> {
        let port = serialport::new(path, baud).timeout(BURST_GAP).open();
        let port = port.map_err(|error| {
            SourceError(format!("{path}: cannot be opened as a serial port: {error}"))
        })?;
        Ok(Self { path: path.to_owned(), baud, port })
    }

    /// Passes fixes on until stopped. If the receiver is unplugged, the port is reopened when it
    /// returns.
    pub(super) fn run(mut self, stop: &Stop, mut on_fix: impl FnMut(Position)) {
        while let Err(error) = self.listen(stop, &mut on_fix) {
            let Self { path, baud, port } = self;
            drop(port);
            tracing::warn!("{path}: {error}; waiting for the receiver to come back");
            let tries =
                std::iter::from_fn(|| stop.sleep(REOPEN_PERIOD).then(|| Self::open(&path, baud)));
            let Some(reopened) = tries.flatten().next() else { return };
            self = reopened;
        }
    }

    fn listen(&mut self, stop: &Stop, on_fix: &mut impl FnMut(Position)) -> io::Result<()> {
        // Discard buffered input, because its fixes are stale.
        self.port.clear(ClearBuffer::Input)?;
        let (mut assembler, mut line) = (Assembler::default(), String::new());
        let mut buffer = [0; MAX_LINE];
        let mut bytes_until_warning = Some(WARN_AFTER_BYTES);
        while stop.sleep(Duration::ZERO) {
            let (count, mut fix) = match self.port.read(&mut buffer) {
                Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
                Ok(count) => (count, None),
                Err(error) if error.kind() == io::ErrorKind::TimedOut => (0, assembler.finish()),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => return Err(error),
            };
            for &byte in &buffer[..count] {
                if matches!(byte, b'\r' | b'\n' | b'$') || line.len() >= MAX_LINE {
                    fix = assembler.push(&line).or(fix);
                    line.clear();
                }
                line.push(byte.into());
            }
            bytes_until_warning = bytes_until_warning.map(|bytes| bytes.saturating_sub(count));
            if let Some(fix) = fix {
                bytes_until_warning = None;
                on_fix(fix.position);
            } else if bytes_until_warning.take_if(|bytes| *bytes == 0).is_some() {
                let Self { path, baud, .. } = self;
                tracing::warn!(
                    "{path}: no fix yet; check the antenna, and that it sends at {baud} baud"
                );
            }
        }
        Ok(())
    }
}
