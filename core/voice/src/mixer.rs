//! The mixer, for several talkers at once. Each has a channel with its own [`Playout`].
//!
//! With one talker at a time, which is the usual case, the first channel is played unmixed.

use std::time::Instant;

use epoc_audio::Codec;
use epoc_engine::voice::{Loss, Packet, Voice};
use epoc_wire::{Number, floor::MAX_TALKERS};

use crate::{
    Reports,
    playout::Playout,
    replay::{Replay, Segment},
};

/// Talkers who have just finished keep their channels for their late packets.
const MAX_CHANNELS: usize = 2 * MAX_TALKERS;
/// Above this level a soft limiter compresses the sum, so that it never reaches full scale.
const KNEE: i32 = 24_576;

pub(crate) struct Mixer {
    pub(crate) replay: Replay,
    /// Never empty.
    channels: Vec<MixerChannel>,
    /// The announced talkers. Set while the floor is shared.
    voices: Option<Vec<Voice>>,
    /// Counts the segments of mixed speech. Each is replayed as one burst.
    segment: u64,
    /// Reused for every pull, to avoid allocation.
    sum: Vec<i32>,
}

#[derive(Default)]
struct MixerChannel {
    playout: Playout,
    ssrc: Option<u32>,
    /// The talker assigned to this channel, whose number may be unknown.
    talker: Option<Option<Number>>,
}

impl Mixer {
    /// Takes a packet whose speech is `samples` long.
    pub(crate) fn handle_packet(
        &mut self,
        now: Instant,
        packet: Packet,
        samples: usize,
        codec: &Codec,
    ) {
        let at = if self.voices.is_some() { self.channel_for(now, packet.ssrc) } else { Some(0) };
        let Some(channel) = at.map(|at| &mut self.channels[at]) else { return };
        channel.ssrc = Some(packet.ssrc);
        channel.playout.handle_packet(now, packet, samples, codec);
    }

    /// From now on there is one talker at a time.
    pub(crate) fn talker(&mut self, now: Instant, number: Option<Number>) {
        self.voices = None;
        self.channels[1..].iter_mut().for_each(|channel| channel.finish(now));
        self.channels[0].assign(now, number);
    }

    /// From now on each SSRC is a separate talker. `voices` lists the current talkers.
    pub(crate) fn mix(&mut self, now: Instant, voices: Vec<Voice>) {
        for channel in &mut self.channels {
            let is_same_talker = |voice: &&Voice| match voice.ssrc {
                Some(ssrc) => channel.ssrc == Some(ssrc),
                None => channel.talker == Some(voice.number),
            };
            match voices.iter().find(is_same_talker) {
                Some(voice) => channel.assign(now, voice.number),
                // An unassigned stream may have arrived before the floor message that names its
                // talker.
                None if channel.talker.is_none() => {}
                None => channel.finish(now),
            }
        }
        self.voices = Some(voices);
    }

    pub(crate) fn talker_done(&mut self, now: Instant) {
        self.voices.iter_mut().for_each(Vec::clear);
        self.channels.iter_mut().for_each(|channel| channel.finish(now));
    }

    pub(crate) fn end_call(&mut self, now: Instant) {
        self.talker_done(now);
        self.voices = None;
    }

    /// Makes later packets start new streams. What is buffered is still played.
    pub(crate) fn end_streams(&mut self, now: Instant) {
        self.channels.iter_mut().for_each(|channel| channel.playout.end_streams(now));
    }

    /// The next stream continues the latest burst.
    pub(crate) fn splice(&mut self, now: Instant) {
        self.channels[0].playout.splice(now);
    }

    pub(crate) fn count_loss(&mut self, loss: Loss, reports: &mut Reports) {
        self.channels[0].playout.count_loss(loss, reports);
    }

    pub(crate) fn silence(&mut self, reports: &mut Reports) {
        self.replay.stop();
        self.channels.iter_mut().for_each(|channel| channel.playout.silence(reports));
    }

    pub(crate) fn start_replay(&mut self, back: usize) -> bool {
        !self.has_voice() && self.replay.start(back)
    }

    pub(crate) fn fill(&mut self, now: Instant, out: &mut [i16], reports: &mut Reports) {
        if let ([only], None) = (&mut self.channels[..], &self.voices) {
            let record = |burst, speech: &[i16]| self.replay.record(Segment::Burst(burst), speech);
            let filled = only.playout.fill(now, out, record, reports);
            return self.replay.fill(&mut out[filled..]);
        }
        self.fill_mixed(now, out, reports);
        self.handle_timeout(now, reports);
    }

