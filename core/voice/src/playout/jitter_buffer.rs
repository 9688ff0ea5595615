//! The jitter buffer: holds arriving packets, sorted into the order in which they were spoken.

use std::collections::VecDeque;

use epoc_audio::Codec;
use epoc_wire::media::Bytes;

use super::{
    burst::IncomingBursts,
    jitter_estimator::JitterEstimator,
    stream::{Header, Position, RtpStream},
    time::{Samples, ms},
};

/// Past any of these limits, what arrives is dropped.
const MAX_BUFFERED: Samples = ms(15_000);
const MAX_PACKETS: usize = 1500;
const MAX_STREAMS: usize = 64;
/// This many streams are kept after playing, so that their duplicates are recognised.
const REMEMBERED_STREAMS: usize = 4;
/// A packet this late may be just late, or may come from a source that has restarted.
const STALE_AGE: Samples = ms(200);
/// This many stale packets in a row mean that the source has restarted, even with no other sign.
const RESTART_THRESHOLD: usize = 10;
/// A stream continues the previous one of its source if their sequence numbers are closer than
/// this.
const MAX_CONTINUATION_GAP: i64 = 100;

/// A packet that waits to be played.
pub(super) struct QueuedPacket {
    pub(super) burst: u64,
    pub(super) stream: u64,
    pub(super) position: Position,
    pub(super) header: Header,
    pub(super) payload: Bytes,
}

#[derive(Default)]
pub(super) struct JitterBuffer {
    pub(super) bursts: IncomingBursts,
    pub(super) jitter: JitterEstimator,
    /// Sorted by id, which is the order of playing.
    streams: VecDeque<RtpStream>,
    /// Sorted by stream, then by index.
    queue: VecDeque<QueuedPacket>,
    /// The total length of the queued packets.
    buffered: Samples,
    stale: Vec<(Header, Bytes)>,
}

impl JitterBuffer {
    pub(super) fn insert(&mut self, header: Header, payload: Bytes, codec: &Codec) {
        if self.queue.len() >= MAX_PACKETS || self.buffered >= MAX_BUFFERED {
            return;
        }
        let fits = self.streams.iter().enumerate().rev().filter_map(|(at, stream)| {
            stream
                .match_packet(&header, &self.jitter)
                .map(|(position, deviation)| (at, position, deviation))
        });
        let Some((at, position, _)) = fits.min_by_key(|&(.., deviation)| deviation) else {
            return self.begin_stream(header, payload, codec);
        };
        let is_open = self.bursts.get(self.streams[at].burst).is_some();
        let stream = &self.streams[at];
        if stream.is_ahead(position) {
            if self.begins_burst(at, &header) {
                self.begin_stream(header, payload, codec);
            } else if is_open {
                self.enqueue(at, position, header, payload);
            }
        } else if is_open
            && !stream.is_played_past(position)
            && self.slot(stream.id, position).is_err()
        {
            self.enqueue(at, position, header, payload);
        } else {
            self.handle_old_packet(at, position, header, payload, codec);
        }
    }

    /// The packet to play next.
    pub(super) fn front(&self) -> Option<(&QueuedPacket, &RtpStream)> {
        let packet = self.queue.front()?;
        Some((packet, self.streams.iter().find(|stream| stream.id == packet.stream)?))
    }

    pub(super) fn pop(&mut self) -> Option<QueuedPacket> {
        let packet = self.queue.pop_front()?;
        self.buffered -= packet.header.length;
        let stream = self.streams.iter_mut().find(|stream| stream.id == packet.stream)?;
        stream.mark_played(packet.position);
        Some(packet)
    }

    /// Makes every later packet start a new stream.
    pub(super) fn close_streams(&mut self) {
        self.streams.iter_mut().for_each(|stream| stream.is_closed = true);
        self.stale.clear();
    }

    pub(super) fn clear(&mut self) {
        while self.pop().is_some() {}
        self.stale.clear();
    }

