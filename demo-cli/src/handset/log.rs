//! Keeps standard error off the screen: our log, a panic's message, and whatever ALSA or a plug-in prints.

use std::{
    collections::VecDeque,
    io::{self, BufRead, BufReader, IsTerminal, Read},
    os::fd::{AsFd, OwnedFd},
    sync::{Arc, Mutex, mpsc},
    time::Duration,
};

use rustix::stdio::dup2_stderr;

use super::lock;
use crate::console::{self, Output};

/// The most lines that are kept, and the most bytes that count as one.
const MAX_LINES: usize = 1000;
const MAX_LINE: u64 = 4096;
/// How long to wait for the pipe to drain, and then for the terminal to take the lines.
const FLUSH_TIMEOUT: Duration = Duration::from_millis(500);

/// Buffers what is written to standard error, and prints the last lines when dropped.
pub(super) struct BufferedStderr {
    original: OwnedFd,
    buffer: Arc<Mutex<Buffer>>,
    drained: mpsc::Receiver<()>,
}

#[derive(Default)]
struct Buffer {
    lines: VecDeque<String>,
    dropped: usize,
}

impl BufferedStderr {
    /// `None` if standard error goes elsewhere, as to a file.
    pub(super) fn begin() -> io::Result<Option<Self>> {
        if !io::stderr().is_terminal() {
            return Ok(None);
        }
        let original = io::stderr().as_fd().try_clone_to_owned()?;
        let ((reader, writer), (done, drained)) = (io::pipe()?, mpsc::channel());
        let buffer = Arc::<Mutex<Buffer>>::default();
        let thread_buffer = Arc::clone(&buffer);
        console::spawn("log", move || {
            let (mut reader, mut line) = (BufReader::new(reader), Vec::new());
            while let Ok(1..) = reader.by_ref().take(MAX_LINE).read_until(b'\n', &mut line) {
                lock(&thread_buffer).keep(String::from_utf8_lossy(&line).trim_end());
                line.clear();
            }
            drop(done);
        })?;
        dup2_stderr(writer)?;
        Ok(Some(Self { original, buffer, drained }))
    }
}

impl Buffer {
    fn keep(&mut self, line: &str) {
        if self.lines.len() == MAX_LINES {
            self.lines.pop_front();
            self.dropped += 1;
        }
        self.lines.push_back(line.into());
    }
}

impl Drop for BufferedStderr {
    fn drop(&mut self) {
        // This closes the pipe, which ends its reader.
        let _ = dup2_stderr(&self.original);
        let _ = self.drained.recv_timeout(FLUSH_TIMEOUT);
        let Ok(output) = Output::stderr() else { return };
        let Buffer { lines, dropped } = std::mem::take(&mut *lock(&self.buffer));
        if dropped > 0 {
            output.line(&format!(
                "epoc: {dropped} earlier lines are gone; keep them all with 2>FILE"
            ));
        }
        lines.iter().for_each(|line| output.line(line));
        output.flush(FLUSH_TIMEOUT);
    }
}
