//! Ctrl-C, for a command that has no console and must still leave the server in good order.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use signal_hook::{
    consts::{SIGINT, SIGTERM},
    iterator::Signals,
};

/// `timeout` sends its signal twice in a row, and means it once.
const ECHO: Duration = Duration::from_millis(300);

pub(crate) struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    /// From now on, the first SIGINT or SIGTERM is only noted. A second ends the process.
    pub(crate) fn watch() -> io::Result<Self> {
        let (noted, mut signals) = (Arc::<AtomicBool>::default(), Signals::new([SIGINT, SIGTERM])?);
        let theirs = Arc::clone(&noted);
        super::spawn("signals", move || {
            let mut first = None;
            for _ in signals.forever() {
                theirs.store(true, Relaxed);
                if first.get_or_insert_with(Instant::now).elapsed() > ECHO {
                    std::process::exit(1);
                }
            }
        })?;
        Ok(Self(noted))
    }

    pub(crate) fn has_come(&self) -> bool {
        self.0.load(Relaxed)
    }
}
