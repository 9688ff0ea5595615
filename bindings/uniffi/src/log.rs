//! Passes the log to Kotlin or Swift.

use std::{
    io, mem,
    sync::{Arc, Mutex, MutexGuard, Once, PoisonError},
};

use epoc_log::LogQueue;
use tracing::{Level, Metadata};
use tracing_subscriber::{
    filter::dynamic_filter_fn,
    fmt::{self, MakeWriter},
    prelude::*,
};

use crate::HostError;

static SINK: Mutex<Option<Sink>> = Mutex::new(None);

/// Receives the log of every terminal in the process, on a thread of its own. It may block or throw.
#[uniffi::export(with_foreign)]
pub trait FfiLogSink: Send + Sync {
    fn log(&self, level: LogLevel, line: String) -> Result<(), HostError>;
}

/// The severity of a line of the log. There will be no other levels.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, uniffi::Enum)]
pub enum LogLevel {
    Error,
    Warn,
    Info,
    Debug,
    Trace,
}

/// Sends lines of `level` and above to `sink`. The earlier sink gets its queued lines, and no more.
#[uniffi::export]
pub fn ffi_set_log_sink(sink: Option<Arc<dyn FfiLogSink>>, level: LogLevel) {
    static SUBSCRIBE: Once = Once::new();
    SUBSCRIBE.call_once(|| {
        let wanted = dynamic_filter_fn(|about, _| {
            current().as_ref().is_some_and(|sink| LogLevel::of(*about.level()) <= sink.level)
        });
        let lines = fmt::layer().without_time().with_level(false).with_writer(Lines);
        // This fails if the app has its own Rust code with a subscriber. That one then gets the log.
        let _ = tracing_subscriber::registry().with(lines.with_filter(wanted)).try_init();
    });
    let sink = sink.map(|host| {
        // If the sink fails, there is no log to report that to.
        let queue = LogQueue::new(move |level, line| drop(host.log(LogLevel::of(level), line)));
        Sink { queue, level }
    });
    let earlier = mem::replace(&mut *current(), sink);
    // Dropping a sink calls the host, so the lock must be free by now.
    drop(earlier);
}

struct Sink {
    queue: LogQueue,
    level: LogLevel,
}

fn current() -> MutexGuard<'static, Option<Sink>> {
    SINK.lock().unwrap_or_else(PoisonError::into_inner)
}

struct Lines;

impl MakeWriter<'_> for Lines {
    type Writer = Line;

    fn make_writer(&self) -> Line {
        Line(Level::INFO)
    }

    fn make_writer_for(&self, about: &Metadata<'_>) -> Line {
        Line(*about.level())
    }
}

/// The formatter passes a whole line in each write.
struct Line(Level);

impl io::Write for Line {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let line = String::from_utf8_lossy(bytes).trim_end().to_owned();
        if let Some(sink) = &*current() {
            sink.queue.push(self.0, line);
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl LogLevel {
    fn of(level: Level) -> Self {
        match level {
            Level::ERROR => Self::Error,
            Level::WARN => Self::Warn,
            Level::INFO => Self::Info,
            Level::DEBUG => Self::Debug,
            Level::TRACE => Self::Trace,
        }
    }
}
