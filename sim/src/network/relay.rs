//! Relays the talker's voice to the other legs.

use std::time::Instant;

use epoc_wire::{Number, media::Format};

use super::{Context, Leg, NetworkCall, Notice, Packet, burst::RelayedBurst, call::Member};
use crate::{Bearer, Observation};

/// Limits the finished bursts that are kept for legs being set up.
const MAX_BURSTS: usize = 4;

impl NetworkCall {
    /// Whether the talker's next packet begins a stream.
    pub(crate) fn awaits_first_packet(&self, talker: Number) -> bool {
        self.burst(talker).is_some_and(RelayedBurst::awaits_first_packet)
    }

    /// This user's latest burst.
    pub(super) fn burst(&self, talker: Number) -> Option<&RelayedBurst> {
        self.bursts.get(self.index_of(talker)?)
    }

    pub(super) fn begin_burst(&mut self, cx: &mut Context, now: Instant, talker: Number) {
        let kept = if self.legs.values().all(|member| member.up) { 0 } else { MAX_BURSTS - 1 };
        let is_over = |&at: &usize| self.bursts[at].talker == talker || !self.is_live(at);
        let over: Vec<_> = (0..self.bursts.len()).rev().filter(is_over).skip(kept).collect();
        over.into_iter().for_each(|at| drop(self.bursts.remove(at)));
        self.bursts.push_back(RelayedBurst::new(
            now,
            talker,
            self.encrypted_format.is_some(),
            &mut cx.random,
        ));
    }

    pub(super) fn relay(&mut self, cx: &mut Context, now: Instant, from: Leg, packet: Packet) {
        let format = self.legs.get(&from).and_then(|member| member.format.as_ref());
        let Some((at, format)) = self.index_of(from.user).zip(format) else { return };
        let ssrc = self.bursts[at].ssrc;
        cx.log.observe(|| Observation::Voice { ssrc, payload: packet.payload.clone() });
        self.bursts[at].push(&cx.codecs, now, format, packet);
        self.distribute(cx, now, at);
    }

    /// The talker's stream has ended: sends what the transcoders still hold.
    pub(super) fn flush(&mut self, cx: &mut Context, now: Instant, talker: Number) {
        if let Some(at) = self.index_of(talker) {
            self.bursts[at].flush(now);
            self.distribute(cx, now, at);
        }
    }

    /// Sends a leg the voice that was buffered while the leg was being set up.
    pub(super) fn catch_up(&mut self, cx: &mut Context, now: Instant, leg: Leg) {
        let (mixes, is_granted) =
            (self.legs.get(&leg).is_some_and(|it| it.mixes), self.is_granted(leg));
        let first = self.talker().and_then(|first| self.index_of(first.user));
        for at in 0..self.bursts.len() {
            let is_mixed = mixes && self.is_live(at);
            // An earlier talker's Taken would make the holder believe that the floor is lost.
            if !is_mixed && (is_granted || self.is_live(at) && first != Some(at)) {
                continue;
            }
            if is_mixed {
                self.send_talkers(cx, leg);
            }
            let (Some(member), burst) = (self.legs.get_mut(&leg), &mut self.bursts[at]) else {
                return;
            };
            let Some(format) = receive_format(leg, member, burst) else { continue };
            let missed = burst.buffered(&cx.codecs, now, format, member.since);
            let taken = Some(burst.taken()).filter(|_| !missed.is_empty() && !is_mixed);
            if let Some(taken) = taken.filter(|taken| member.last_notice.as_ref() != Some(taken)) {
                member.last_notice = Some(taken.clone());
                member.known_talkers = vec![(burst.talker, burst.ssrc)];
                cx.notify(leg, taken);
            }
            missed.into_iter().for_each(|packet| cx.notify(leg, Notice::Voice(packet)));
        }
    }

    /// Until when to wait for the packets up to `last`; `None` if none is still expected.
    pub(super) fn complete_by(&self, now: Instant, talker: Number, last: u16) -> Option<Instant> {
        self.burst(talker)?.complete_by(now, last)
    }

    fn index_of(&self, talker: Number) -> Option<usize> {
        self.bursts.iter().rposition(|burst| burst.talker == talker)
    }

    fn is_live(&self, at: usize) -> bool {
        let talker = self.bursts[at].talker;
        self.is_talking(talker) && self.index_of(talker) == Some(at)
    }

    fn distribute(&mut self, cx: &mut Context, now: Instant, at: usize) {
        let talkers: Vec<_> = self.talkers().map(|leg| leg.user).collect();
        let burst = &mut self.bursts[at];
        let is_first = talkers.first() == Some(&burst.talker);
        for (&leg, member) in &self.legs {
            let is_wanted = member.mixes || is_first && !talkers.contains(&leg.user);
            if let Some(format) = receive_format(leg, member, burst).filter(|_| is_wanted) {
                for packet in burst.unsent(&cx.codecs, now, format) {
                    cx.notices.push_back((leg, Notice::Voice(packet.clone())));
                }
            }
        }
        burst.clear_unsent();
    }
}

/// The format in which a leg receives a burst, or `None` if it does not receive it.
fn receive_format<'a>(leg: Leg, member: &'a Member, burst: &RelayedBurst) -> Option<&'a Format> {
    let has_no_key = burst.encrypted && leg.bearer == Bearer::Console;
    member.format.as_ref().filter(|_| member.up && leg.user != burst.talker && !has_no_key)
}
