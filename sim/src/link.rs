//! Network impairment that is repeatable from a seed.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use serde::Deserialize;

use crate::scenario::values::{self, LONGEST};

/// Past this many packets in flight, a link drops new ones, as a router would.
const MAX_IN_FLIGHT: usize = 100_000;

/// What a [`Link`] does to packets. The default is nothing.
#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Impairment {
    /// The share of packets that is lost, from 0 to 1.
    pub loss: f64,
    /// The least time that a packet takes.
    #[serde(rename = "delay_ms", deserialize_with = "values::milliseconds")]
    pub delay: Duration,
    /// Each packet takes up to this much longer, evenly spread, so packets may overtake each other.
    #[serde(rename = "jitter_ms", deserialize_with = "values::milliseconds")]
    pub jitter: Duration,
    /// The share of packets that arrives twice, from 0 to 1.
    pub duplication: f64,
}

/// Carries packets of any type, losing, delaying and duplicating them.
#[derive(Debug)]
pub struct Link<T> {
    /// May be changed at any time; packets in flight keep their arrival times.
    pub impairment: Impairment,
    random: fastrand::Rng,
    /// Ordered by arrival time, then by order of sending.
    in_flight: BTreeMap<(Instant, u64), T>,
    sent: u64,
}

impl<T: Clone> Link<T> {
    /// An empty link. The same seed and the same packets give the same arrivals.
    pub fn new(impairment: Impairment, seed: u64) -> Self {
        let random = fastrand::Rng::with_seed(seed);
        Self { impairment, random, in_flight: BTreeMap::new(), sent: 0 }
    }

    /// Puts a packet on the link.
    pub fn send(&mut self, now: Instant, packet: T) {
        if self.random.f64() < self.impairment.loss {
            return;
        }
        if self.random.f64() < self.impairment.duplication {
            self.schedule(now, packet.clone());
        }
        self.schedule(now, packet);
    }

    /// The next packet that has arrived by `now`.
    pub fn poll(&mut self, now: Instant) -> Option<T> {
        let first = self.in_flight.first_entry()?;
        (first.key().0 <= now).then(|| first.remove())
    }

    /// When the next packet arrives; `None` if the link is empty.
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.in_flight.first_key_value().map(|(&(arrival, _), _)| arrival)
    }

    fn schedule(&mut self, now: Instant, packet: T) {
        if self.in_flight.len() < MAX_IN_FLIGHT {
            let Impairment { delay, jitter, .. } = self.impairment;
            let arrival = now + delay.min(LONGEST) + jitter.min(LONGEST).mul_f64(self.random.f64());
            self.sent += 1;
            self.in_flight.insert((arrival, self.sent), packet);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: Duration = Duration::from_millis(1);

    /// Sends a packet each millisecond, and gives each arrival with the time that it took.
    fn arrivals(impairment: Impairment, seed: u64) -> Vec<(u32, Duration)> {
        let start = Instant::now();
        let mut link = Link::new(impairment, seed);
        (0..10_000).for_each(|packet| link.send(start + packet * MS, packet));
        let next = || {
            let now = link.poll_timeout()?;
            assert_eq!(link.poll(now - MS), None);
            link.poll(now).map(|packet| (packet, now - (start + packet * MS)))
        };
        std::iter::from_fn(next).collect()
    }

    #[test]
    fn a_perfect_link_keeps_every_packet_in_order() {
        let expected: Vec<_> = (0..10_000).map(|packet| (packet, Duration::ZERO)).collect();
        assert_eq!(arrivals(Impairment::default(), 1), expected);
    }

    #[test]
    fn loss_and_duplication_take_their_shares() {
        let count = |impairment| arrivals(impairment, 1).len();
        assert!((8900..9100).contains(&count(Impairment { loss: 0.1, ..Default::default() })));
        let doubling = Impairment { duplication: 0.1, ..Default::default() };
        assert!((10_900..11_100).contains(&count(doubling)));
        assert_eq!(count(Impairment { loss: 1.0, ..doubling }), 0);
    }

    #[test]
    fn jitter_reorders_within_its_bounds_and_repeats_from_the_seed() {
        let impairment = Impairment { delay: 30 * MS, jitter: 20 * MS, ..Default::default() };
        let run = arrivals(impairment, 7);
        assert!(run.iter().all(|(_, took)| (30 * MS..=50 * MS).contains(took)));
        assert!(!run.is_sorted_by_key(|&(packet, _)| packet));
        assert_eq!(run, arrivals(impairment, 7));
        assert_ne!(run, arrivals(impairment, 8));
    }
}
