//! Packet loss on one bearer, as evidence for failover.

use crate::evidence::LOSS_WINDOW;

#[derive(Default)]
pub(super) struct LossWindow {
    /// The copy of a burst that is being measured.
    copy: u32,
    /// The first sequence number of the window, and the packets received in it.
    window: Option<(u16, u16)>,
    /// The packets lost from the last complete window.
    lost: Option<u16>,
}

impl LossWindow {
    pub(super) fn count(&mut self, copy: u32, sequence: u16) {
        if std::mem::replace(&mut self.copy, copy) != copy {
            self.window = None;
        }
        let (first, received) = self.window.get_or_insert((sequence, 0));
        *received = received.saturating_add(1);
        let expected = sequence.wrapping_sub(*first).cast_signed().saturating_add(1);
        if expected.unsigned_abs() >= LOSS_WINDOW {
            // A step backwards, or of more than two windows, is a jump in the numbers and not a loss.
            let is_continuous = (0..2 * LOSS_WINDOW.cast_signed()).contains(&expected);
            self.lost = is_continuous.then(|| expected.unsigned_abs().saturating_sub(*received));
            self.window = None;
        }
    }

    pub(super) fn take(&mut self) -> Option<u16> {
        self.lost.take()
    }
}
