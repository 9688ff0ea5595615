//! Writes to standard output or standard error without blocking, even if the reader is slow or
//! gone.

use std::{
    fmt::Write as _,
    io::{self, Write},
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
        mpsc::{self, Sender},
    },
    time::Duration,
};

/// With this many bytes unread, further lines are dropped and counted.
const MAX_UNREAD: usize = 16 << 20;

/// Writes whole lines in order, on its own thread. Control characters are escaped.
#[derive(Clone)]
pub(crate) struct Output {
    jobs: Sender<Job>,
    backlog: Arc<Backlog>,
}

enum Job {
    Write(String),
    Confirm(Sender<()>),
}

#[derive(Default)]
struct Backlog {
    bytes: AtomicUsize,
    lost_lines: AtomicUsize,
}

impl Output {
    /// `notice` formats the line that reports how many lines were lost.
    pub(crate) fn stdout(notice: impl Fn(usize) -> String + Send + 'static) -> io::Result<Self> {
        Self::new(io::stdout(), notice)
    }

    pub(crate) fn stderr() -> io::Result<Self> {
        Self::new(io::stderr(), |count| format!("epoc: {count} lines of this log were lost"))
    }

    /// Writes one line. Line breaks in it are escaped.
    pub(crate) fn line(&self, line: &str) {
        let line = escape_controls(line) + "\n";
        if self.backlog.bytes.load(Relaxed) >= MAX_UNREAD {
            self.backlog.lost_lines.fetch_add(1, Relaxed);
            return;
        }
        self.backlog.bytes.fetch_add(line.len(), Relaxed);
        let _ = self.jobs.send(Job::Write(line));
    }

    /// Writes text whose line breaks are trusted.
    pub(crate) fn lines(&self, text: &str) {
        text.lines().for_each(|line| self.line(line));
    }

    /// Waits until everything is written, or until the timeout.
    pub(crate) fn flush(&self, timeout: Duration) {
        let (confirm, confirmed) = mpsc::channel();
        let _ = self.jobs.send(Job::Confirm(confirm));
        let _ = confirmed.recv_timeout(timeout);
    }

    fn new(
        mut stream: impl Write + Send + 'static,
        notice: impl Fn(usize) -> String + Send + 'static,
    ) -> io::Result<Self> {
        let (jobs, queue) = mpsc::channel();
        let output = Self { jobs, backlog: Arc::default() };
        let backlog = Arc::clone(&output.backlog);
        super::spawn("output", move || {
            // Write errors are ignored, so that a closed pipe does not end a call.
            let mut write = |text: &str| _ = stream.write_all(text.as_bytes());
            for job in queue {
                match job {
                    Job::Write(line) => {
                        write(&line);
                        let caught_up = backlog.bytes.fetch_sub(line.len(), Relaxed) == line.len();
                        if caught_up && let lost @ 1.. = backlog.lost_lines.swap(0, Relaxed) {
                            write(&(notice(lost) + "\n"));
                        }
                    }
                    Job::Confirm(confirm) => _ = confirm.send(()),
                }
            }
        })?;
        Ok(output)
    }
}

/// For the logger, which writes each record in one piece.
impl Write for Output {
    fn write(&mut self, record: &[u8]) -> io::Result<usize> {
        self.line(String::from_utf8_lossy(record).trim_end());
        Ok(record.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Escapes the characters that move the cursor, break the line or reverse the text. The escapes are
/// those of JSON, so a line of JSON keeps its meaning.
pub(crate) fn escape_controls(text: &str) -> String {
    let mut safe = String::with_capacity(text.len() + 1);
    for c in text.chars() {
        match c {
            '\n' => safe.push_str("\\n"),
            '\r' => safe.push_str("\\r"),
            '\t' => safe.push_str("\\t"),
            '\0'..='\x1f'
            | '\x7f'..='\u{9f}'
            | '\u{2028}'..='\u{202e}'
            | '\u{2066}'..='\u{2069}' => {
                let _ = write!(safe, "\\u{:04x}", u32::from(c));
            }
            _ => safe.push(c),
        }
    }
    safe
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader};

    use super::*;

    #[test]
    fn control_characters_are_escaped_and_json_keeps_its_meaning() {
        let text = "收到\x1b[2J\u{9b}1m\r\n\u{202e}";
        assert_eq!(escape_controls(text), r"收到\u001b[2J\u009b1m\r\n\u202e");
        let line = escape_controls(&serde_json::to_string(text).unwrap());
        assert_eq!(serde_json::from_str::<String>(&line).unwrap(), text);
    }

    #[test]
    fn a_slow_reader_is_told_how_many_lines_were_lost() {
        let (reader, writer) = io::pipe().unwrap();
        let output = Output::new(writer, |count| format!("lost {count}")).unwrap();
        let line = "x".repeat(MAX_UNREAD / 4);
        (0..6).for_each(|_| output.line(&line));
        drop(output);
        let read: Vec<_> = BufReader::new(reader).lines().map(Result::unwrap).collect();
        assert_eq!((read.len(), read[4].as_str()), (5, "lost 2"));
    }
}