    pub(crate) fn handle_timeout(&mut self, now: Instant, reports: &mut Reports) {
        self.channels.iter_mut().for_each(|channel| channel.playout.handle_timeout(now, reports));
        if self.voices.is_none() {
            while self.channels.len() > 1
                && self.channels.pop_if(|it| it.playout.is_idle()).is_some()
            {}
        }
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        self.channels.iter().filter_map(|channel| channel.playout.poll_timeout()).min()
    }

    pub(crate) fn is_silent(&self) -> bool {
        !self.has_voice() && !self.replay.is_playing()
    }

    pub(crate) fn decoded_samples(&self) -> usize {
        let playing = self.channels.iter().filter(|channel| channel.playout.has_voice());
        playing.map(|channel| channel.playout.decoded_samples()).min().unwrap_or(0)
    }

    fn has_voice(&self) -> bool {
        self.channels.iter().any(|channel| channel.playout.has_voice())
    }

    /// `None` if every channel is in use.
    fn channel_for(&mut self, now: Instant, ssrc: u32) -> Option<usize> {
        if self.channels.iter().all(|channel| channel.playout.is_idle()) {
            self.segment += 1;
        }
        let own = self.channels.iter().position(|channel| channel.ssrc == Some(ssrc));
        if own.is_some_and(|at| !self.channels[at].playout.is_idle()) {
            return own;
        }
        let free =
            own.or_else(|| self.channels.iter().position(|channel| channel.playout.is_idle()));
        let at = free.or_else(|| self.add_channel())?;
        self.channels[at].finish(now);
        if let Some(number) = self.talker_of(ssrc) {
            self.channels[at].assign(now, number);
        }
        Some(at)
    }

    fn add_channel(&mut self) -> Option<usize> {
        let at = self.channels.len();
        (at < MAX_CHANNELS).then(|| {
            // All channels share one link, and so have the same jitter.
            let playout = self.channels[0].playout.with_same_jitter_estimate();
            self.channels.push(MixerChannel { playout, ..MixerChannel::default() });
            at
        })
    }

    /// If the server gives no SSRCs, a new stream belongs to the only talker who has none yet.
    fn talker_of(&self, ssrc: u32) -> Option<Option<Number>> {
        let voices = self.voices.as_deref()?;
        let is_heard =
            |it: &Voice| self.channels.iter().any(|channel| channel.talker == Some(it.number));
        let mut unheard = voices.iter().filter(|it| it.ssrc.is_none() && !is_heard(it));
        let named = voices.iter().find(|voice| voice.ssrc == Some(ssrc));
        Some(named.or_else(|| unheard.next().filter(|_| unheard.next().is_none()))?.number)
    }

    fn fill_mixed(&mut self, now: Instant, out: &mut [i16], reports: &mut Reports) {
        let (sum, mut longest, mut talkers) = (&mut self.sum, 0, 0);
        sum.clear();
        sum.resize(out.len(), 0);
        for channel in &mut self.channels {
            let filled = channel.playout.fill(now, out, |_, _| {}, reports);
            sum.iter_mut().zip(&out[..filled]).for_each(|(sum, &it)| *sum += i32::from(it));
            (longest, talkers) = (longest.max(filled), talkers + usize::from(filled > 0));
        }
        let (speech, rest) = out.split_at_mut(longest);
        for (sample, &sum) in speech.iter_mut().zip(&*sum) {
            *sample = if talkers > 1 { soft_limit(sum) } else { sum as i16 };
        }
        if !speech.is_empty() {
            self.replay.record(Segment::Mixed(self.segment), speech);
        }
        self.replay.fill(rest);
    }
}

impl Default for Mixer {
    fn default() -> Self {
        Self {
            replay: Replay::default(),
            channels: vec![MixerChannel::default()],
            voices: None,
            segment: 0,
            sum: Vec::new(),
        }
    }
}

impl MixerChannel {
    fn assign(&mut self, now: Instant, number: Option<Number>) {
        self.talker = Some(number);
        self.playout.talker(now, number);
    }

    fn finish(&mut self, now: Instant) {
        self.talker = None;
        self.playout.talker_done(now);
    }
}

fn soft_limit(sum: i32) -> i16 {
    let (over, room) =
        (i64::from((sum.abs() - KNEE).max(0)), i64::from(i16::MAX) - i64::from(KNEE));
    (sum.signum() * (sum.abs().min(KNEE) + (over * room / (over + room)) as i32)) as i16
}
