//! Several talkers at once: a [`Playout`] for each, and their sum.
//!
//! One talker at a time, which is the rule, goes straight through the first lane.

use std::time::Instant;

use epoc_audio::Codec;
use epoc_engine::voice::{Packet, Voice};
use epoc_wire::{Number, floor::MAX_TALKERS};

use super::{
    Playout,
    replay::{Replay, Take},
};
use crate::Reports;

/// Talkers who have just finished keep their lanes for their late packets.
const MAX_LANES: usize = 2 * MAX_TALKERS;
/// Above this level a sum is bent towards full scale, which it never reaches.
const KNEE: i32 = 24_576;

pub(crate) struct Mixer {
    pub(crate) replay: Replay,
    /// Never empty.
    lanes: Vec<Lane>,
    /// Set while the floor is shared: who is said to talk.
    voices: Option<Vec<Voice>>,
    /// Counts the stretches of mixed speech, each of which is replayed as one burst.
    stretch: u64,
    /// Kept from pull to pull, so that none allocates.
    sum: Vec<i32>,
}

#[derive(Default)]
struct Lane {
    playout: Playout,
    ssrc: Option<u32>,
    /// Whom it has been told that it plays.
    talker: Option<Option<Number>>,
}

impl Mixer {
    /// Takes a packet that holds so many `samples`.
    pub(crate) fn handle_packet(
        &mut self,
        now: Instant,
        packet: Packet,
        samples: usize,
        codec: &Codec,
    ) {
        let at = if self.voices.is_some() { self.lane_for(now, packet.ssrc) } else { Some(0) };
        let Some(lane) = at.map(|at| &mut self.lanes[at]) else { return };
        lane.ssrc = Some(packet.ssrc);
        lane.playout.handle_packet(now, packet, samples, codec);
    }

    /// From now on there is one talker at a time.
    pub(crate) fn talker(&mut self, now: Instant, number: Option<Number>) {
        self.voices = None;
        self.lanes[1..].iter_mut().for_each(|lane| lane.finish(now));
        self.lanes[0].claim(now, number);
    }

    /// From now on each stream is a talker, and these are the ones who talk.
    pub(crate) fn mix(&mut self, now: Instant, voices: Vec<Voice>) {
        for lane in &mut self.lanes {
            let is_theirs = |voice: &&Voice| match voice.ssrc {
                Some(ssrc) => lane.ssrc == Some(ssrc),
                None => lane.talker == Some(voice.number),
            };
            match voices.iter().find(is_theirs) {
                Some(voice) => lane.claim(now, voice.number),
                // An unclaimed stream may have overtaken the news of its talker.
                None if lane.talker.is_none() => {}
                None => lane.finish(now),
            }
        }
        self.voices = Some(voices);
    }

    pub(crate) fn talker_done(&mut self, now: Instant) {
        self.voices.iter_mut().for_each(Vec::clear);
        self.lanes.iter_mut().for_each(|lane| lane.finish(now));
    }

    pub(crate) fn end_call(&mut self, now: Instant) {
        self.talker_done(now);
        self.voices = None;
    }

    /// What is buffered is still played, but the packets to come have nothing to do with it.
    pub(crate) fn end_streams(&mut self, now: Instant) {
        self.lanes.iter_mut().for_each(|lane| lane.playout.end_streams(now));
    }

    pub(crate) fn silence(&mut self, reports: &mut Reports) {
        self.replay.stop();
        self.lanes.iter_mut().for_each(|lane| lane.playout.silence(reports));
    }

    pub(crate) fn start_replay(&mut self, back: usize) -> bool {
        !self.has_voice() && self.replay.start(back)
    }

    pub(crate) fn fill(&mut self, now: Instant, out: &mut [i16], reports: &mut Reports) {
        if let ([only], None) = (&mut self.lanes[..], &self.voices) {
            let record = |burst, speech: &[i16]| self.replay.record(Take::Burst(burst), speech);
            let filled = only.playout.fill(now, out, record, reports);
            return self.replay.fill(&mut out[filled..]);
        }
        self.fill_mixed(now, out, reports);
        self.handle_timeout(now, reports);
    }

