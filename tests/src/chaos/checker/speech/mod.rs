//! Follows each frame of speech from the microphone, through the server, to each loudspeaker.

mod burst;
mod ear;
mod signal;

use std::{
    collections::{BTreeMap, HashMap},
    time::Duration,
};

use epoc_audio::{Codecs, PacketDecoder, pcm};
use epoc_engine::{
    event::{Bearer, Event},
    voice::{self, VoiceOrder},
};
use epoc_wire::{media::Bytes, radio::RadioEvent};

use self::{
    burst::{End, Frame, Sending, SpokenBurst},
    ear::Ear,
    signal::FrameId,
};
use super::{CheckResult, looks_encrypted};
use crate::{
    chaos::{Invariant, Plan, Statistics},
    speech::FRAME,
};

/// A word is a run of this many frames or more: 160 ms. A shorter loss is left to concealment.
const WORD: usize = 8;

pub(in crate::chaos) struct Speech {
    bursts: Vec<SpokenBurst>,
    /// How many of them are checked.
    checked: usize,
    /// For each original burst, the bursts that hold its speech: itself, and each `send_again`.
    copies: BTreeMap<usize, Vec<usize>>,
    /// For each terminal, the indices of its bursts since power-on.
    talkers: Vec<Vec<usize>>,
    ears: Vec<Ear>,
    /// The first and the last frame in each encrypted payload.
    sealed: HashMap<Bytes, [FrameId; 2]>,
    pcma: PacketDecoder,
    l16: PacketDecoder,
    /// The server converts voice between the two bearers.
    is_transcoded: bool,
}

impl Speech {
    pub(super) fn new(plan: &Plan) -> Self {
        let codecs = Codecs::new();
        let decoder = |name| {
            let format = codecs.radio_formats().into_iter().find(|format| format.name == name);
            format.and_then(|format| codecs.decoder(&format).ok()).expect("it is a built-in codec")
        };
        Self {
            bursts: Vec::new(),
            checked: 0,
            copies: BTreeMap::new(),
            talkers: vec![Vec::new(); plan.setups.len()],
            ears: plan.setups.iter().map(|_| Ear::default()).collect(),
            sealed: HashMap::new(),
            pcma: decoder("PCMA"),
            l16: decoder("L16"),
            is_transcoded: plan.scenario.radio.vocoder.is_none(),
        }
    }

    /// For this long, the terminal's user or its host keeps it from listening.
    pub(super) fn interrupt(&mut self, at: Duration, index: usize, time: Duration) {
        self.ears[index].interruptions.push(at..=at + time);
    }

    pub(super) fn handle_power_cut(&mut self, at: Duration, index: usize) {
        self.latest(index).into_iter().for_each(SpokenBurst::handle_power_cut);
        self.talkers[index].clear();
        self.ears[index].end_call(at);
        self.interrupt(at, index, Duration::ZERO);
    }

    pub(super) fn handle_order(&mut self, at: Duration, index: usize, order: &VoiceOrder) {
        let next = self.bursts.len();
        let burst = match *order {
            VoiceOrder::Capture(id) if self.latest(index).is_none_or(|burst| burst.id != id) => {
                SpokenBurst::new(at, index, id, next, self.ears[index].is_in_ambient_call())
            }
            VoiceOrder::Recall(id) => {
                let mut own = self.talkers[index].iter().rev().map(|&it| &self.bursts[it]);
                let Some(kept) = own.find(|burst| burst.end != End::None) else { return };
                kept.again(at, id)
            }
            _ => return self.latest(index).into_iter().for_each(|it| it.handle_order(at, order)),
        };
        self.copies.entry(burst.original).or_default().push(next);
        self.talkers[index].push(next);
        self.bursts.push(burst);
    }

    pub(super) fn handle_event(
        &mut self,
        at: Duration,
        index: usize,
        event: &Event,
    ) -> CheckResult {
        self.ears[index].handle_event(at, event);
        let call = self.ears[index].group_at(at);
        if let Event::Spoken { delivery, .. } = *event {
            let no_burst = || (Invariant::Verdict, "gave `spoken` before any burst".into());
            return self.latest(index).ok_or_else(no_burst)?.handle_verdict(at, delivery);
        }
        self.latest(index).into_iter().for_each(|burst| burst.handle_event(at, event, call));
        Ok(())
    }

    pub(super) fn handle_radio(&mut self, at: Duration, index: usize, event: &RadioEvent) {
        match event {
            RadioEvent::FloorDenied => {
                self.latest(index).into_iter().for_each(|burst| burst.last_denial = Some(at));
            }
            RadioEvent::Fault(_) | RadioEvent::Ready(_) | RadioEvent::Signal(None) => {
                self.latest(index).into_iter().for_each(|burst| burst.handle_radio_failure(at));
            }
            _ => {}
        }
    }

