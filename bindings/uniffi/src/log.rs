//! The log, on its way to the platform's.

use std::{
    io,
    sync::{
        Arc, Mutex, MutexGuard, Once, PoisonError,
        mpsc::{self, SyncSender},
    },
    thread,
};

use tracing::{Level, Metadata};
use tracing_subscriber::{
    filter::dynamic_filter_fn,
    fmt::{self, MakeWriter},
    prelude::*,
};

use crate::{EpocError, HostError};

/// The most lines that wait for a slow sink. Past it, new ones are dropped.
const MAX_WAITING: usize = 1000;

static SINK: Mutex<Option<Sink>> = Mutex::new(None);

/// Takes the log of every terminal in the process, on a thread of its own. It may block or throw.
#[uniffi::export(with_foreign)]
pub trait FfiLogSink: Send + Sync {
    fn log(&self, level: LogLevel, line: String) -> Result<(), HostError>;
}

/// How much a line of the log matters. There will be no other levels.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, uniffi::Enum)]
pub enum LogLevel {
    Error,
    Warn,
    Info,
    Debug,
    Trace,
}

/// Sends lines down to `level` to `sink`, in place of any other. With no sink, its thread ends.
#[uniffi::export]
pub fn ffi_set_log_sink(
    sink: Option<Arc<dyn FfiLogSink>>,
    level: LogLevel,
) -> Result<(), EpocError> {
    static SUBSCRIBE: Once = Once::new();
    SUBSCRIBE.call_once(|| {
        let wanted = dynamic_filter_fn(|about, _| {
            current().as_ref().is_some_and(|sink| LogLevel::of(about) <= sink.level)
        });
        let lines = fmt::layer().without_time().with_level(false).with_writer(Lines);
        // An app with Rust of its own may have a subscriber, which then keeps the log.
        let _ = tracing_subscriber::registry().with(lines.with_filter(wanted)).try_init();
    });
    *current() =
        sink.map(|sink| Sink::start(sink, level)).transpose().map_err(EpocError::failed)?;
    Ok(())
}

struct Sink {
    queue: SyncSender<(LogLevel, String)>,
    level: LogLevel,
}

impl Sink {
    fn start(host: Arc<dyn FfiLogSink>, level: LogLevel) -> io::Result<Self> {
        let (queue, lines) = mpsc::sync_channel(MAX_WAITING);
        thread::Builder::new().name("epoc-log".into()).spawn(move || {
            for (level, line) in lines {
                // There is nowhere to say that the log has failed.
                let _ = host.log(level, line);
            }
        })?;
        Ok(Self { queue, level })
    }
}

fn current() -> MutexGuard<'static, Option<Sink>> {
    SINK.lock().unwrap_or_else(PoisonError::into_inner)
}

struct Lines;

impl MakeWriter<'_> for Lines {
    type Writer = Line;

    fn make_writer(&self) -> Line {
        Line(LogLevel::Info)
    }

    fn make_writer_for(&self, about: &Metadata<'_>) -> Line {
        Line(LogLevel::of(about))
    }
}

/// Is given a whole line in one write.
struct Line(LogLevel);

impl io::Write for Line {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let line = String::from_utf8_lossy(bytes).trim_end().to_owned();
        if let Some(sink) = &*current() {
            let _ = sink.queue.try_send((self.0, line));
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl LogLevel {
    fn of(about: &Metadata<'_>) -> Self {
        match *about.level() {
            Level::ERROR => Self::Error,
            Level::WARN => Self::Warn,
            Level::INFO => Self::Info,
            Level::DEBUG => Self::Debug,
            Level::TRACE => Self::Trace,
        }
    }
}
