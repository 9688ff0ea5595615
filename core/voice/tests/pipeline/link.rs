//! A pipeline with a loudspeaker, in virtual time that moves in whole milliseconds.

use std::time::{Duration, Instant};

use epoc_audio::Codecs;
use epoc_engine::voice::{Coding, Packet, VoiceOrder, VoiceReport};
use epoc_voice::{MediaPipeline, PipelineSettings};

/// Samples in a millisecond.
pub(crate) const MS: usize = 8;

pub(crate) fn plain() -> PipelineSettings {
    PipelineSettings { processing: false, tones: false, ..PipelineSettings::default() }
}

pub(crate) fn coding(name: &str) -> Coding {
    let format = if name == "L16" { Codecs::linear() } else { Codecs::new().offer(name).unwrap() };
    Coding { format, protection: None }
}

pub(crate) struct Link {
    pub(crate) pipeline: MediaPipeline,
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
    pub(crate) fn new(pipeline: MediaPipeline) -> Self {
        let (speaker, reports, orders) = Default::default();
        Self { pipeline, origin: Instant::now(), now: 0, chunk: 10, speaker, reports, orders }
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

    /// Advances one millisecond. Like a real driver, it wakes the pipeline only when asked to.
    pub(crate) fn step(&mut self) {
        let now = self.instant(self.now);
        while let Some((_, order)) = self.orders.pop_if(|(at, _)| *at <= self.now) {
            self.pipeline.handle_order(now, order);
        }
        if self.pipeline.poll_timeout().is_some_and(|deadline| deadline <= now) {
            self.pipeline.handle_timeout(now);
            assert!(self.pipeline.poll_timeout().is_none_or(|next| next > now), "a busy loop");
        }
        if self.now.is_multiple_of(self.chunk) {
            self.speaker.resize((self.now + self.chunk) * MS, 0);
            if !self.pipeline.is_silent() {
                self.pipeline.fill_speaker(now, &mut self.speaker[self.now * MS..]);
            }
        }
        while let Some(report) = self.pipeline.poll_report() {
            self.reports.push((self.now, report));
        }
        self.now += 1;
    }

    /// Runs until every order is carried out and the pipeline is idle.
    pub(crate) fn run_until_idle(&mut self) {
        let limit = self.orders.first().map_or(self.now, |&(at, _)| at) + 30_000;
        while !self.orders.is_empty()
            || !self.pipeline.is_silent()
            || self.pipeline.poll_timeout().is_some()
        {
            assert!(self.now < limit, "the pipeline never becomes idle");
            self.step();
        }
    }
}