    /// Replaces what the microphone has captured with speech that names its frames.
    pub(super) fn handle_microphone(&mut self, at: Duration, index: usize, samples: &mut [i16]) {
        let Some(burst) = self.latest(index) else { return };
        signal::write(burst.original, burst.samples, samples);
        burst.samples += samples.len();
        burst.frames.resize(burst.samples.div_ceil(FRAME), Frame::captured(at));
    }

    /// Notes what an encrypted payload holds.
    pub(super) fn handle_coded(&mut self, index: usize, coded: &voice::Frame) {
        if looks_encrypted(&coded.payload)
            && let Some(burst) = self.latest(index).map(|burst| burst.original)
        {
            let end = pcm::samples(coded.end);
            let ends = [end.saturating_sub(pcm::samples(coded.length)), end.saturating_sub(1)];
            let frames = ends.map(|sample| FrameId { burst, frame: sample / FRAME });
            self.sealed.insert(coded.payload.clone(), frames);
        }
    }

    /// `is_checked` says whether the talker can learn what becomes of the packet.
    pub(super) fn handle_sent(
        &mut self,
        at: Duration,
        payload: &[u8],
        bearer: Bearer,
        is_checked: bool,
    ) {
        for id in self.frames_in(payload) {
            self.update(id, 1, |frame| frame.last_sent = Some(Sending { at, bearer, is_checked }));
        }
    }

    /// The server has taken this voice into the stream with this SSRC.
    pub(super) fn handle_relayed(&mut self, stream: u32, payload: &[u8]) {
        for id in self.frames_in(payload) {
            if let Some(&burst) = self.copies.get(&id.burst).and_then(|copies| copies.last()) {
                self.bursts[burst].handle_relayed(id.frame, stream, self.is_transcoded);
            }
        }
    }

    pub(super) fn handle_arrival(
        &mut self,
        at: Duration,
        index: usize,
        bearer: Bearer,
        payload: &[u8],
    ) {
        for id in self.frames_in(payload) {
            self.update(id, usize::MAX, |frame| {
                frame.arrivals[index] =
                    frame.stream.and(frame.arrivals[index].or(Some((at, bearer))));
            });
        }
    }

    pub(super) fn handle_loudspeaker(&mut self, index: usize, samples: &[i16]) {
        for id in signal::read(samples) {
            self.update(id, usize::MAX, |frame| frame.is_played[index] |= frame.stream.is_some());
        }
    }

    /// How many of the frames that the talker has spoken since this time the listener has played, or has
    /// counted as too late to play.
    pub(in crate::chaos) fn played_since(
        &mut self,
        since: Duration,
        talker: usize,
        listener: usize,
    ) -> usize {
        let frames = self.latest(talker).into_iter().flat_map(|burst| &burst.frames);
        let played = frames.filter(|frame| frame.captured >= since && frame.is_played[listener]);
        played.count() + self.ears[listener].late_since(since)
    }

    /// Checks the bursts that began since the last call. They must be over, and have been played.
    pub(super) fn check(&mut self, statistics: &mut Statistics) -> CheckResult {
        for burst in &self.bursts[std::mem::replace(&mut self.checked, self.bursts.len())..] {
            burst.check_verdict(statistics)?;
            for (index, ear) in self.ears.iter().enumerate() {
                ear.check(index, burst, &self.ears[burst.talker], statistics)?;
            }
        }
        Ok(())
    }

    fn latest(&mut self, index: usize) -> Option<&mut SpokenBurst> {
        self.bursts.get_mut(*self.talkers[index].last()?)
    }

    /// Changes a frame's record in the latest `copies` bursts that hold it.
    fn update(&mut self, id: FrameId, copies: usize, change: impl Fn(&mut Frame)) {
        for &burst in self.copies.get(&id.burst).into_iter().flatten().rev().take(copies) {
            self.bursts[burst].frames.get_mut(id.frame).into_iter().for_each(&change);
        }
    }

    /// There are none in the dispatcher's voice.
    fn frames_in(&mut self, payload: &[u8]) -> Vec<FrameId> {
        if looks_encrypted(payload) {
            return self.sealed.get(payload).into_iter().flatten().copied().collect();
        }
        let decoder = if payload.len() == FRAME { &mut self.pcma } else { &mut self.l16 };
        let mut samples = Vec::new();
        decoder
            .decode(payload, &mut samples)
            .map_or(Vec::new(), |()| signal::read(&samples).collect())
    }
}
