//! Telling a new talker from a stray packet, which would cut into the burst being played.
//!
//! An unknown source is on probation (RFC 3550, A.1): its first packet is kept until a second follows.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use crate::voice::Packet;

const MAX_TRUSTED: usize = 8;
const MAX_ON_PROBATION: usize = 32;
/// The most that the sequence numbers of a source's first two packets differ by.
const MAX_STEP: u16 = 50;
/// A talker who was heard this recently is taken to be still talking.
const LIVE: Duration = Duration::from_millis(200);

#[derive(Default)]
pub(super) struct Sources {
    /// In order of last use.
    trusted: VecDeque<u32>,
    on_probation: VecDeque<Packet>,
    last_heard: Option<Instant>,
}

impl Sources {
    pub(super) fn is_trusted(&self, ssrc: u32) -> bool {
        self.trusted.contains(&ssrc)
    }

    pub(super) fn trust(&mut self, ssrc: u32) {
        self.trusted.retain(|&other| other != ssrc);
        if self.trusted.len() == MAX_TRUSTED {
            self.trusted.pop_front();
        }
        self.trusted.push_back(ssrc);
    }

    /// The packets to play now. A new source is trusted at once, with no delay, if it sends from
    /// the port that the SDP names and nobody else is talking.
    pub(super) fn admit(
        &mut self,
        packet: Packet,
        is_from_named_port: bool,
    ) -> [Option<Packet>; 2] {
        let kept = self.on_probation.iter().position(|kept| kept.ssrc == packet.ssrc);
        let kept = kept.and_then(|index| self.on_probation.remove(index)).filter(|kept| {
            let step = packet.sequence.wrapping_sub(kept.sequence);
            (1..=MAX_STEP).contains(&step.min(step.wrapping_neg()))
        });
        let is_quiet = self.last_heard.is_none_or(|last| last + LIVE < packet.arrival);
        if kept.is_some() || self.is_trusted(packet.ssrc) || is_from_named_port && is_quiet {
            self.trust(packet.ssrc);
            self.last_heard = Some(packet.arrival);
            return [kept, Some(packet)];
        }
        if self.on_probation.len() == MAX_ON_PROBATION {
            self.on_probation.pop_front();
        }
        self.on_probation.push_back(packet);
        [None, None]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn strays_are_never_played_and_a_talker_loses_no_packet() {
        // Milliseconds, whether from the named port, SSRC, sequence number, and what is then played.
        let rows: [(u64, bool, u32, u16, &[u16]); 10] = [
            (0, false, 9, 500, &[]),
            (10, true, 1, 10, &[10]),
            (20, true, 8, 600, &[]),
            (25, true, 8, 600, &[]),
            (30, false, 9, 7000, &[]),
            (30, false, 1, 11, &[11]),
            (50, true, 2, 65535, &[]),
            (70, true, 2, 0, &[65535, 0]),
            (900, false, 3, 21, &[]),
            (920, false, 3, 20, &[21, 20]),
        ];
        let (start, mut sources) = (Instant::now(), Sources::default());
        for (ms, is_from_named_port, ssrc, sequence, expected) in rows {
            let (arrival, payload) = (start + Duration::from_millis(ms), Default::default());
            let packet = Packet { arrival, ssrc, sequence, timestamp: 0, marker: false, payload };
            let played = sources.admit(packet, is_from_named_port).into_iter().flatten();
            assert_eq!(played.map(|it| it.sequence).collect::<Vec<_>>(), expected, "at {ms} ms");
        }
    }
}
