//! Handles Ctrl-C for a command that has no console and must still de-register.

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

/// Signals within this time count as one, because `timeout` sends its signal twice.
const DEBOUNCE: Duration = Duration::from_millis(300);

pub(crate) struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    /// From now on, the first SIGINT or SIGTERM only sets a flag. A second one ends the process.
    pub(crate) fn install() -> io::Result<Self> {
        let (flag, mut signals) = (Arc::<AtomicBool>::default(), Signals::new([SIGINT, SIGTERM])?);
        let thread_flag = Arc::clone(&flag);
        super::spawn("signals", move || {
            let mut first = None;
            for _ in signals.forever() {
                thread_flag.store(true, Relaxed);
                if first.get_or_insert_with(Instant::now).elapsed() > DEBOUNCE {
                    std::process::exit(1);
                }
            }
        })?;
        Ok(Self(flag))
    }

    pub(crate) fn is_requested(&self) -> bool {
        self.0.load(Relaxed)
    }
}
