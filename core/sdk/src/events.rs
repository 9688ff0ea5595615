//! The queue between the terminal and the app. The terminal never waits for it.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
        mpsc::{self, Receiver, RecvTimeoutError, Sender},
    },
    time::Duration,
};

use epoc_engine::event::Event;

/// The most events that wait to be read. Further events are dropped, and an error later says how
/// many.
const MAX_UNREAD: usize = 10_000;

/// A terminal's events, in order. As an iterator it blocks, and ends when the terminal has closed,
/// or has stopped after an error of [`Part::Terminal`](crate::Part::Terminal).
///
/// Up to 10,000 wait to be read. An app that wants none may drop it.
#[derive(Debug)]
pub struct Events {
    queue: Receiver<Event>,
    unread: Arc<AtomicUsize>,
}

/// Why [`Events::next_timeout`] has no event.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum WaitError {
    /// None came in time.
    #[error("no event came in time")]
    Timeout,
    /// The terminal has closed, and every event has been read.
    #[error("the terminal has closed")]
    Closed,
}

impl Events {
    /// The next event, if one comes within `timeout`.
    pub fn next_timeout(&self, timeout: Duration) -> Result<Event, WaitError> {
        self.queue.recv_timeout(timeout).map(|event| self.read(event)).map_err(
            |error| match error {
                RecvTimeoutError::Timeout => WaitError::Timeout,
                RecvTimeoutError::Disconnected => WaitError::Closed,
            },
        )
    }

    fn read(&self, event: Event) -> Event {
        self.unread.fetch_sub(1, Ordering::Relaxed);
        event
    }
}

impl Iterator for Events {
    type Item = Event;

    fn next(&mut self) -> Option<Event> {
        self.queue.recv().ok().map(|event| self.read(event))
    }
}

pub(crate) struct EventSender {
    queue: Sender<Event>,
    unread: Arc<AtomicUsize>,
    dropped: usize,
}

pub(crate) fn channel() -> (EventSender, Events) {
    let (sender, queue) = mpsc::channel();
    let unread = Arc::new(AtomicUsize::new(0));
    (
        EventSender { queue: sender, unread: Arc::clone(&unread), dropped: 0 },
        Events { queue, unread },
    )
}

impl EventSender {
    pub(crate) fn send(&mut self, event: Event) {
        if self.unread.load(Ordering::Relaxed) >= MAX_UNREAD {
            self.dropped += 1;
            return;
        }
        self.send_beyond_limit(event);
    }

    /// For the last event, which no warning could follow.
    pub(crate) fn send_beyond_limit(&self, event: Event) {
        // The event is counted before it is sent, because the app may read it at once.
        self.unread.fetch_add(1, Ordering::Relaxed);
        if self.queue.send(event).is_err() {
            self.unread.fetch_sub(1, Ordering::Relaxed);
        }
    }

    /// The warning about dropped events, once the app has read enough to make room for it.
    pub(crate) fn take_overflow_warning(&mut self) -> Option<String> {
        (self.dropped > 0 && self.unread.load(Ordering::Relaxed) < MAX_UNREAD / 2).then(|| {
            let dropped = std::mem::take(&mut self.dropped);
            format!("{dropped} events were dropped, because {MAX_UNREAD} were unread: ask for the status")
        })
    }
}

#[cfg(test)]
mod tests {
    use epoc_engine::event::Floor;

    use super::*;

    #[test]
    fn an_app_that_falls_behind_is_told_how_much_it_missed() {
        let (mut sender, mut events) = channel();
        (0..MAX_UNREAD + 7).for_each(|_| sender.send(Event::Floor(Floor::Idle)));
        assert_eq!(sender.take_overflow_warning(), None);
        assert_eq!(events.by_ref().take(MAX_UNREAD).count(), MAX_UNREAD);
        assert_eq!(events.next_timeout(Duration::ZERO), Err(WaitError::Timeout));
        assert!(sender.take_overflow_warning().unwrap().starts_with("7 events"));
        drop(sender);
        assert_eq!(events.next(), None);
    }
}
