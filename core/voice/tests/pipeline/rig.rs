//! Test signals, and helpers that drive a [`Link`] and inspect its output.

use std::{f64::consts::TAU, time::Duration};

use epoc_engine::voice::{BurstStatistics, Coding, Frame, Packet, VoiceOrder, VoiceReport};
use epoc_voice::MediaPipeline;

use crate::link::{Link, MS, coding, plain};

pub(crate) const FRAME: usize = 20 * MS;

pub(crate) fn millis(count: usize) -> Duration {
    Duration::from_millis(count as u64)
}

pub(crate) fn tone(hertz: f64, length: usize) -> Vec<i16> {
    (0..length * MS).map(|at| (9000.0 * (TAU * hertz * at as f64 / 8000.0).sin()) as i16).collect()
}

/// The amplitude of one frequency.
pub(crate) fn amplitude(speech: &[i16], hertz: f64) -> f64 {
    let part = |wave: fn(f64) -> f64| {
        let product =
            |(at, &s): (usize, &i16)| f64::from(s) * wave(TAU * hertz * at as f64 / 8000.0);
        speech.iter().enumerate().map(product).sum::<f64>()
    };
    2.0 * part(f64::sin).hypot(part(f64::cos)) / speech.len() as f64
}

/// Loud noise, which is never a pause and never repeats.
pub(crate) fn noise(seed: usize, length: usize) -> Vec<i16> {
    let mut rng = fastrand::Rng::with_seed(seed as u64);
    (0..length * MS).map(|_| rng.i16(1000..9000) * if rng.bool() { 1 } else { -1 }).collect()
}

pub(crate) fn linear(speech: &[i16]) -> impl Iterator<Item = u8> {
    speech.iter().flat_map(|sample| sample.to_be_bytes())
}

pub(crate) fn send(coding: Coding, from: usize) -> VoiceOrder {
    VoiceOrder::Send { coding, from: millis(from) }
}

impl Link {
    pub(crate) fn idle() -> Self {
        Self::new(MediaPipeline::new(plain(), None))
    }

    /// In a call that carries plain samples.
    pub(crate) fn listening() -> Self {
        let mut link = Self::idle();
        link.order(VoiceOrder::Listen(coding("L16")));
        link
    }

    pub(crate) fn order(&mut self, order: VoiceOrder) {
        self.pipeline.handle_order(self.instant(self.now), order);
    }

    pub(crate) fn wait(&mut self, length: usize) {
        (0..length).for_each(|_| self.step());
    }

    /// Speaks in real time, 10 ms at a time.
    pub(crate) fn speak(&mut self, speech: &[i16]) {
        for chunk in speech.chunks(10 * MS) {
            self.wait(10);
            self.pipeline.handle_microphone(self.instant(self.now), chunk);
        }
    }

    /// Packet `n` of a regular stream. It holds unique noise, by which it is found in the output.
    pub(crate) fn packet(&self, n: usize) -> Packet {
        Packet {
            arrival: self.instant(0),
            ssrc: 1,
            sequence: n as u16,
            timestamp: (n * FRAME) as u32,
            marker: n == 0,
            payload: linear(&noise(n, 20)).collect(),
        }
    }

    /// Delivers the packets with these ids on time, the first at `start`.
    pub(crate) fn deliver_packets(&mut self, start: usize, ids: std::ops::Range<usize>, ssrc: u32) {
        for (at, n) in ids.enumerate() {
            self.deliver(start + 20 * at, Packet { ssrc, marker: at == 0, ..self.packet(n) });
        }
    }

    /// Which of the first `count` packets were played, and when, in order of playing.
    pub(crate) fn play_times(&self, count: usize) -> Vec<(usize, usize)> {
        const TAG: usize = 16;
        let tags: std::collections::HashMap<_, _> =
            (0..count).map(|n| (noise(n, 20).split_off(FRAME - TAG), n)).collect();
        let windows = self.speaker.windows(TAG).enumerate().filter(|(_, window)| window[0] != 0);
        let found = windows.filter_map(|(at, window)| Some((*tags.get(window)?, at + TAG)));
        let mut played: Vec<_> =
            found.map(|(n, end)| (n, end.saturating_sub(FRAME) / MS)).collect();
        // Concealment and time stretching repeat the end of a packet, within a pitch period.
        played.dedup_by(|again, first| again.0 == first.0 && again.1 < first.1 + 20);
        played
    }

    pub(crate) fn played_ids(&self, count: usize) -> Vec<usize> {
        self.play_times(count).into_iter().map(|(id, _)| id).collect()
    }

    /// What was played, without the silence around it.
    pub(crate) fn sound(&self) -> &[i16] {
        let start = self.speaker.iter().position(|&sample| sample != 0).unwrap_or(0);
        &self.speaker[start..self.speaker.iter().rposition(|&s| s != 0).map_or(0, |end| end + 1)]
    }

    pub(crate) fn heard(&self) -> Vec<&BurstStatistics> {
        let reports = self.reports.iter();
        reports
            .filter_map(|(_, r)| if let VoiceReport::Heard(s) = r { Some(s) } else { None })
            .collect()
    }

    pub(crate) fn frames(&self) -> Vec<(usize, &Frame)> {
        let reports = self.reports.iter();
        reports
            .filter_map(|(at, r)| if let VoiceReport::Frame(f) = r { Some((*at, f)) } else { None })
            .collect()
    }

    /// The samples of the frames that left in plain form.
    pub(crate) fn sent(&self) -> Vec<i16> {
        let frames = self.frames().into_iter();
        frames
            .flat_map(|(_, frame)| frame.payload.as_chunks().0)
            .map(|&b| i16::from_be_bytes(b))
            .collect()
    }

    /// The reports that are neither frames nor statistics.
    pub(crate) fn other_reports(&self) -> Vec<&VoiceReport> {
        let reports = self.reports.iter().map(|(_, report)| report);
        reports.filter(|r| !matches!(r, VoiceReport::Frame(_) | VoiceReport::Heard(_))).collect()
    }
}
