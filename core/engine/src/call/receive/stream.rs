//! The packets of one burst on one bearer: their order, their timing, and those not played yet.

use std::collections::VecDeque;

use super::time::{LONGEST_BACKLOG, Micros, OVERLAP, micros, ms};
use crate::{
    session::SessionKey,
    voice::{Coding, Packet},
};

/// A larger step in the sequence numbers, forwards or backwards, is a new numbering (RFC 3550, A.1).
const MAX_DROPOUT: i64 = 3000;
const MAX_MISORDER: i64 = 400;
/// The packet times that are believed when timestamps show them.
const PACKET_TIMES: std::ops::RangeInclusive<Micros> = ms(5)..=ms(400);

pub(super) struct PacketStream {
    pub(super) key: SessionKey,
    pub(super) coding: Coding,
    pub(super) ssrc: u32,
    pub(super) packet_time: Micros,
    /// False while `packet_time` is only what the leg's format says.
    is_measured: bool,
    /// Several talkers' packets, which have no common numbering.
    pub(super) is_mixed: bool,
    /// Its timestamps have left out a pause, which another bearer's copy may have filled with silence.
    pub(super) has_pause: bool,
    /// The lowest index, and whether that packet has the marker.
    first: (i64, bool),
    /// The highest index, with that packet's sequence number and timestamp.
    newest: (i64, u16, u32),
    /// When index 0 would have arrived with the least delay.
    origin: Micros,
    pub(super) first_arrival: Micros,
    pub(super) last_arrival: Micros,
    /// In the order of speaking.
    pub(super) held: VecDeque<HeldPacket>,
}

pub(super) struct HeldPacket {
    pub(super) point: Point,
    pub(super) arrival: Micros,
    pub(super) packet: Packet,
}

/// Where a packet is in its stream.
#[derive(Clone, Copy)]
pub(super) struct Point {
    /// It counts packets from the first to arrive, lost ones too.
    pub(super) index: i64,
    /// When it would have arrived with no delay, as far as the later packets show.
    pub(super) due: Micros,
}

impl PacketStream {
    pub(super) fn new(
        now: Micros,
        key: SessionKey,
        coding: Coding,
        is_mixed: bool,
        first: &Packet,
    ) -> Self {
        Self {
            key,
            packet_time: micros(coding.format.packet_time)
                .clamp(*PACKET_TIMES.start(), *PACKET_TIMES.end()),
            coding,
            ssrc: first.ssrc,
            is_measured: false,
            is_mixed,
            has_pause: false,
            first: (0, first.marker),
            newest: (0, first.sequence, first.timestamp),
            origin: now,
            first_arrival: now,
            last_arrival: now,
            held: VecDeque::new(),
        }
    }

    /// How many packets after our newest this one is, if it has the same source and numbering.
    pub(super) fn steps_to(&self, packet: &Packet) -> Option<i64> {
        let steps = packet.sequence.wrapping_sub(self.newest.1).cast_signed().into();
        (packet.ssrc == self.ssrc && (-MAX_MISORDER..MAX_DROPOUT).contains(&steps)).then_some(steps)
    }

    pub(super) fn push(&mut self, now: Micros, packet: Packet) {
        let index = self.number(now, &packet);
        if index < self.first.0 {
            self.first = (index, packet.marker);
        }
        let step = self.step();
        self.origin = self.origin.min(now - index * step);
        self.last_arrival = now;
        let slot = self.held.partition_point(|held| held.point.index <= index);
        let previous = slot.checked_sub(1).map(|at| &self.held[at].packet);
        if previous.is_some_and(|it| (it.ssrc, it.sequence) == (packet.ssrc, packet.sequence)) {
            return;
        }
        let before = |later: Point, index: i64| later.due - (later.index - index) * step;
        let due = self.held.get(slot).map_or(now, |next| before(next.point, index).min(now));
        let point = Point { index, due };
        for Point { index, due } in self.held.range_mut(..slot).rev().map(|held| &mut held.point) {
            if *due <= before(point, *index) {
                break;
            }
            *due = before(point, *index);
        }
        self.held.insert(slot, HeldPacket { point, arrival: now, packet });
    }

    /// How much speech comes before this packet. Pauses do not count, since the radio does not show them.
    pub(super) fn position(&self, index: i64) -> Micros {
        (index - self.first.0) * self.step()
    }

    pub(super) fn length(&self) -> Micros {
        self.position(self.newest.0 + 1)
    }

    /// When its first packet would have arrived with no delay.
    pub(super) fn start(&self) -> Micros {
        self.origin + self.first.0 * self.step()
    }

    pub(super) fn is_marked(&self) -> bool {
        self.first.1
    }

    /// Whether it has come faster than it was spoken.
    pub(super) fn is_backlog(&self) -> bool {
        self.position(self.newest.0) > self.last_arrival - self.first_arrival + 2 * OVERLAP
    }

    fn step(&self) -> Micros {
        if self.is_mixed { 0 } else { self.packet_time }
    }

    /// Gives the packet its index.
    fn number(&mut self, now: Micros, packet: &Packet) -> i64 {
        let (newest, _, timestamp) = self.newest;
        let steps = match self.steps_to(packet).filter(|_| !self.is_mixed) {
            Some(steps @ ..=0) => return newest + steps,
            Some(steps) => {
                let ticks = i64::from(packet.timestamp.wrapping_sub(timestamp).cast_signed());
                let advance = ticks * ms(1000) / i64::from(self.coding.format.clock_rate.max(1));
                let is_shorter = !self.is_measured || advance < self.packet_time;
                if steps == 1 && is_shorter && PACKET_TIMES.contains(&advance) {
                    (self.packet_time, self.is_measured) = (advance, true);
                }
                self.has_pause |= advance > steps * self.packet_time + OVERLAP;
                // Keep-alives and a relay's renumbering advance the sequence number, and are no loss.
                let room = advance.min(now - self.last_arrival + LONGEST_BACKLOG);
                steps.min(room / self.packet_time).max(1)
            }
            None => 1,
        };
        self.newest = (newest + steps, packet.sequence, packet.timestamp);
        self.newest.0
    }
}
