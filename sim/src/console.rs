//! The dispatcher's console, which sends voice and records what it receives.

use std::{
    collections::{BTreeMap, VecDeque},
    f64::consts::TAU,
    time::{Duration, Instant},
};

use epoc_audio::{Codecs, pcm};
use epoc_wire::{CallKind, Number};

use crate::{
    Bearer, Event, Speech,
    network::{CallRequest, Leg, Network, Notice, Packet},
    timers::Timers,
};

const PACKET: usize = pcm::millis(20);
/// A longer burst is reported in parts.
const MAX_RECORDING: usize = pcm::millis(60_000);

#[derive(Debug, Default)]
pub(crate) struct Console {
    /// The voice being sent to each group.
    transmissions: BTreeMap<Number, Transmission>,
    /// The current talker of each group, and the samples received so far.
    recordings: BTreeMap<Number, (Number, Vec<i16>)>,
    /// When each group's next packet is due.
    timers: Timers<Number>,
}

#[derive(Debug)]
struct Transmission {
    speech: VecDeque<i16>,
    sent: u32,
    /// When the floor was granted.
    began: Option<Instant>,
}

impl Console {
    /// Sets up a call or joins it. With `speech`, also takes the floor and sends those samples.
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
            let empty = Transmission { speech: VecDeque::new(), sent: 0, began: None };
            self.transmissions.entry(group).or_insert(empty).speech = speech.into();
        }
        let request = CallRequest { kind, encrypted: false, format: Codecs::linear(), talk };
        if net.place_call(now, leg, request).is_ok() {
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
                let Some((talker, speech)) = self.recordings.get_mut(&group) else { return };
                let (samples, _) = packet.payload.as_chunks();
                speech.extend(samples.iter().copied().map(i16::from_be_bytes));
                if speech.len() >= MAX_RECORDING {
                    let talker = *talker;
                    self.restart_recording(net, group, Some(talker));
                }
            }
            Notice::Taken { talker, .. } => self.restart_recording(net, group, Some(talker)),
            Notice::Idle => self.restart_recording(net, group, None),
            Notice::Granted { .. } => {
                self.restart_recording(net, group, None);
                if let Some(transmission @ Transmission { began: None, .. }) =
                    self.transmissions.get_mut(&group)
                {
                    transmission.began = Some(now);
                    self.timers.set(group, now);
                }
            }
            Notice::Denied(_) | Notice::Cancelled | Notice::Revoked(_) | Notice::Ended(_) => {
                self.restart_recording(net, group, None);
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
        let Some(transmission) =
            self.transmissions.get_mut(&group).filter(|it| !it.speech.is_empty())
        else {
            self.stop(net, now, group);
            return true;
        };
        let samples = (0..PACKET).map(|_| transmission.speech.pop_front().unwrap_or(0));
        let packet = Packet {
            ssrc: 0,
            sequence: transmission.sent as u16,
            timestamp: transmission.sent.wrapping_mul(PACKET as u32),
            marker: transmission.sent == 0,
            payload: samples.flat_map(i16::to_be_bytes).collect(),
        };
        transmission.sent += 1;
        self.timers.set(
            group,
            transmission.began.unwrap_or(now) + pcm::duration(PACKET) * transmission.sent,
        );
        net.handle_voice(now, leg(net, group), packet);
        true
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        self.timers.next()
    }

    fn stop(&mut self, net: &mut Network, now: Instant, group: Number) {
        self.transmissions.remove(&group);
        self.timers.stop(group);
        net.release_floor(now, leg(net, group), None);
    }

    /// Reports the voice recorded so far, and starts a new recording if there is a `talker`.
    fn restart_recording(&mut self, net: &mut Network, group: Number, talker: Option<Number>) {
        if let Some((talker, speech)) = self.recordings.remove(&group).filter(|it| !it.1.is_empty())
        {
            let duration_ms = pcm::duration(speech.len()).as_millis() as u32;
            net.cx.log.push(Event::Heard { group, talker, duration_ms, speech: Speech(speech) });
        }
        self.recordings.extend(talker.map(|talker| (group, (talker, Vec::new()))));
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
