//! Receive delay over seeded network traces. Every packet holds noise of its own, so its end can
//! be found in what was played; its end, because concealment blends into its start.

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

/// What became of one packet.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Fate {
    Lost,
    NotPlayed,
    /// The milliseconds from when it was sent until its samples were played.
    Played(f64),
}

/// Sends PCMA bursts of so many packets, 3 s apart, each from a new source, to a new terminal.
/// No floor message helps it.
pub(crate) fn run(network: Network, bursts: &[usize], seed: u64) -> Vec<Vec<Fate>> {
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
    link.settle();

    let tags: HashMap<&[i16], usize> =
        sent.iter().enumerate().filter_map(|(n, sent)| Some((&sent.as_ref()?.1[..], n))).collect();
    let mut fates: Vec<_> =
        sent.iter().map(|sent| sent.as_ref().map_or(Fate::Lost, |_| Fate::NotPlayed)).collect();
    for (at, window) in link.speaker.windows(TAG).enumerate().filter(|(_, w)| w[0] != 0) {
        if let Some(&n) = tags.get(window).filter(|&&n| fates[n] == Fate::NotPlayed) {
            let start = (at + TAG) as f64 / MS as f64 - FRAME as f64;
            fates[n] = Fate::Played(start - sent[n].as_ref().unwrap().0 as f64);
        }
    }
    let mut fates = fates.into_iter();
    bursts.iter().map(|&packets| fates.by_ref().take(packets).collect()).collect()
}

/// The delay that this share of the played packets stays within.
pub(crate) fn delay(fates: &[Fate], share: f64) -> f64 {
    let played = |fate: &Fate| if let Fate::Played(delay) = *fate { Some(delay) } else { None };
    let mut delays: Vec<_> = fates.iter().filter_map(played).collect();
    delays.sort_by(f64::total_cmp);
    delays[((delays.len() - 1) as f64 * share) as usize]
}

/// The percentage of the packets that arrived and were not played.
pub(crate) fn late_percent(fates: &[Fate]) -> f64 {
    let count = |wanted: Fate| fates.iter().filter(|&&fate| fate == wanted).count();
    100.0 * count(Fate::NotPlayed) as f64 / (fates.len() - count(Fate::Lost)) as f64
}

/// The milliseconds that arrived and were not played, at the start and at the end.
pub(crate) fn clipped(fates: &[Fate]) -> (usize, usize) {
    let arrived = || fates.iter().filter(|&&fate| fate != Fate::Lost);
    let is_missing = |fate: &&Fate| **fate == Fate::NotPlayed;
    let start = arrived().take_while(is_missing).count();
    (FRAME * start, FRAME * arrived().rev().take_while(is_missing).count())
}
