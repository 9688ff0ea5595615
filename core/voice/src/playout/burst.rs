//! Who is talking: received bursts, as the floor messages and the packets together mark them out.

use std::collections::VecDeque;

use epoc_audio::Codec;
use epoc_engine::voice::BurstStatistics;
use epoc_wire::Number;

use super::time::{Samples, ms, to_ms};

/// How long a finished burst waits for its late packets.
const LINGER: Samples = ms(300);
/// With no word that the talker has finished, this much silence ends the burst.
const ABANDONED: Samples = ms(3000);
/// Voice may overtake the floor message that ends the burst before it by this much.
const OVERTAKE: Samples = ms(300);

pub(super) struct Burst {
    pub(super) id: u64,
    pub(super) codec: Codec,
    /// `None` until a `Talker` order has claimed it.
    talker: Option<Option<Number>>,
    began: Samples,
    pub(super) last_arrival: Samples,
    pub(super) done: Option<Samples>,
    pub(super) tally: Tally,
}

/// What becomes [`BurstStatistics`].
#[derive(Default)]
pub(super) struct Tally {
    pub(super) played: Samples,
    pub(super) packets: u32,
    pub(super) passed_over: u32,
    pub(super) late: u32,
    pub(super) concealed: Samples,
    pub(super) worst_lateness: Samples,
    pub(super) total_wait: Samples,
}

impl Burst {
    /// When it is over, unless more of it comes.
    pub(super) fn deadline(&self) -> Samples {
        match self.done {
            Some(done) => done.max(self.last_arrival) + LINGER,
            None => self.last_arrival + ABANDONED,
        }
    }

    /// `None` if none of it was played.
    pub(super) fn statistics(&self) -> Option<BurstStatistics> {
        let (tally, mut statistics) = (&self.tally, BurstStatistics::default());
        statistics.delay_ms = to_ms(tally.total_wait.checked_div(tally.packets.into())?);
        statistics.number = self.talker.flatten();
        statistics.duration_ms = to_ms(tally.played);
        statistics.packets = tally.packets;
        statistics.lost = tally.passed_over.saturating_sub(tally.late);
        statistics.late = tally.late;
        statistics.concealed_ms = to_ms(tally.concealed);
        statistics.jitter_ms = to_ms(tally.worst_lateness);
        Some(statistics)
    }
}

/// The bursts that have not been played to their end, oldest first.
#[derive(Default)]
pub(super) struct Bursts {
    pub(super) open: VecDeque<Burst>,
    /// A talker whose packets have yet to come.
    announced: Option<Option<Number>>,
    count: u64,
}

impl Bursts {
    pub(super) fn talker(&mut self, now: Samples, number: Option<Number>) {
        if let Some(burst) = self.open.back_mut() {
            let is_theirs = match (burst.talker, burst.done) {
                (None, done) => done.is_none() || now - burst.began < OVERTAKE,
                (Some(known), None) => known.is_none() || known == number,
                (Some(_), Some(_)) => false,
            };
            if is_theirs {
                (burst.talker, burst.done) = (Some(number), None);
                return;
            }
        }
        self.finish(now);
        self.announced = Some(number);
    }

    pub(super) fn talker_done(&mut self, now: Samples) {
        self.finish(now);
        self.announced = None;
    }

    pub(super) fn is_talker_awaited(&self) -> bool {
        self.announced.is_some()
    }

    /// Expects no more of the open bursts than their late packets.
    pub(super) fn finish(&mut self, now: Samples) {
        for burst in &mut self.open {
            burst.done.get_or_insert(now);
        }
    }

    pub(super) fn begin(&mut self, now: Samples, codec: &Codec) -> u64 {
        self.finish(now);
        self.count += 1;
        self.open.push_back(Burst {
            id: self.count,
            codec: codec.clone(),
            talker: self.announced.take(),
            began: now,
            last_arrival: now,
            done: None,
            tally: Tally::default(),
        });
        self.count
    }

    pub(super) fn get(&mut self, id: u64) -> Option<&mut Burst> {
        self.open.iter_mut().rfind(|burst| burst.id == id)
    }
}
