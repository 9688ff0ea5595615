//! Hands the talker's voice to the other legs.

use std::time::Instant;

use epoc_wire::{Number, media::Format};

use super::{Call, Context, Leg, Notice, Packet, burst::Burst, call::Member};
use crate::Bearer;

/// The most bursts that are kept for legs being set up.
const MAX_BURSTS: usize = 4;

impl Call {
    /// Whether the talker's next packet begins a stream.
    pub(crate) fn awaits_first_packet(&self) -> bool {
        self.bursts.back().is_some_and(Burst::awaits_first_packet)
    }

    pub(super) fn begin_burst(&mut self, cx: &mut Context, now: Instant, talker: Number) {
        if self.legs.values().all(|member| member.up) {
            self.bursts.clear();
        } else if self.bursts.len() == MAX_BURSTS {
            self.bursts.pop_front();
        }
        self.bursts.push_back(Burst::new(now, talker, self.sealed.is_some(), &mut cx.random));
    }

    pub(super) fn relay(&mut self, cx: &mut Context, now: Instant, from: Leg, packet: Packet) {
        let format = self.legs.get(&from).and_then(|member| member.format.as_ref());
        let Some((burst, format)) = self.bursts.back_mut().zip(format) else { return };
        burst.push(&cx.codecs, now, format, packet);
        self.distribute(cx, now);
    }

    /// The talker's stream has ended: sends what the transcoders still hold.
    pub(super) fn flush(&mut self, cx: &mut Context, now: Instant) {
        if let Some(burst) = self.bursts.back_mut() {
            burst.flush(now);
            self.distribute(cx, now);
        }
    }

    /// Sends a leg what was said while it was being set up.
    pub(super) fn catch_up(&mut self, cx: &mut Context, now: Instant, leg: Leg) {
        // An earlier talker's Taken would tell the holder that he has lost the floor.
        if self.is_granted(leg) {
            return;
        }
        let Some(member) = self.legs.get_mut(&leg) else { return };
        for burst in &mut self.bursts {
            let Some(format) = hears(leg, member, burst) else { continue };
            let missed = burst.kept(&cx.codecs, now, format, member.since);
            let taken = Some(burst.taken()).filter(|_| !missed.is_empty());
            if let Some(taken) = taken.filter(|taken| member.told.as_ref() != Some(taken)) {
                member.told = Some(taken.clone());
                cx.notify(leg, taken);
            }
            missed.into_iter().for_each(|packet| cx.notify(leg, Notice::Voice(packet)));
        }
    }

    /// Until when to wait for the packets up to `last`; `None` if none is still expected.
    pub(super) fn complete_by(&self, now: Instant, last: u16) -> Option<Instant> {
        self.bursts.back()?.complete_by(now, last)
    }

    fn distribute(&mut self, cx: &mut Context, now: Instant) {
        let Some(burst) = self.bursts.back_mut() else { return };
        for (&leg, member) in &self.legs {
            if let Some(format) = hears(leg, member, burst) {
                for packet in burst.fresh(&cx.codecs, now, format) {
                    cx.notices.push_back((leg, Notice::Voice(packet.clone())));
                }
            }
        }
        burst.forget_fresh();
    }
}

/// The format in which a leg hears a burst, if it does.
fn hears<'a>(leg: Leg, member: &'a Member, burst: &Burst) -> Option<&'a Format> {
    let has_no_key = burst.sealed && leg.bearer == Bearer::Console;
    member.format.as_ref().filter(|_| member.up && leg.user != burst.talker && !has_no_key)
}
