use std::time::{Instant, SystemTime};

use epoc_wire::location::Position;

/// The last position that the host gave us.
#[derive(Clone, Copy)]
pub(super) struct Fix {
    pub(super) position: Position,
    pub(super) taken: SystemTime,
    pub(super) stale_at: Instant,
}

impl Fix {
    pub(super) fn is_fresh(&self, now: Instant) -> bool {
        now < self.stale_at
    }
}
