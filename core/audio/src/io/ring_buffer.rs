//! The lock-free ring buffer between a device's callback and the voice thread.

use std::{
    sync::{
        OnceLock,
        atomic::{
            AtomicBool, AtomicI16, AtomicU32, AtomicUsize,
            Ordering::{AcqRel, Acquire, Relaxed, Release},
        },
    },
    task::Waker,
    time::Duration,
};

use super::duration_of;

/// Mono samples at the device's rate, going one way. Nothing here locks, allocates or waits.
///
/// The slots are atomics, and `rtrb` is not used because it needs `&mut`. Handles to this buffer
/// are given to C and Java, and a host that calls from two threads must get garbled sound at worst.
#[derive(Debug)]
pub(super) struct RingBuffer {
    pub(super) rate: u32,
    slots: Box<[AtomicI16]>,
    written: AtomicUsize,
    read: AtomicUsize,
    open: AtomicBool,
    waker: OnceLock<Waker>,
    /// Samples that the device gave or asked for since [`take_activity`](Self::take_activity).
    activity: AtomicUsize,
    /// The most samples that one callback gave or asked for.
    largest_block: AtomicUsize,
    underrun: AtomicBool,
    /// A callback does not wake the voice thread if it leaves at least this many samples.
    low_watermark: AtomicUsize,
    latency_us: AtomicU32,
}

impl RingBuffer {
    /// A closed ring buffer with room for a second or more.
    pub(super) fn new(rate: u32) -> Self {
        Self {
            rate,
            slots: (0..(rate as usize).next_power_of_two()).map(|_| AtomicI16::new(0)).collect(),
            written: AtomicUsize::new(0),
            read: AtomicUsize::new(0),
            open: AtomicBool::new(false),
            waker: OnceLock::new(),
            activity: AtomicUsize::new(0),
            largest_block: AtomicUsize::new(0),
            underrun: AtomicBool::new(false),
            low_watermark: AtomicUsize::new(usize::MAX),
            latency_us: AtomicU32::new(0),
        }
    }

    /// Called by a microphone's callback. Returns how many samples were taken.
    pub(super) fn capture(&self, samples: impl ExactSizeIterator<Item = i16>) -> usize {
        if !self.open.load(Acquire) {
            return 0;
        }
        let offered = samples.len();
        let taken = self.push(samples);
        self.note_callback(offered);
        taken
    }

    /// Called by a loudspeaker's callback. Passes up to `wanted` samples to `play`, and returns how
    /// many.
    pub(super) fn render(&self, wanted: usize, play: impl FnMut(i16)) -> usize {
        if !self.open.load(Acquire) {
            return 0;
        }
        let given = self.pop(wanted, play);
        self.underrun.fetch_or(given < wanted, Relaxed);
        self.note_callback(wanted);
        given
    }

    /// Records the time that sound spends in the device's own buffers.
    #[cfg(feature = "devices")]
    pub(super) fn set_latency(&self, latency: Duration) {
        self.latency_us.store(latency.as_micros().try_into().unwrap_or(u32::MAX), Relaxed);
    }

    /// Empties the buffer and lets the device use it. At first each callback wakes `waker`.
    pub(super) fn open(&self, waker: &Waker) {
        self.waker.get_or_init(|| waker.clone());
        self.read.store(self.written.load(Acquire), Release);
        self.activity.store(0, Relaxed);
        self.largest_block.store(0, Relaxed);
        self.low_watermark.store(usize::MAX, Relaxed);
        self.open.store(true, Release);
    }

    /// Callbacks wake the voice thread only if they leave fewer samples than `low_watermark`.
    pub(super) fn wake_below(&self, low_watermark: usize) {
        self.low_watermark.store(low_watermark, Relaxed);
    }

    pub(super) fn close(&self) {
        self.open.store(false, Release);
    }

    pub(super) fn len(&self) -> usize {
        let read = self.read.load(Acquire);
        self.written.load(Acquire).wrapping_sub(read).min(self.slots.len())
    }

    pub(super) fn push(&self, samples: impl ExactSizeIterator<Item = i16>) -> usize {
        let (start, count) =
            (self.written.load(Relaxed), samples.len().min(self.slots.len() - self.len()));
        for (offset, sample) in samples.take(count).enumerate() {
            self.slot(start.wrapping_add(offset)).store(sample, Relaxed);
        }
        self.written.store(start.wrapping_add(count), Release);
        count
    }

    pub(super) fn pop(&self, most: usize, mut take: impl FnMut(i16)) -> usize {
        let (start, count) = (self.read.load(Acquire), self.len().min(most));
        (0..count).for_each(|offset| take(self.slot(start.wrapping_add(offset)).load(Relaxed)));
        // This fails only if the buffer was emptied meanwhile, and then it must stay empty.
        let _ = self.read.compare_exchange(start, start.wrapping_add(count), AcqRel, Relaxed);
        count
    }

    /// How much sound the device has given or asked for since the last call.
    pub(super) fn take_activity(&self) -> Duration {
        duration_of(self.activity.swap(0, Acquire).min(self.slots.len()), self.rate)
    }

    /// Whether the loudspeaker has had an underrun since the last call.
    pub(super) fn take_underrun(&self) -> bool {
        self.underrun.swap(false, Relaxed)
    }

    /// The most sound that one callback has moved.
    pub(super) fn period(&self) -> Duration {
        duration_of(self.largest_block.load(Relaxed).min(self.slots.len() / 2), self.rate)
    }

    pub(super) fn latency(&self) -> Duration {
        Duration::from_micros(self.latency_us.load(Relaxed).into())
    }

    fn slot(&self, position: usize) -> &AtomicI16 {
        &self.slots[position & (self.slots.len() - 1)]
    }

    fn note_callback(&self, samples: usize) {
        self.largest_block.fetch_max(samples, Relaxed);
        self.activity.fetch_add(samples, Release);
        if let Some(waker) =
            self.waker.get().filter(|_| self.len() < self.low_watermark.load(Relaxed))
        {
            waker.wake_by_ref();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn samples_cross_between_threads_in_order_and_none_is_lost() {
        let (ring, sent) =
            (RingBuffer::new(4000), (0..100_000).map(|n| n as i16).collect::<Vec<_>>());
        ring.open(Waker::noop());
        let mut received = Vec::new();
        std::thread::scope(|scope| {
            scope.spawn(|| {
                let mut rest = &sent[..];
                while !rest.is_empty() {
                    rest = &rest[ring.capture(rest.iter().take(777).copied())..];
                    std::thread::yield_now();
                }
            });
            while received.len() < sent.len() {
                ring.pop(1000, |sample| received.push(sample));
                std::thread::yield_now();
            }
        });
        assert!(received == sent);
    }

    #[test]
    fn nothing_passes_while_closed_or_survives_a_reopening() {
        let ring = RingBuffer::new(8000);
        assert_eq!(ring.capture([1, 2].into_iter()), 0);
        ring.open(Waker::noop());
        assert_eq!(ring.capture([1, 2].into_iter()), 2);
        ring.close();
        assert_eq!(ring.render(2, drop), 0);
        ring.open(Waker::noop());
        assert_eq!(ring.len(), 0);
    }
}
