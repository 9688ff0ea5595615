//! One session: control arrives once and in order (go-back-N), and voice keeps its place among it.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use super::{
    MAX_MESSAGE, MAX_VOICE, TooLong,
    frame::{Frame, Kind, Line},
};

/// Short, so that one piece survives a noisy line and voice never waits long behind it.
const PIECE: usize = 128;
/// Pieces in flight at once.
const WINDOW: u8 = 8;
/// Pieces waiting. A peer that falls further behind counts as lost.
const MAX_PENDING: usize = 2 * MAX_MESSAGE / PIECE;
const FIRST_REPEAT: Duration = Duration::from_millis(100);
const LATER_REPEAT: Duration = Duration::from_millis(200);
/// Counted, not timed, so that a host that slept does not wake to a fault.
const MAX_REPEATS: u8 = 10;
/// Voice packets kept while a control piece in front of them is repeated.
const MAX_HELD_VOICE: usize = 50;

#[derive(Debug)]
pub(super) struct Channel {
    pub(super) session: u32,
    /// Unacknowledged pieces, oldest first. The first `in_flight` of them have been sent.
    pending: VecDeque<(Kind, Vec<u8>)>,
    in_flight: u8,
    oldest: u8,
    repeat_at: Option<Instant>,
    repeats: u8,
    expected: u8,
    partial: Vec<u8>,
    held_voice: VecDeque<Frame>,
    last_heard: Instant,
    /// Until the peer has answered, one piece is in flight: a module that restarts
    /// in the middle of the greeting then cannot be taken for its former self.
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
            repeat_at: None,
            repeats: 0,
            expected: 0,
            partial: Vec::new(),
            held_voice: VecDeque::new(),
            last_heard: now,
            answered: false,
        }
    }

    pub(super) fn send(
        &mut self,
        now: Instant,
        message: Vec<u8>,
        is_voice: bool,
        line: &mut Line,
    ) -> Result<(), TooLong> {
        let (size, limit) = (message.len(), if is_voice { MAX_VOICE } else { MAX_MESSAGE });
        if size > limit {
            return Err(TooLong { size, limit });
        }
        if is_voice {
            line.write(&self.frame(Kind::Voice, self.in_flight, message));
        } else if self.pending.len() <= MAX_PENDING {
            let (front, last) = message.split_at(size.saturating_sub(1) / PIECE * PIECE);
            self.pending.extend(front.chunks(PIECE).map(|piece| (Kind::Piece, piece.to_vec())));
            self.pending.push_back((Kind::LastPiece, last.to_vec()));
            self.transmit(now, line);
        }
        if self.pending.len() > MAX_PENDING {
            (self.repeats, self.repeat_at) = (MAX_REPEATS, Some(now));
        }
        Ok(())
    }

    /// Takes a frame of this session, and gives the messages that are now due.
    pub(super) fn receive(&mut self, now: Instant, frame: Frame, line: &mut Line) -> Vec<Vec<u8>> {
        let mut messages = Vec::new();
        if matches!(frame.kind, Kind::Hello | Kind::Announce) {
            return messages;
        }
        (self.last_heard, self.answered) = (now, true);
        self.acknowledge(frame.ack);
        match frame.kind {
            Kind::Piece | Kind::LastPiece => {
                if frame.sequence == self.expected {
                    messages.extend(self.assemble(frame));
                }
                line.write(&self.frame(Kind::Ack, self.in_flight, Vec::new()));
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
        self.transmit(now, line);
        messages
    }

    /// Repeats what is unacknowledged, or probes a peer that has been quiet for `silence`.
    pub(super) fn handle_timeout(
        &mut self,
        now: Instant,
        silence: Option<Duration>,
        line: &mut Line,
    ) -> Result<(), PeerLost> {
        if self.poll_timeout(silence).is_none_or(|due| due > now) {
            return Ok(());
        }
        if self.pending.is_empty() {
            self.pending.push_back((Kind::LastPiece, Vec::new()));
        } else if self.repeats == MAX_REPEATS {
            return Err(PeerLost);
        } else {
            (self.in_flight, self.repeats) = (0, self.repeats + 1);
            self.repeat_at = Some(now + LATER_REPEAT);
        }
        self.transmit(now, line);
        Ok(())
    }

    pub(super) fn poll_timeout(&self, silence: Option<Duration>) -> Option<Instant> {
        self.repeat_at.or(silence.map(|silence| self.last_heard + silence))
    }

    pub(super) fn is_flushed(&self) -> bool {
        self.pending.is_empty()
    }

    fn acknowledge(&mut self, ack: u8) {
        let count = ack.wrapping_sub(self.oldest);
        // Past the limit a message was dropped, so the session must end whatever the peer says.
        if (1..=self.in_flight).contains(&count) && self.pending.len() <= MAX_PENDING {
            self.pending.drain(..usize::from(count));
            (self.oldest, self.in_flight) = (ack, self.in_flight - count);
            (self.repeat_at, self.repeats) = (None, 0);
        }
    }

    fn assemble(&mut self, piece: Frame) -> Option<Vec<u8>> {
        self.expected = self.expected.wrapping_add(1);
        if self.partial.len() <= MAX_MESSAGE {
            self.partial.extend(piece.body);
        }
        let message = (piece.kind == Kind::LastPiece).then(|| std::mem::take(&mut self.partial))?;
        (1..=MAX_MESSAGE).contains(&message.len()).then_some(message)
    }

    fn transmit(&mut self, now: Instant, line: &mut Line) {
        let window = if self.answered { WINDOW } else { 1 };
        while self.in_flight < window
            && let Some((kind, body)) = self.pending.get(self.in_flight.into())
        {
            line.write(&self.frame(*kind, self.in_flight, body.clone()));
            self.in_flight += 1;
        }
        if self.in_flight > 0 {
            self.repeat_at.get_or_insert(now + FIRST_REPEAT);
        }
    }

    /// A frame numbered `offset` after the oldest pending piece.
    fn frame(&self, kind: Kind, offset: u8, body: Vec<u8>) -> Frame {
        let sequence = self.oldest.wrapping_add(offset);
        Frame { kind, session: self.session, sequence, ack: self.expected, body }
    }
}
