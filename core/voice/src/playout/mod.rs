//! Playout of one talker at a time: jitter buffer, decoding, packet loss concealment (PLC) and time
//! stretching.
//!
//! The [`jitter_buffer`] sorts packets into [`stream`]s and [`burst`]s, and feeds the
//! [`jitter_estimator`]. The loudspeaker's clock then pulls them through the [`player`], which
//! conceals losses and adjusts the delay with [`time_stretch`]. A packet is decoded only when its
//! first sample is needed, which gives it the most time to arrive. When several talk at once, the
//! [`mixer`](crate::mixer) has one [`Playout`] for each.

mod burst;
mod jitter_buffer;
mod jitter_estimator;
mod player;
mod stream;
mod time;
mod time_stretch;

use std::time::Instant;

use burst::IncomingBurst;
use epoc_audio::Codec;
use epoc_engine::voice::{BurstStatistics, Loss, Packet, VoiceReport};
use epoc_wire::Number;
use jitter_buffer::JitterBuffer;
use player::Player;
use stream::Header;
use time::{Clock, Samples};
use time_stretch::Pull;

use crate::Reports;

#[derive(Default)]
pub(crate) struct Playout {
    clock: Clock,
    buffer: JitterBuffer,
    /// Plays the oldest open burst, once that has started.
    player: Option<Player>,
    /// Decoded speech, and how much of it the loudspeaker has taken.
    speech: Vec<i16>,
    taken: usize,
    /// The last burst ended in a pause that its sender suppresses.
    ended_in_pause: bool,
}

impl Playout {
    /// An empty playout that starts with this one's jitter estimate.
    pub(crate) fn with_same_jitter_estimate(&self) -> Self {
        let mut other = Self::default();
        other.buffer.jitter = self.buffer.jitter.clone();
        other
    }

    /// Takes a packet whose speech is `samples` long.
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

    /// Makes later packets start new streams. What is buffered is still played.
    pub(crate) fn end_streams(&mut self, now: Instant) {
        self.buffer.bursts.finish(self.clock.read(now));
        self.buffer.close_streams();
    }

    /// Makes later packets start a new stream, whose speech is counted with the latest burst.
    pub(crate) fn splice(&mut self, now: Instant) {
        self.buffer.bursts.splice();
        self.end_streams(now);
    }

    /// If the burst has been reported already, the loss gets a report of its own.
    pub(crate) fn count_loss(&mut self, loss: Loss, reports: &mut Reports) {
        if let Some(IncomingBurst { counters, .. }) = self.buffer.bursts.open.back_mut() {
            counters.missing = counters.missing.saturating_add(loss.within);
            counters.tail = counters.tail.saturating_add(loss.tail);
            return;
        }
        let mut statistics = BurstStatistics::default();
        statistics.number = loss.talker;
        statistics.lost =
            loss.within.saturating_add(if self.ended_in_pause { 0 } else { loss.tail });
        if statistics.lost > 0 {
            reports.push_back(VoiceReport::Heard(statistics));
        }
    }

    pub(crate) fn silence(&mut self, reports: &mut Reports) {
        self.buffer.clear();
        self.taken = self.speech.len();
        while !self.buffer.bursts.open.is_empty() {
            self.close_burst(reports);
        }
    }

    /// Returns how much of `out` is speech; the rest is zeros. `record` gets the speech as it is
    /// produced, with the id of its burst.
    pub(crate) fn fill(
        &mut self,
        now: Instant,
        mut out: &mut [i16],
        mut record: impl FnMut(u64, &[i16]),
        reports: &mut Reports,
    ) -> usize {
        let pull = Pull { now: self.clock.read(now), length: out.len() as Samples };
        while !out.is_empty() {
            if self.taken == self.speech.len() {
                if !self.refill(pull, reports) {
                    out.fill(0);
                    if let Some(player) = &mut self.player {
                        player.observe_silence(out);
                    }
                    break;
                }
                if let (Some(burst), [_, ..]) = (self.buffer.bursts.open.front(), &*self.speech) {
                    record(burst.first_part, &self.speech);
                }
            }
            let ready = &self.speech[self.taken..];
            let (part, rest) = out.split_at_mut(out.len().min(ready.len()));
            part.copy_from_slice(&ready[..part.len()]);
            self.taken += part.len();
            out = rest;
        }
        self.handle_timeout(now, reports);
        pull.length as usize - out.len()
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

    /// Whether every burst has been played to its end.
    pub(crate) fn is_idle(&self) -> bool {
        self.buffer.bursts.open.is_empty() && !self.has_voice()
    }

    pub(crate) fn has_voice(&self) -> bool {
        self.taken < self.speech.len()
            || self.buffer.front().is_some()
            || self.expects_more() && self.player.as_ref().is_some_and(Player::can_conceal)
    }

    pub(crate) fn decoded_samples(&self) -> usize {
        self.speech.len() - self.taken
    }

    /// Whether the talker being played has not finished, as far as we know.
    fn expects_more(&self) -> bool {
        self.buffer.bursts.open.front().is_some_and(|burst| burst.done.is_none())
    }

    /// Decodes or conceals the next block of speech, which may be empty. Returns `false` if silence
    /// is next.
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
            (false, _, Some(player)) if goes_on && player.can_conceal() => {
                player.conceal(own, &mut self.speech);
            }
            (false, ..) => return false,
        }
        true
    }

    fn play_packet(&mut self, pull: Pull, reports: &mut Reports) -> Option<()> {
        let (packet, stream) = self.buffer.front()?;
        let gap = self.player.as_ref().and_then(|player| player.gap_before(packet, stream));
        let delay = stream.age(pull.now, packet.position);
        let packet = self.buffer.pop()?;
        let IncomingBurst { codec, counters, .. } = self.buffer.bursts.open.front_mut()?;

        let player = self.player.get_or_insert_with(|| Player::open(codec, reports));
        player.count_gap(gap.unwrap_or_default(), counters);
        if !player.decode(&packet, &mut self.speech, reports) {
            counters.concealed += packet.header.length;
        }
        player.time_stretch(&mut self.speech, delay, pull, &self.buffer.jitter);

        counters.packets = counters.packets.saturating_add(1);
        counters.played += self.speech.len() as Samples;
        counters.total_wait += pull.now - packet.header.arrival;
        Some(())
    }

    fn close_burst(&mut self, reports: &mut Reports) {
        self.ended_in_pause = self.player.take().is_some_and(|mut it| it.is_in_suppressed_pause());
        let statistics = self.buffer.bursts.close(self.ended_in_pause);
        reports.extend(statistics.map(VoiceReport::Heard));
    }
}
