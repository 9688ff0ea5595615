//! The playout buffer, made for bursts.
//!
//! [`buffer`] orders packets into [`stream`]s and [`burst`]s, and learns the link's [`jitter`].
//! The loudspeaker's clock then pulls them through the [`player`], whose [`tempo`] steers the delay.
//! A packet is decoded only as its first sample is needed, so it has every chance to arrive.

mod buffer;
mod burst;
mod jitter;
mod player;
mod replay;
mod stream;
mod tempo;
mod time;

use std::time::Instant;

use buffer::Buffer;
use burst::Burst;
use epoc_audio::Codec;
use epoc_engine::voice::{Packet, VoiceReport};
use epoc_wire::Number;
use player::Player;
use replay::Replay;
use stream::Header;
use tempo::Pull;
use time::{Clock, Samples};

use crate::Reports;

#[derive(Default)]
pub(crate) struct Playout {
    pub(crate) replay: Replay,
    clock: Clock,
    buffer: Buffer,
    /// Plays the oldest open burst, once that has started.
    player: Option<Player>,
    /// Decoded speech, and how much of it the loudspeaker has taken.
    speech: Vec<i16>,
    taken: usize,
}

impl Playout {
    /// Takes a packet that holds so many `samples`.
    pub(crate) fn handle_packet(
        &mut self,
        now: Instant,
        packet: Packet,
        samples: usize,
        codec: &Codec,
    ) {
        let Packet { arrival, ssrc, sequence, timestamp, marker, payload } = packet;
        let arrival = self.clock.read(arrival.min(now));
        let header =
            Header { ssrc, sequence, timestamp, marker, arrival, length: samples as Samples };
        self.buffer.insert(header, payload, codec);
    }

    pub(crate) fn talker(&mut self, now: Instant, number: Option<Number>) {
        self.buffer.bursts.talker(self.clock.read(now), number);
    }

    pub(crate) fn talker_done(&mut self, now: Instant) {
        self.buffer.bursts.talker_done(self.clock.read(now));
    }

    /// What is buffered is still played, but the packets to come have nothing to do with it.
    pub(crate) fn end_streams(&mut self, now: Instant) {
        self.buffer.bursts.finish(self.clock.read(now));
        self.buffer.seal();
    }

    pub(crate) fn silence(&mut self, reports: &mut Reports) {
        self.replay.stop();
        self.buffer.clear();
        self.taken = self.speech.len();
        while !self.buffer.bursts.open.is_empty() {
            self.close_burst(reports);
        }
    }

    pub(crate) fn start_replay(&mut self, back: usize) -> bool {
        !self.has_voice() && self.replay.start(back)
    }

    pub(crate) fn fill(&mut self, now: Instant, mut out: &mut [i16], reports: &mut Reports) {
        let pull = Pull { now: self.clock.read(now), length: out.len() as Samples };
        while !out.is_empty() {
            if self.taken == self.speech.len() && !self.refill(pull, reports) {
                self.replay.fill(out);
                if let Some(player) = &mut self.player {
                    player.rest(out);
                }
                break;
            }
            let ready = &self.speech[self.taken..];
            let (part, rest) = out.split_at_mut(out.len().min(ready.len()));
            part.copy_from_slice(&ready[..part.len()]);
            self.taken += part.len();
            out = rest;
        }
        self.handle_timeout(now, reports);
    }

    pub(crate) fn handle_timeout(&mut self, now: Instant, reports: &mut Reports) {
        while self.poll_timeout().is_some_and(|deadline| deadline <= now) {
            self.close_burst(reports);
        }
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        let burst = self.buffer.bursts.open.front().filter(|_| !self.has_voice())?;
        self.clock.instant(burst.deadline())
    }

    pub(crate) fn is_silent(&self) -> bool {
        !self.has_voice() && !self.replay.is_playing()
    }

    fn has_voice(&self) -> bool {
        self.taken < self.speech.len()
            || self.buffer.front().is_some()
            || self.expects_more() && self.player.as_ref().is_some_and(Player::can_cover)
    }

    pub(crate) fn decoded_samples(&self) -> usize {
        self.speech.len() - self.taken
    }

    /// Whether the talker being played has not finished, as far as we know.
    fn expects_more(&self) -> bool {
        self.buffer.bursts.open.front().is_some_and(|burst| burst.done.is_none())
    }

    /// Makes the next stretch of speech, which may be empty. Returns `false` if silence is next.
    fn refill(&mut self, pull: Pull, reports: &mut Reports) -> bool {
        self.speech.clear();
        self.taken = 0;
        let playing = self.buffer.bursts.open.front().map(|burst| burst.id);
        let next = self.buffer.front();
        let own = next.filter(|(packet, _)| Some(packet.burst) == playing);
        let jitter = &self.buffer.jitter;
        let is_due = match (&self.player, own) {
            (Some(player), Some((packet, stream))) => player.is_due(packet, stream, pull, jitter),
            _ => {
                next.is_some_and(|(packet, stream)| player::may_start(packet, stream, pull, jitter))
            }
        };
        let goes_on = own.is_some() || self.expects_more();
        match (is_due, own.is_some(), &mut self.player) {
            (true, true, _) => return self.play_packet(pull, reports).is_some(),
            (true, false, _) => self.close_burst(reports),
            (false, _, Some(player)) if goes_on && player.can_cover() => {
                player.cover(own, &mut self.speech);
                self.replay.record(&self.speech);
            }
            (false, ..) => return false,
        }
        true
    }

    fn play_packet(&mut self, pull: Pull, reports: &mut Reports) -> Option<()> {
        let (packet, stream) = self.buffer.front()?;
        let gap = self.player.as_ref().and_then(|player| player.gap_before(packet, stream));
        let delay = stream.age(pull.now, packet.place);
        let packet = self.buffer.pop()?;
        let Burst { codec, tally, .. } = self.buffer.bursts.open.front_mut()?;

        let player = self.player.get_or_insert_with(|| Player::open(codec, reports));
        player.count_gap(gap.unwrap_or_default(), tally);
        if !player.decode(&packet, &mut self.speech, reports) {
            tally.concealed += packet.header.length;
        }
        player.steer(&mut self.speech, delay, pull, &self.buffer.jitter);
        self.replay.record(&self.speech);

        tally.packets = tally.packets.saturating_add(1);
        tally.played += self.speech.len() as Samples;
        tally.total_wait += pull.now - packet.header.arrival;
        Some(())
    }

    fn close_burst(&mut self, reports: &mut Reports) {
        self.player = None;
        self.replay.end_burst();
        let statistics = self.buffer.bursts.open.pop_front().and_then(|burst| burst.statistics());
        reports.extend(statistics.map(VoiceReport::Heard));
    }
}
