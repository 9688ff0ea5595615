//! Measures receive delay over seeded network traces. Every packet holds unique noise, so it can be
//! found in the output. The search uses its end, because concealment is cross-faded into its start.

use std::collections::HashMap;

use epoc_audio::Codecs;
use epoc_engine::voice::{Packet, VoiceOrder};
use epoc_voice::MediaPipeline;
use fastrand::Rng;

use crate::link::{Link, MS, coding, plain};

const FRAME: usize = 20;
const TAG: usize = 32;
/// Packets leave half-way between two ticks of a loudspeaker that takes 20 ms at a time.
const PHASE: usize = 10;

#[derive(Clone, Copy)]
pub(crate) struct Network {
    /// Each packet is delayed by 0 to this many milliseconds, evenly spread.
    pub(crate) jitter: usize,
    pub(crate) loss: f64,
}

/// What happened to one packet.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Outcome {
    Lost,
    NotPlayed,
    /// The milliseconds from when it was sent until its samples were played.
    Played(f64),
}

/// Sends PCMA bursts with these numbers of packets to a new terminal, 3 s apart and each from a new
/// source. It sends no floor messages.
pub(crate) fn run(network: Network, bursts: &[usize], seed: u64) -> Vec<Vec<Outcome>> {
    let mut rng = Rng::with_seed(seed);
    let mut link = Link::new(MediaPipeline::new(plain(), None));
    link.chunk = FRAME;
    let pcma = coding("pcma");
    let mut decoder = Codecs::new().decoder(&pcma.format).unwrap();
    link.order_at(0, VoiceOrder::Listen(pcma));

    let mut sent = Vec::new();
    let mut time = PHASE;
    for &packets in bursts {
        let (ssrc, sequence, timestamp) = (rng.u32(..), rng.u16(..), rng.u32(..));
        for n in 0..packets {
            let packet = Packet {
                arrival: link.instant(time),
                ssrc,
                sequence: sequence.wrapping_add(n as u16),
                timestamp: timestamp.wrapping_add((n * FRAME * MS) as u32),
                marker: n == 0,
                payload: (0..FRAME * MS).map(|_| rng.u8(..)).collect(),
            };
            let mut speech = Vec::new();
            decoder.decode(&packet.payload, &mut speech).unwrap();
            let arrives = rng.f64() >= network.loss;
            sent.push(arrives.then(|| (time, speech.split_off(speech.len() - TAG))));
            if arrives {
                link.deliver(time + rng.usize(..=network.jitter), packet);
            }
            time += FRAME;
        }
        time += 3000;
    }
    link.run_until_idle();

    let tags: HashMap<&[i16], usize> =
        sent.iter().enumerate().filter_map(|(n, sent)| Some((&sent.as_ref()?.1[..], n))).collect();
    let mut outcomes: Vec<_> = sent
        .iter()
        .map(|sent| sent.as_ref().map_or(Outcome::Lost, |_| Outcome::NotPlayed))
        .collect();
    for (at, window) in link.speaker.windows(TAG).enumerate().filter(|(_, w)| w[0] != 0) {
        if let Some(&n) = tags.get(window).filter(|&&n| outcomes[n] == Outcome::NotPlayed) {
            let start = (at + TAG) as f64 / MS as f64 - FRAME as f64;
            outcomes[n] = Outcome::Played(start - sent[n].as_ref().unwrap().0 as f64);
        }
    }
    let mut outcomes = outcomes.into_iter();
    bursts.iter().map(|&packets| outcomes.by_ref().take(packets).collect()).collect()
}

/// The percentile of the played packets' delays, with `share` from 0 to 1.
pub(crate) fn delay(outcomes: &[Outcome], share: f64) -> f64 {
    let played =
        |outcome: &Outcome| if let Outcome::Played(delay) = *outcome { Some(delay) } else { None };
    let mut delays: Vec<_> = outcomes.iter().filter_map(played).collect();
    delays.sort_by(f64::total_cmp);
    delays[((delays.len() - 1) as f64 * share) as usize]
}

/// The percentage of the packets that arrived and were not played.
pub(crate) fn late_percent(outcomes: &[Outcome]) -> f64 {
    let count = |wanted: Outcome| outcomes.iter().filter(|&&outcome| outcome == wanted).count();
    100.0 * count(Outcome::NotPlayed) as f64 / (outcomes.len() - count(Outcome::Lost)) as f64
}

/// The milliseconds that arrived and were not played, at the start and at the end.
pub(crate) fn clipped(outcomes: &[Outcome]) -> (usize, usize) {
    let arrived = || outcomes.iter().filter(|&&outcome| outcome != Outcome::Lost);
    let is_missing = |outcome: &&Outcome| **outcome == Outcome::NotPlayed;
    let start = arrived().take_while(is_missing).count();
    (FRAME * start, FRAME * arrived().rev().take_while(is_missing).count())
}
