//! The log

use std::{
    fmt::{self, Write},
    sync::{
        LazyLock, Mutex, Once, PoisonError,
        atomic::{AtomicI32, Ordering},
    },
};

use epoc_log::LogQueue;
use tracing::{
    Event, Level, Metadata, Subscriber,
    field::Field,
    span::{Attributes, Id, Record},
    subscriber::Interest,
};

use crate::{
    arena::Arena,
    callback::{Context, Inside},
    coded::unknown,
    error::epoc_result,
    last_error::guard,
    text::Text,
};

/// An EPOC_LOG_*.
pub type epoc_log_level = i32;
pub const EPOC_LOG_ERROR: epoc_log_level = 1;
pub const EPOC_LOG_WARN: epoc_log_level = 2;
pub const EPOC_LOG_INFO: epoc_log_level = 3;
pub const EPOC_LOG_DEBUG: epoc_log_level = 4;
pub const EPOC_LOG_TRACE: epoc_log_level = 5;

/// Gets the lines in order and one at a time, on a thread that does nothing else. A line holds no
/// secret and no control character. It may block, but may not call this library.
/// Up to 1,000 lines wait for it. Further lines are dropped, and a warning says how many.
pub type epoc_log_callback =
    Option<extern "C" fn(context: Context, level: epoc_log_level, line: Text)>;

/// Sends the whole process's log, up to `level`, to `on_line`. With NULL, the default, there is no log.
/// When this returns, the earlier callback has got its lines and is no longer running.
/// Closing a terminal also waits until the lines so far have been delivered.
#[unsafe(no_mangle)]
pub extern "C" fn epoc_set_log(
    level: epoc_log_level,
    on_line: epoc_log_callback,
    context: Context,
) -> epoc_result {
    static INSTALL: Once = Once::new();
    guard(|| {
        if on_line.is_some() && !(EPOC_LOG_ERROR..=EPOC_LOG_TRACE).contains(&level) {
            return Err(unknown(level, "level"));
        }
        // It fails only in a Rust program that has a subscriber, which then gets the lines.
        INSTALL.call_once(|| drop(tracing::subscriber::set_global_default(HostLog)));
        // The lines so far belong to the earlier callback.
        flush();
        let mut sink = SINK.lock().unwrap_or_else(PoisonError::into_inner);
        *sink = Some((on_line, context));
        LEVEL.store(on_line.map_or(0, |_| level), Ordering::Relaxed);
        drop(sink);
        // The earlier callback may have been given one more line since the first flush.
        flush();
        Ok(())
    })
}

static LEVEL: AtomicI32 = AtomicI32::new(0);
static SINK: Mutex<Option<(epoc_log_callback, Context)>> = Mutex::new(None);
static QUEUE: LazyLock<LogQueue> = LazyLock::new(|| LogQueue::new(deliver));

/// Waits until the callback has finished every line so far.
pub(crate) fn flush() {
    QUEUE.flush();
}

/// Runs on the queue's thread, and holds no lock while it calls the host.
fn deliver(level: Level, line: String) {
    let (sink, is_wanted) = {
        let sink = SINK.lock().unwrap_or_else(PoisonError::into_inner);
        (*sink, is_wanted(level))
    };
    if let (Some((Some(on_line), context)), true) = (sink, is_wanted) {
        let mut arena = Arena::default();
        let line = arena.text(&*line.replace(char::is_control, " "));
        Inside::Log.run(|| on_line(context, code_of(level), line));
    }
}

struct HostLog;

impl Subscriber for HostLog {
    /// The level may change, so no answer can be cached.
    fn register_callsite(&self, _: &Metadata<'_>) -> Interest {
        Interest::sometimes()
    }

    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event() && is_wanted(*metadata.level())
    }

    fn event(&self, event: &Event<'_>) {
        let mut line = format!("{}:", event.metadata().target());
        event.record(&mut |field: &Field, value: &dyn fmt::Debug| {
            let _ = match field.name() {
                "message" => write!(line, " {value:?}"),
                name => write!(line, " {name}={value:?}"),
            };
        });
        QUEUE.push(*event.metadata().level(), line);
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}

    fn enter(&self, _: &Id) {}

    fn exit(&self, _: &Id) {}
}

fn is_wanted(level: Level) -> bool {
    code_of(level) <= LEVEL.load(Ordering::Relaxed)
}

fn code_of(level: Level) -> epoc_log_level {
    match level {
        Level::ERROR => EPOC_LOG_ERROR,
        Level::WARN => EPOC_LOG_WARN,
        Level::INFO => EPOC_LOG_INFO,
        Level::DEBUG => EPOC_LOG_DEBUG,
        Level::TRACE => EPOC_LOG_TRACE,
    }
}
