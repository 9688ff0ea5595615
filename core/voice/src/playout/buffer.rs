//! Puts arriving packets into the order in which they were spoken.

use std::collections::VecDeque;

use epoc_audio::Codec;
use epoc_wire::media::Bytes;

use super::{
    burst::Bursts,
    jitter::Jitter,
    stream::{Header, Place, Stream},
    time::{Samples, ms},
};

/// Past any of these limits, what arrives is dropped.
const MAX_SPEECH: Samples = ms(15_000);
const MAX_PACKETS: usize = 1500;
const MAX_STREAMS: usize = 64;
/// Streams that are kept after playing, so that their duplicates are known.
const REMEMBERED_STREAMS: usize = 4;
/// A packet this far behind its time may be a straggler, or a source that has begun again.
const STALE: Samples = ms(200);
/// So many stale packets in a row are a new beginning, even with no other sign.
const STALE_RUN: usize = 10;
/// The most packets between two streams of one source for the second to continue the first.
const HANDOVER: i64 = 100;

/// A packet that waits its turn.
pub(super) struct Queued {
    pub(super) burst: u64,
    pub(super) stream: u64,
    pub(super) place: Place,
    pub(super) header: Header,
    pub(super) payload: Bytes,
}

#[derive(Default)]
pub(super) struct Buffer {
    pub(super) bursts: Bursts,
    pub(super) jitter: Jitter,
    /// By ascending id, which is the order of playing.
    streams: VecDeque<Stream>,
    /// By stream, then by index.
    queue: VecDeque<Queued>,
    speech: Samples,
    stale: Vec<(Header, Bytes)>,
}

impl Buffer {
    pub(super) fn insert(&mut self, header: Header, payload: Bytes, codec: &Codec) {
        if self.queue.len() >= MAX_PACKETS || self.speech >= MAX_SPEECH {
            return;
        }
        let fits = self.streams.iter().enumerate().rev().filter_map(|(at, stream)| {
            stream.fit(&header, &self.jitter).map(|(place, unevenness)| (at, place, unevenness))
        });
        let Some((at, place, _)) = fits.min_by_key(|&(.., unevenness)| unevenness) else {
            return self.begin_stream(header, payload, codec);
        };
        let is_open = self.bursts.get(self.streams[at].burst).is_some();
        let stream = &self.streams[at];
        if stream.is_ahead(place) {
            if self.begins_burst(at, &header) {
                self.begin_stream(header, payload, codec);
            } else if is_open {
                self.enqueue(at, place, header, payload);
            }
        } else if is_open && !stream.is_played_past(place) && self.slot(stream.id, place).is_err() {
            self.enqueue(at, place, header, payload);
        } else {
            self.handle_behind(at, place, header, payload, codec);
        }
    }

    /// The packet to play next.
    pub(super) fn front(&self) -> Option<(&Queued, &Stream)> {
        let packet = self.queue.front()?;
        Some((packet, self.streams.iter().find(|stream| stream.id == packet.stream)?))
    }

    pub(super) fn pop(&mut self) -> Option<Queued> {
        let packet = self.queue.pop_front()?;
        self.speech -= packet.header.length;
        let stream = self.streams.iter_mut().find(|stream| stream.id == packet.stream)?;
        stream.mark_played(packet.place);
        Some(packet)
    }

    /// Whatever comes from now on is a new stream.
    pub(super) fn seal(&mut self) {
        self.streams.iter_mut().for_each(|stream| stream.is_sealed = true);
        self.stale.clear();
    }

    pub(super) fn clear(&mut self) {
        while self.pop().is_some() {}
        self.stale.clear();
    }

    /// Whether a packet that carries on a stream's numbering is the next burst's all the same, as
    /// it is when a relay numbers all talkers as one.
    fn begins_burst(&mut self, at: usize, packet: &Header) -> bool {
        let is_awaited = self.bursts.is_talker_awaited();
        let is_over_since = |time: Samples| packet.arrival - time > self.jitter.target() + ms(100);
        match self.bursts.get(self.streams[at].burst).map(|burst| burst.done) {
            Some(None) => false,
            Some(Some(done)) => packet.marker || is_awaited && is_over_since(done),
            // A straggler must not break into the next talker's speech, nor follow it.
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
        let mut stream = Stream::new(id, burst, codec.clock_rate(), header);
        stream.first_index = steps.filter(|n| (1..HANDOVER).contains(n)).map(|steps| 1 - steps);
        self.streams.push_back(stream);
        self.enqueue(self.streams.len() - 1, Place::default(), header, payload);
    }

    fn enqueue(&mut self, at: usize, place: Place, header: Header, payload: Bytes) {
        let Err(slot) = self.slot(self.streams[at].id, place) else { return };
        let stream = &mut self.streams[at];
        let lateness = stream.observe(&header, place, &mut self.jitter);
        if let Some(burst) = self.bursts.get(stream.burst) {
            burst.last_arrival = burst.last_arrival.max(header.arrival);
            burst.tally.worst_lateness = burst.tally.worst_lateness.max(lateness);
        }
        self.speech += header.length;
        self.queue.insert(
            slot,
            Queued { burst: stream.burst, stream: stream.id, place, header, payload },
        );
        self.stale.clear();
    }

    /// A duplicate, a packet too late to play, or a source that has begun again with numbers
    /// that it used before. Only the packets that follow can tell the last from the others.
    fn handle_behind(
        &mut self,
        at: usize,
        place: Place,
        header: Header,
        payload: Bytes,
        codec: &Codec,
    ) {
        let stream = &mut self.streams[at];
        if stream.take_passed_over(place) {
            stream.observe(&header, place, &mut self.jitter);
            if let Some(burst) = self.bursts.get(stream.burst) {
                burst.tally.late = burst.tally.late.saturating_add(1);
            }
        }
        if stream.age(header.arrival, place) < STALE + self.jitter.least() {
            return;
        }
        self.stale.retain(|(other, _)| {
            other.sequence != header.sequence && header.arrival - other.arrival < ms(1000)
        });
        self.stale.push((header, payload));
        let has_sign =
            self.bursts.is_talker_awaited() || self.stale.iter().any(|(header, _)| header.marker);
        if self.stale.len() >= if has_sign { 2 } else { STALE_RUN } {
            let packets = std::mem::take(&mut self.stale);
            self.seal();
            for (header, payload) in packets {
                self.insert(header, payload, codec);
            }
        }
    }

    fn slot(&self, stream: u64, place: Place) -> Result<usize, usize> {
        self.queue.binary_search_by_key(&(stream, place.index), |p| (p.stream, p.place.index))
    }
}
