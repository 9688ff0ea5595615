//! The dispatcher's voice and ears.

use std::{
    collections::{BTreeMap, VecDeque},
    f64::consts::TAU,
    time::{Duration, Instant},
};

use epoc_audio::{Codecs, pcm};
use epoc_wire::{CallKind, Number};

use crate::{
    Bearer, Event, Speech,
    network::{Leg, Network, Notice, Packet, Placing},
    timers::Timers,
};

const PACKET: usize = pcm::millis(20);
/// A longer burst is reported in parts.
const MAX_HEARD: usize = pcm::millis(60_000);

#[derive(Debug, Default)]
pub(crate) struct Console {
    /// By group.
    mouths: BTreeMap<Number, Mouth>,
    /// Who is being heard in each group, and what he has said so far.
    ears: BTreeMap<Number, (Number, Vec<i16>)>,
    /// When each group's next packet is due.
    timers: Timers<Number>,
}

#[derive(Debug)]
struct Mouth {
    speech: VecDeque<i16>,
    sent: u32,
    /// When the floor was granted.
    began: Option<Instant>,
}

impl Console {
    /// Sets up a call or joins it; with `speech`, takes the floor and says that.
    pub(crate) fn call(
        &mut self,
        net: &mut Network,
        now: Instant,
        group: Number,
        kind: CallKind,
        speech: Option<Vec<i16>>,
    ) {
        let leg = leg(net, group);
        let talk = speech.is_some();
        if let Some(speech) = speech {
            let silent = Mouth { speech: VecDeque::new(), sent: 0, began: None };
            self.mouths.entry(group).or_insert(silent).speech = speech.into();
        }
        let wish = Placing { kind, encrypted: false, format: Codecs::linear(), talk };
        if net.place(now, leg, wish).is_ok() {
            net.connect(now, leg);
        }
    }

    pub(crate) fn handle_notice(
        &mut self,
        net: &mut Network,
        now: Instant,
        leg: Leg,
        notice: Notice,
    ) {
        let group = leg.group;
        match notice {
            Notice::Voice(packet) => {
                let Some((talker, speech)) = self.ears.get_mut(&group) else { return };
                let (samples, _) = packet.payload.as_chunks();
                speech.extend(samples.iter().copied().map(i16::from_be_bytes));
                if speech.len() >= MAX_HEARD {
                    let talker = *talker;
                    self.listen(net, group, Some(talker));
                }
            }
            Notice::Taken { talker, .. } => self.listen(net, group, Some(talker)),
            Notice::Idle => self.listen(net, group, None),
            Notice::Granted { .. } => {
                self.listen(net, group, None);
                if let Some(mouth @ Mouth { began: None, .. }) = self.mouths.get_mut(&group) {
                    mouth.began = Some(now);
                    self.timers.set(group, now);
                }
            }
            Notice::Denied(_) | Notice::Cancelled | Notice::Revoked(_) | Notice::Ended(_) => {
                self.listen(net, group, None);
                self.stop(net, now, group);
            }
            Notice::Invited
            | Notice::Upgraded
            | Notice::Queued { .. }
            | Notice::Talkers(_)
            | Notice::Finished(_) => {}
        }
    }

    /// Sends one packet; false if none was due.
    pub(crate) fn handle_timeout(&mut self, net: &mut Network, now: Instant) -> bool {
        let Some(group) = self.timers.pop(now) else { return false };
        let Some(mouth) = self.mouths.get_mut(&group).filter(|it| !it.speech.is_empty()) else {
            self.stop(net, now, group);
            return true;
        };
        let samples = (0..PACKET).map(|_| mouth.speech.pop_front().unwrap_or(0));
        let packet = Packet {
            ssrc: 0,
            sequence: mouth.sent as u16,
            timestamp: mouth.sent.wrapping_mul(PACKET as u32),
            marker: mouth.sent == 0,
            payload: samples.flat_map(i16::to_be_bytes).collect(),
        };
        mouth.sent += 1;
        self.timers.set(group, mouth.began.unwrap_or(now) + pcm::duration(PACKET) * mouth.sent);
        net.handle_voice(now, leg(net, group), packet);
        true
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        self.timers.next()
    }

    fn stop(&mut self, net: &mut Network, now: Instant, group: Number) {
        self.mouths.remove(&group);
        self.timers.stop(group);
        net.release_floor(now, leg(net, group), None);
    }

    /// Reports what was heard so far, and turns to `talker`.
    fn listen(&mut self, net: &mut Network, group: Number, talker: Option<Number>) {
        if let Some((talker, speech)) = self.ears.remove(&group).filter(|it| !it.1.is_empty()) {
            let duration_ms = pcm::duration(speech.len()).as_millis() as u32;
            net.cx.log.push(Event::Heard { group, talker, duration_ms, speech: Speech(speech) });
        }
        self.ears.extend(talker.map(|talker| (group, (talker, Vec::new()))));
    }
}

/// 440 Hz at a quarter of full scale.
pub(crate) fn tone(length: Duration) -> Vec<i16> {
    let step = TAU * 440.0 / f64::from(pcm::SAMPLE_RATE);
    (0..pcm::samples(length)).map(|n| ((n as f64 * step).sin() * 8192.0) as i16).collect()
}

pub(crate) fn leg(net: &Network, group: Number) -> Leg {
    Leg { group, user: net.cx.scenario.dispatcher, bearer: Bearer::Console }
}