    pub(crate) fn handle_timeout(&mut self, now: Instant, reports: &mut Reports) {
        self.lanes.iter_mut().for_each(|lane| lane.playout.handle_timeout(now, reports));
        if self.voices.is_none() {
            while self.lanes.len() > 1 && self.lanes.pop_if(|it| it.playout.is_idle()).is_some() {}
        }
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        self.lanes.iter().filter_map(|lane| lane.playout.poll_timeout()).min()
    }

    pub(crate) fn is_silent(&self) -> bool {
        !self.has_voice() && !self.replay.is_playing()
    }

    pub(crate) fn decoded_samples(&self) -> usize {
        let playing = self.lanes.iter().filter(|lane| lane.playout.has_voice());
        playing.map(|lane| lane.playout.decoded_samples()).min().unwrap_or(0)
    }

    fn has_voice(&self) -> bool {
        self.lanes.iter().any(|lane| lane.playout.has_voice())
    }

    /// `None` if every lane is in use.
    fn lane_for(&mut self, now: Instant, ssrc: u32) -> Option<usize> {
        if self.lanes.iter().all(|lane| lane.playout.is_idle()) {
            self.stretch += 1;
        }
        let own = self.lanes.iter().position(|lane| lane.ssrc == Some(ssrc));
        if own.is_some_and(|at| !self.lanes[at].playout.is_idle()) {
            return own;
        }
        let free = own.or_else(|| self.lanes.iter().position(|lane| lane.playout.is_idle()));
        let at = free.or_else(|| self.add_lane())?;
        self.lanes[at].finish(now);
        if let Some(number) = self.talker_of(ssrc) {
            self.lanes[at].claim(now, number);
        }
        Some(at)
    }

    fn add_lane(&mut self) -> Option<usize> {
        let at = self.lanes.len();
        (at < MAX_LANES).then(|| {
            // They share one link, and so its jitter.
            let playout = self.lanes[0].playout.beside();
            self.lanes.push(Lane { playout, ..Lane::default() });
            at
        })
    }

    /// Where the server gives no SSRCs, a new stream is that of the one talker who has none yet.
    fn talker_of(&self, ssrc: u32) -> Option<Option<Number>> {
        let voices = self.voices.as_deref()?;
        let is_heard = |it: &Voice| self.lanes.iter().any(|lane| lane.talker == Some(it.number));
        let mut unheard = voices.iter().filter(|it| it.ssrc.is_none() && !is_heard(it));
        let named = voices.iter().find(|voice| voice.ssrc == Some(ssrc));
        Some(named.or_else(|| unheard.next().filter(|_| unheard.next().is_none()))?.number)
    }

    fn fill_mixed(&mut self, now: Instant, out: &mut [i16], reports: &mut Reports) {
        let (sum, mut longest, mut talkers) = (&mut self.sum, 0, 0);
        sum.clear();
        sum.resize(out.len(), 0);
        for lane in &mut self.lanes {
            let filled = lane.playout.fill(now, out, |_, _| {}, reports);
            sum.iter_mut().zip(&out[..filled]).for_each(|(sum, &it)| *sum += i32::from(it));
            (longest, talkers) = (longest.max(filled), talkers + usize::from(filled > 0));
        }
        let (speech, rest) = out.split_at_mut(longest);
        for (sample, &sum) in speech.iter_mut().zip(&*sum) {
            *sample = if talkers > 1 { limit(sum) } else { sum as i16 };
        }
        if !speech.is_empty() {
            self.replay.record(Take::Mixed(self.stretch), speech);
        }
        self.replay.fill(rest);
    }
}

impl Default for Mixer {
    fn default() -> Self {
        Self {
            replay: Replay::default(),
            lanes: vec![Lane::default()],
            voices: None,
            stretch: 0,
            sum: Vec::new(),
        }
    }
}

impl Lane {
    fn claim(&mut self, now: Instant, number: Option<Number>) {
        self.talker = Some(number);
        self.playout.talker(now, number);
    }

    fn finish(&mut self, now: Instant) {
        self.talker = None;
        self.playout.talker_done(now);
    }
}

fn limit(sum: i32) -> i16 {
    let (over, room) =
        (i64::from((sum.abs() - KNEE).max(0)), i64::from(i16::MAX) - i64::from(KNEE));
    (sum.signum() * (sum.abs().min(KNEE) + (over * room / (over + room)) as i32)) as i16
}
