//! A road with a loudspeaker, in virtual time that moves in whole milliseconds.

use std::time::{Duration, Instant};

use epoc_audio::Codecs;
use epoc_engine::voice::{Coding, Packet, VoiceOrder, VoiceReport};
use epoc_voice::{Road, RoadSettings};

/// Samples in a millisecond.
pub(crate) const MS: usize = 8;

pub(crate) fn plain() -> RoadSettings {
    RoadSettings { processing: false, tones: false, ..RoadSettings::default() }
}

pub(crate) fn coding(name: &str) -> Coding {
    let format = if name == "L16" { Codecs::linear() } else { Codecs::new().offer(name).unwrap() };
    Coding { format, protection: None }
}

pub(crate) struct Link {
    pub(crate) road: Road,
    origin: Instant,
    pub(crate) now: usize,
    /// The milliseconds that the loudspeaker takes at a time.
    pub(crate) chunk: usize,
    /// All that was played, so that an index is a time.
    pub(crate) speaker: Vec<i16>,
    pub(crate) reports: Vec<(usize, VoiceReport)>,
    /// Latest first.
    orders: Vec<(usize, VoiceOrder)>,
}

impl Link {
    pub(crate) fn new(road: Road) -> Self {
        let (speaker, reports, orders) = Default::default();
        Self { road, origin: Instant::now(), now: 0, chunk: 10, speaker, reports, orders }
    }

    pub(crate) fn instant(&self, time: usize) -> Instant {
        self.origin + Duration::from_millis(time as u64)
    }

    pub(crate) fn order_at(&mut self, time: usize, order: VoiceOrder) {
        let slot = self.orders.partition_point(|&(at, _)| at > time);
        self.orders.insert(slot, (time, order));
    }

    pub(crate) fn deliver(&mut self, time: usize, packet: Packet) {
        self.order_at(time, VoiceOrder::Play(Packet { arrival: self.instant(time), ..packet }));
    }

    /// One millisecond. Like a real driver, it wakes the road only when asked to.
    pub(crate) fn step(&mut self) {
        let now = self.instant(self.now);
        while let Some((_, order)) = self.orders.pop_if(|(at, _)| *at <= self.now) {
            self.road.handle_order(now, order);
        }
        if self.road.poll_timeout().is_some_and(|deadline| deadline <= now) {
            self.road.handle_timeout(now);
            assert!(self.road.poll_timeout().is_none_or(|next| next > now), "a busy loop");
        }
        if self.now.is_multiple_of(self.chunk) {
            self.speaker.resize((self.now + self.chunk) * MS, 0);
            if !self.road.is_silent() {
                self.road.fill_speaker(now, &mut self.speaker[self.now * MS..]);
            }
        }
        while let Some(report) = self.road.poll_report() {
            self.reports.push((self.now, report));
        }
        self.now += 1;
    }

    /// Runs until every order is carried out and the road is asleep.
    pub(crate) fn settle(&mut self) {
        let limit = self.orders.first().map_or(self.now, |&(at, _)| at) + 30_000;
        while !self.orders.is_empty()
            || !self.road.is_silent()
            || self.road.poll_timeout().is_some()
        {
            assert!(self.now < limit, "the road never comes to rest");
            self.step();
        }
    }
}
