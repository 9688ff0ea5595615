use std::collections::VecDeque;

use super::packet::StreamId;
use crate::CryptoError;

/// Replay protection: a sliding window for each of the most recently active streams.
pub(super) struct ReplayGuard {
    /// The most recently active stream is last.
    pub(super) windows: VecDeque<Window>,
    limit: usize,
}

#[derive(Clone, Copy)]
pub(super) struct Window {
    pub(super) stream: StreamId,
    pub(super) highest: u32,
    /// Bit `n` is set once packet `highest - n` has been opened.
    pub(super) opened: u128,
}

impl ReplayGuard {
    pub(super) fn new(limit: usize) -> Self {
        Self { windows: VecDeque::with_capacity(limit), limit }
    }

    /// Records an authentic packet. A replayed packet, or one older than the window, is refused and
    /// changes nothing.
    pub(super) fn admit(&mut self, stream: StreamId, counter: u32) -> Result<(), CryptoError> {
        let known = self.windows.iter().rposition(|window| window.stream == stream);
        let new_window = Window { stream, highest: counter, opened: 0 };
        let window = known.map_or(new_window, |at| self.windows[at]);
        let window = window.with(counter).ok_or(CryptoError::OutOfSequence)?;
        if known.is_some() || self.windows.len() >= self.limit {
            self.windows.remove(known.unwrap_or(0));
        }
        self.windows.push_back(window);
        Ok(())
    }
}

impl Window {
    fn with(self, counter: u32) -> Option<Self> {
        let highest = self.highest.max(counter);
        let opened = self.opened.checked_shl(highest - self.highest).unwrap_or(0);
        let bit = 1u128.checked_shl(highest - counter)?;
        (opened & bit == 0).then_some(Self { highest, opened: opened | bit, ..self })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_packet_is_admitted_once_and_up_to_127_late() {
        let mut guard = ReplayGuard::new(1);
        for (counter, admitted) in [
            (500, true),
            (500, false),
            (373, true),
            (372, false),
            (502, true),
            (500, false),
            (501, true),
            (9000, true),
            (8999, true),
            (503, false),
        ] {
            assert_eq!(guard.admit([1; 8], counter).is_ok(), admitted, "{counter}");
        }
    }

    #[test]
    fn the_least_recently_active_stream_is_evicted() {
        let mut guard = ReplayGuard::new(2);
        for (stream, counter) in [(1, 0), (2, 0), (1, 1), (3, 0)] {
            guard.admit([stream; 8], counter).unwrap();
        }
        assert_eq!(Vec::from_iter(guard.windows.iter().map(|window| window.stream[0])), [1, 3]);
    }
}
