//! The voice thread's command queue, and the other state that it shares with its handle.

use std::{
    collections::HashSet,
    mem::{self, Discriminant},
    sync::{
        Arc, Mutex, MutexGuard, OnceLock, PoisonError,
        atomic::{AtomicBool, Ordering},
    },
    task::Wake,
    thread::{self, Thread},
    time::Instant,
};

use epoc_engine::voice::VoiceOrder;
use epoc_voice::Levels;

use crate::clock;

/// Ten seconds of packets.
const PACKET_LIMIT: usize = 500;
const COMMAND_LIMIT: usize = 2000;

#[derive(Debug)]
pub(super) enum Command {
    Order(VoiceOrder),
    Volume(f32),
    Replay(usize),
    Active(bool),
}

impl Command {
    fn kind(&self) -> (Discriminant<Self>, Option<Discriminant<VoiceOrder>>) {
        let order =
            if let Self::Order(order) = self { Some(mem::discriminant(order)) } else { None };
        (mem::discriminant(self), order)
    }
}

/// Commands, each with the time at which it was queued.
pub(super) type Batch = Vec<(Instant, Command)>;

#[derive(Default)]
pub(super) struct Inbox {
    queue: Mutex<Batch>,
    levels: Mutex<Levels>,
    closed: AtomicBool,
    /// The loudspeaker will wake the thread before it needs a packet. Changed under the queue's lock.
    is_playing: AtomicBool,
    waker: Arc<ThreadWaker>,
}

impl Inbox {
    /// Queues a command. If the thread falls far behind, new packets are dropped. If it is stuck
    /// for hundreds of key presses, only the newest command of each kind is kept.
    pub(super) fn send(&self, command: Command) {
        let mut queue = lock(&self.queue);
        let is_packet = matches!(command, Command::Order(VoiceOrder::Play(_)));
        if queue.len() >= PACKET_LIMIT && is_packet {
            return;
        }
        if queue.len() >= COMMAND_LIMIT {
            let mut seen = HashSet::new();
            queue.reverse();
            queue.retain(|(_, command)| seen.insert(command.kind()));
            queue.reverse();
        }
        queue.push((clock::now(), command));
        let can_wait = is_packet && self.is_playing.load(Ordering::Relaxed);
        drop(queue);
        if !can_wait {
            self.waker.wake_by_ref();
        }
    }

    /// Sleeps until a command arrives or until `deadline`. While `is_playing`, a packet does not
    /// wake the thread.
    pub(super) fn wait(&self, deadline: Option<Instant>, is_playing: bool) {
        let queue = lock(&self.queue);
        self.is_playing.store(is_playing, Ordering::Relaxed);
        if is_playing || queue.is_empty() {
            drop(queue);
            self.waker.sleep(deadline);
        }
    }

    /// Swaps an empty batch with the queue, so that neither side allocates.
    pub(super) fn take(&self, batch: &mut Batch) {
        mem::swap(&mut *lock(&self.queue), batch);
    }

    pub(super) fn close(&self) {
        self.closed.store(true, Ordering::Release);
        self.waker.wake_by_ref();
    }

    pub(super) fn is_closed(&self) -> bool {
        self.closed.load(Ordering::Acquire)
    }

    pub(super) fn levels(&self) -> Levels {
        *lock(&self.levels)
    }

    pub(super) fn set_levels(&self, levels: Levels) {
        *lock(&self.levels) = levels;
    }

    pub(super) fn waker(&self) -> &Arc<ThreadWaker> {
        &self.waker
    }
}

/// Wakes the voice thread without a lock, so that a device's callback can use it.
#[derive(Default)]
pub(super) struct ThreadWaker {
    /// This is separate from the thread's park token, which any code that parks may consume.
    is_woken: AtomicBool,
    sleeper: OnceLock<Thread>,
}

impl ThreadWaker {
    /// Sleeps until woken or until `deadline`. It may return early.
    fn sleep(&self, deadline: Option<Instant>) {
        self.sleeper.get_or_init(thread::current);
        if self.is_woken.swap(false, Ordering::AcqRel) {
            return;
        }
        match deadline {
            Some(deadline) => {
                thread::park_timeout(deadline.saturating_duration_since(clock::now()))
            }
            None => thread::park(),
        }
        self.is_woken.swap(false, Ordering::AcqRel);
    }
}

impl Wake for ThreadWaker {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if !self.is_woken.swap(true, Ordering::AcqRel)
            && let Some(sleeper) = self.sleeper.get()
        {
            sleeper.unpark();
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use epoc_engine::voice::{BurstId, Packet};

    use super::*;

    fn orders(inbox: &Inbox) -> Vec<VoiceOrder> {
        let mut batch = Batch::new();
        inbox.take(&mut batch);
        batch
            .into_iter()
            .filter_map(|(_, it)| if let Command::Order(order) = it { Some(order) } else { None })
            .collect()
    }

    #[test]
    fn a_flood_of_packets_crowds_out_no_other_order() {
        let inbox = Inbox::default();
        let packet = Packet {
            arrival: clock::now(),
            ssrc: 1,
            sequence: 1,
            timestamp: 1,
            marker: false,
            payload: [].into_iter().collect(),
        };
        (0..5000).for_each(|_| inbox.send(Command::Order(VoiceOrder::Play(packet.clone()))));
        inbox.send(Command::Order(VoiceOrder::Discard));
        let orders = orders(&inbox);
        assert_eq!((orders.len(), orders.last()), (PACKET_LIMIT + 1, Some(&VoiceOrder::Discard)));
    }

    #[test]
    fn the_last_order_of_each_kind_is_kept_for_a_stuck_thread() {
        let inbox = Inbox::default();
        inbox.send(Command::Order(VoiceOrder::EraseReplay));
        for burst in 0..5000 {
            inbox.send(Command::Order(VoiceOrder::Capture(BurstId(burst))));
            inbox.send(Command::Order(VoiceOrder::Discard));
        }
        let orders = orders(&inbox);
        assert!(orders.len() <= COMMAND_LIMIT);
        assert_eq!(orders[0], VoiceOrder::EraseReplay);
        assert!(orders.ends_with(&[VoiceOrder::Capture(BurstId(4999)), VoiceOrder::Discard]));
    }
}