    /// Whether a packet starts a new burst although it continues a stream's numbering. This happens
    /// when a relay gives all talkers one numbering.
    fn begins_burst(&mut self, at: usize, packet: &Header) -> bool {
        let is_awaited = self.bursts.is_talker_awaited();
        let is_over_since =
            |time: Samples| packet.arrival - time > self.jitter.target_delay() + ms(100);
        match self.bursts.get(self.streams[at].burst).map(|burst| burst.done) {
            Some(None) => false,
            Some(Some(done)) => packet.marker || is_awaited && is_over_since(done),
            // A late packet must not be played during or after the next talker's speech.
            None => {
                let mut later = self.streams.iter().skip(at + 1);
                packet.marker || is_awaited || later.all(|next| is_over_since(next.newest.arrival))
            }
        }
    }

    fn begin_stream(&mut self, header: Header, payload: Bytes, codec: &Codec) {
        let oldest_needed = self.queue.front().map_or(u64::MAX, |packet| packet.stream);
        while self.streams.len() > REMEMBERED_STREAMS && self.streams[0].id < oldest_needed {
            self.streams.pop_front();
        }
        if self.streams.len().max(self.bursts.open.len()) >= MAX_STREAMS {
            return;
        }
        let last = self.streams.back();
        let id = last.map_or(0, |last| last.id + 1);
        let steps = last.and_then(|last| last.steps_to(&header));
        let same_source = last.filter(|_| steps.is_some());
        let burst = match same_source.and_then(|last| self.bursts.get(last.burst)) {
            Some(burst) if burst.done.is_none() => burst.id,
            _ => self.bursts.begin(header.arrival, codec),
        };
        let mut stream = RtpStream::new(id, burst, codec.clock_rate(), header);
        stream.first_index =
            steps.filter(|n| (1..MAX_CONTINUATION_GAP).contains(n)).map(|steps| 1 - steps);
        self.streams.push_back(stream);
        self.enqueue(self.streams.len() - 1, Position::default(), header, payload);
    }

    fn enqueue(&mut self, at: usize, position: Position, header: Header, payload: Bytes) {
        let Err(slot) = self.slot(self.streams[at].id, position) else { return };
        let stream = &mut self.streams[at];
        let lateness = stream.observe(&header, position, &mut self.jitter);
        if let Some(burst) = self.bursts.get(stream.burst) {
            burst.last_arrival = burst.last_arrival.max(header.arrival);
            burst.counters.worst_lateness = burst.counters.worst_lateness.max(lateness);
        }
        self.buffered += header.length;
        self.queue.insert(
            slot,
            QueuedPacket { burst: stream.burst, stream: stream.id, position, header, payload },
        );
        self.stale.clear();
    }

    /// Handles a duplicate, a packet too late to play, or a source that has restarted with numbers
    /// that it used before. Only the following packets can show that it is a restart.
    fn handle_old_packet(
        &mut self,
        at: usize,
        position: Position,
        header: Header,
        payload: Bytes,
        codec: &Codec,
    ) {
        let stream = &mut self.streams[at];
        if stream.take_skipped(position) {
            stream.observe(&header, position, &mut self.jitter);
            if let Some(burst) = self.bursts.get(stream.burst) {
                burst.counters.late = burst.counters.late.saturating_add(1);
            }
        }
        if stream.age(header.arrival, position) < STALE_AGE + self.jitter.min_delay() {
            return;
        }
        self.stale.retain(|(other, _)| {
            other.sequence != header.sequence && header.arrival - other.arrival < ms(1000)
        });
        self.stale.push((header, payload));
        let suggests_restart =
            self.bursts.is_talker_awaited() || self.stale.iter().any(|(header, _)| header.marker);
        if self.stale.len() >= if suggests_restart { 2 } else { RESTART_THRESHOLD } {
            let packets = std::mem::take(&mut self.stale);
            self.close_streams();
            for (header, payload) in packets {
                self.insert(header, payload, codec);
            }
        }
    }

    fn slot(&self, stream: u64, position: Position) -> Result<usize, usize> {
        self.queue.binary_search_by_key(&(stream, position.index), |p| (p.stream, p.position.index))
    }
}
