//! Received bursts and their talkers. Floor messages and packets together give their boundaries.

use std::collections::VecDeque;

use epoc_audio::Codec;
use epoc_engine::voice::BurstStatistics;
use epoc_wire::Number;

use super::time::{Samples, ms, to_ms};

/// How long a finished burst waits for its late packets.
const LINGER: Samples = ms(300);
/// If no floor message ends the burst, this much silence does. The floor's own timer (T13) is shorter.
const INACTIVITY_TIMEOUT: Samples = ms(4500);
/// Voice may arrive this much earlier than the floor message that ends the previous burst.
const MAX_VOICE_LEAD: Samples = ms(300);

pub(super) struct IncomingBurst {
    pub(super) id: u64,
    /// The id of the burst that this one continues after a splice, or its own.
    pub(super) first_part: u64,
    pub(super) codec: Codec,
    /// `None` until a `Talker` order names the talker. That order may have no number.
    talker: Option<Option<Number>>,
    began: Samples,
    pub(super) last_arrival: Samples,
    pub(super) done: Option<Samples>,
    pub(super) counters: BurstCounters,
}

/// The counters from which [`BurstStatistics`] is computed.
#[derive(Default)]
pub(super) struct BurstCounters {
    pub(super) played: Samples,
    pub(super) packets: u32,
    pub(super) skipped: u32,
    pub(super) late: u32,
    /// The lost packets that the engine has counted: before the last packet, and after it.
    pub(super) missing: u32,
    pub(super) tail: u32,
    pub(super) concealed: Samples,
    pub(super) worst_lateness: Samples,
    pub(super) total_wait: Samples,
}

impl BurstCounters {
    fn add(&mut self, other: &Self) {
        self.played += other.played;
        self.packets = self.packets.saturating_add(other.packets);
        self.skipped = self.skipped.saturating_add(other.skipped);
        self.late = self.late.saturating_add(other.late);
        self.missing = self.missing.saturating_add(other.missing).saturating_add(other.tail);
        self.concealed += other.concealed;
        self.worst_lateness = self.worst_lateness.max(other.worst_lateness);
        self.total_wait += other.total_wait;
    }
}

impl IncomingBurst {
    /// When the burst ends, unless more of its packets arrive.
    pub(super) fn deadline(&self) -> Samples {
        match self.done {
            Some(done) => done.max(self.last_arrival) + LINGER,
            None => self.last_arrival + INACTIVITY_TIMEOUT,
        }
    }

    /// `None` if none of it was played.
    fn statistics(&self) -> Option<BurstStatistics> {
        let (counters, mut statistics) = (&self.counters, BurstStatistics::default());
        statistics.delay_ms = to_ms(counters.total_wait.checked_div(counters.packets.into())?);
        statistics.number = self.talker.flatten();
        statistics.duration_ms = to_ms(counters.played);
        statistics.packets = counters.packets;
        statistics.lost = (counters.skipped.saturating_sub(counters.late))
            .saturating_add(counters.missing)
            .saturating_add(counters.tail);
        statistics.late = counters.late;
        statistics.concealed_ms = to_ms(counters.concealed);
        statistics.jitter_ms = to_ms(counters.worst_lateness);
        Some(statistics)
    }
}

/// The bursts that have not been played to their end, oldest first.
#[derive(Default)]
pub(super) struct IncomingBursts {
    pub(super) open: VecDeque<IncomingBurst>,
    /// A talker who has been announced, and whose packets have not arrived yet.
    announced: Option<Option<Number>>,
    /// The burst that the next one continues.
    spliced: Option<u64>,
    count: u64,
}

impl IncomingBursts {
    pub(super) fn talker(&mut self, now: Samples, number: Option<Number>) {
        if let Some(burst) = self.open.back_mut() {
            let is_same_talker = match (burst.talker, burst.done) {
                (None, done) => done.is_none() || now - burst.began < MAX_VOICE_LEAD,
                (Some(known), None) => known.is_none() || known == number,
                (Some(_), Some(_)) => false,
            };
            if is_same_talker {
                (burst.talker, burst.done) = (Some(number), None);
                return;
            }
        }
        self.finish(now);
        self.announced = Some(number);
    }

    pub(super) fn talker_done(&mut self, now: Samples) {
        self.finish(now);
        (self.announced, self.spliced) = (None, None);
    }

    /// The next burst is a part of the latest, and has its talker.
    pub(super) fn splice(&mut self) {
        if let Some(burst) = self.open.back() {
            (self.spliced, self.announced) = (Some(burst.first_part), burst.talker);
        }
    }

    /// Removes the oldest burst. Its statistics wait for its next part, if there is one.
    pub(super) fn close(&mut self, is_in_suppressed_pause: bool) -> Option<BurstStatistics> {
        let mut burst = self.open.pop_front()?;
        if is_in_suppressed_pause {
            burst.counters.tail = 0;
        }
        match self.open.front_mut().filter(|next| next.first_part == burst.first_part) {
            Some(next) => {
                next.counters.add(&burst.counters);
                next.talker = burst.talker.filter(Option::is_some).or(next.talker);
                None
            }
            None => burst.statistics(),
        }
    }

    pub(super) fn is_talker_awaited(&self) -> bool {
        self.announced.is_some()
    }

    /// Marks the open bursts as finished. Their late packets are still accepted.
    pub(super) fn finish(&mut self, now: Samples) {
        for burst in &mut self.open {
            burst.done.get_or_insert(now);
        }
    }

    pub(super) fn begin(&mut self, now: Samples, codec: &Codec) -> u64 {
        self.finish(now);
        self.count += 1;
        self.open.push_back(IncomingBurst {
            id: self.count,
            first_part: self.spliced.take().unwrap_or(self.count),
            codec: codec.clone(),
            talker: self.announced.take(),
            began: now,
            last_arrival: now,
            done: None,
            counters: BurstCounters::default(),
        });
        self.count
    }

    pub(super) fn get(&mut self, id: u64) -> Option<&mut IncomingBurst> {
        self.open.iter_mut().rfind(|burst| burst.id == id)
    }
}
