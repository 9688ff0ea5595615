//! One session. Control messages are delivered once and in order (go-back-N ARQ). Voice is
//! delivered after the control messages that were sent before it.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use super::{
    MAX_MESSAGE, MAX_VOICE, TooLong,
    frame::{Frame, Framer, Kind},
};

/// Fragments are short, so that they are seldom corrupted and never delay voice for long.
const MAX_FRAGMENT: usize = 128;
/// The most fragments in flight at once.
const WINDOW: u8 = 8;
/// The most queued fragments. A peer that falls further behind counts as lost.
const MAX_PENDING: usize = 2 * MAX_MESSAGE / MAX_FRAGMENT;
const FIRST_RETRANSMIT_INTERVAL: Duration = Duration::from_millis(100);
const RETRANSMIT_INTERVAL: Duration = Duration::from_millis(200);
/// The limit is a count and not a time, so that a host does not report a fault after a suspend.
const MAX_RETRANSMISSIONS: u8 = 10;
/// The most voice packets that are held while an earlier control fragment is retransmitted.
const MAX_HELD_VOICE: usize = 50;

#[derive(Debug)]
pub(super) struct Channel {
    pub(super) session: u32,
    /// Unacknowledged fragments, oldest first. The first `in_flight` of them have been sent.
    pending: VecDeque<(Kind, Vec<u8>)>,
    in_flight: u8,
    oldest: u8,
    retransmit_at: Option<Instant>,
    retransmissions: u8,
    expected: u8,
    partial: Vec<u8>,
    held_voice: VecDeque<Frame>,
    last_received: Instant,
    /// Until the peer has answered, only one fragment is in flight. A module that restarts during
    /// the handshake then cannot be confused with its previous run.
    answered: bool,
}

/// The peer has stopped acknowledging.
#[derive(Debug)]
pub(super) struct PeerLost;

impl Channel {
    pub(super) fn new(now: Instant, session: u32) -> Self {
        Self {
            session,
            pending: VecDeque::new(),
            in_flight: 0,
            oldest: 0,
            retransmit_at: None,
            retransmissions: 0,
            expected: 0,
            partial: Vec::new(),
            held_voice: VecDeque::new(),
            last_received: now,
            answered: false,
        }
    }

    pub(super) fn send(
        &mut self,
        now: Instant,
        message: Vec<u8>,
        is_voice: bool,
        framer: &mut Framer,
    ) -> Result<(), TooLong> {
        let (size, limit) = (message.len(), if is_voice { MAX_VOICE } else { MAX_MESSAGE });
        if size > limit {
            return Err(TooLong { size, limit });
        }
        if is_voice {
            framer.write(&self.frame(Kind::Voice, self.in_flight, message));
        } else if self.pending.len() <= MAX_PENDING {
            let (front, last) =
                message.split_at(size.saturating_sub(1) / MAX_FRAGMENT * MAX_FRAGMENT);
            self.pending.extend(
                front.chunks(MAX_FRAGMENT).map(|fragment| (Kind::Fragment, fragment.to_vec())),
            );
            self.pending.push_back((Kind::LastFragment, last.to_vec()));
            self.transmit(now, framer);
        }
        if self.pending.len() > MAX_PENDING {
            (self.retransmissions, self.retransmit_at) = (MAX_RETRANSMISSIONS, Some(now));
        }
        Ok(())
    }

    /// Takes a frame of this session, and gives the messages that are now due.
    pub(super) fn receive(
        &mut self,
        now: Instant,
        frame: Frame,
        framer: &mut Framer,
    ) -> Vec<Vec<u8>> {
        let mut messages = Vec::new();
        if matches!(frame.kind, Kind::Hello | Kind::Announce) {
            return messages;
        }
        (self.last_received, self.answered) = (now, true);
        self.acknowledge(frame.ack);
        match frame.kind {
            Kind::Fragment | Kind::LastFragment => {
                if frame.sequence == self.expected {
                    messages.extend(self.assemble(frame));
                }
                framer.write(&self.frame(Kind::Ack, self.in_flight, Vec::new()));
            }
            Kind::Voice => {
                if self.held_voice.len() == MAX_HELD_VOICE {
                    self.held_voice.pop_front();
                }
                self.held_voice.push_back(frame);
            }
            _ => {}
        }
        let is_due =
            |voice: &mut Frame| voice.sequence.wrapping_sub(self.expected).cast_signed() <= 0;
        while let Some(voice) = self.held_voice.pop_front_if(is_due) {
            messages.push(voice.body);
        }
        self.transmit(now, framer);
        messages
    }

    /// Retransmits unacknowledged fragments, or probes a peer that has been silent for `probe_after`.
    pub(super) fn handle_timeout(
        &mut self,
        now: Instant,
        probe_after: Option<Duration>,
        framer: &mut Framer,
    ) -> Result<(), PeerLost> {
        if self.poll_timeout(probe_after).is_none_or(|due| due > now) {
            return Ok(());
        }
        if self.pending.is_empty() {
            self.pending.push_back((Kind::LastFragment, Vec::new()));
        } else if self.retransmissions == MAX_RETRANSMISSIONS {
            return Err(PeerLost);
        } else {
            (self.in_flight, self.retransmissions) = (0, self.retransmissions + 1);
            self.retransmit_at = Some(now + RETRANSMIT_INTERVAL);
        }
        self.transmit(now, framer);
        Ok(())
    }

    pub(super) fn poll_timeout(&self, probe_after: Option<Duration>) -> Option<Instant> {
        self.retransmit_at.or(probe_after.map(|probe_after| self.last_received + probe_after))
    }

    pub(super) fn is_flushed(&self) -> bool {
        self.pending.is_empty()
    }

    fn acknowledge(&mut self, ack: u8) {
        let count = ack.wrapping_sub(self.oldest);
        // Over the limit, a message was dropped. The session must then end, so Acks are ignored.
        if (1..=self.in_flight).contains(&count) && self.pending.len() <= MAX_PENDING {
            self.pending.drain(..usize::from(count));
            (self.oldest, self.in_flight) = (ack, self.in_flight - count);
            (self.retransmit_at, self.retransmissions) = (None, 0);
        }
    }

    fn assemble(&mut self, fragment: Frame) -> Option<Vec<u8>> {
        self.expected = self.expected.wrapping_add(1);
        if self.partial.len() <= MAX_MESSAGE {
            self.partial.extend(fragment.body);
        }
        let message =
            (fragment.kind == Kind::LastFragment).then(|| std::mem::take(&mut self.partial))?;
        (1..=MAX_MESSAGE).contains(&message.len()).then_some(message)
    }

    fn transmit(&mut self, now: Instant, framer: &mut Framer) {
        let window = if self.answered { WINDOW } else { 1 };
        while self.in_flight < window
            && let Some((kind, body)) = self.pending.get(self.in_flight.into())
        {
            framer.write(&self.frame(*kind, self.in_flight, body.clone()));
            self.in_flight += 1;
        }
        if self.in_flight > 0 {
            self.retransmit_at.get_or_insert(now + FIRST_RETRANSMIT_INTERVAL);
        }
    }

    /// A frame whose sequence number is `offset` after that of the oldest pending fragment.
    fn frame(&self, kind: Kind, offset: u8, body: Vec<u8>) -> Frame {
        let sequence = self.oldest.wrapping_add(offset);
        Frame { kind, session: self.session, sequence, ack: self.expected, body }
    }
}
