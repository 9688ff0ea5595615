//! Follows each frame of speech from the microphone, through the server, to each loudspeaker.

mod burst;
mod ear;
mod signal;

use std::{collections::HashMap, time::Duration};

use epoc_audio::{Codecs, PacketDecoder, pcm};
use epoc_engine::{
    event::{Bearer, Event},
    voice::{self, VoiceOrder},
};
use epoc_sim::ReceiverReports;
use epoc_wire::{media::Bytes, radio::RadioEvent};

use self::{
    burst::{Frame, SpokenBurst},
    ear::Ear,
    signal::FrameId,
};
use super::{CheckResult, looks_encrypted};
use crate::{
    chaos::{Plan, Statistics},
    speech::FRAME,
};

/// A word is a run of this many frames or more: 160 ms. A shorter loss is left to concealment.
const WORD: usize = 8;

pub(in crate::chaos) struct Speech {
    bursts: Vec<SpokenBurst>,
    /// How many of them are checked.
    checked: usize,
    /// For each terminal: the indices of its bursts since power-on, and since when its key is down.
    talkers: Vec<(Vec<usize>, Option<Duration>)>,
    ears: Vec<Ear>,
    /// The first and the last frame in each encrypted payload.
    sealed: HashMap<Bytes, [FrameId; 2]>,
    pcma: PacketDecoder,
    l16: PacketDecoder,
    has_prompt_reports: bool,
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
            talkers: vec![Default::default(); plan.setups.len()],
            ears: plan.setups.iter().map(|_| Ear::default()).collect(),
            sealed: HashMap::new(),
            pcma: decoder("PCMA"),
            l16: decoder("L16"),
            has_prompt_reports: plan.scenario.receiver_reports == ReceiverReports::Prompt,
        }
    }

    pub(super) fn handle_key(&mut self, at: Duration, index: usize, is_down: bool) {
        let since = &mut self.talkers[index].1;
        if is_down {
            since.get_or_insert(at);
        } else if let Some(since) = since.take()
            && let Some(burst) = self.latest(index)
        {
            burst.handle_release(since, at);
        }
    }

    /// For this long, the terminal's user or its host keeps it from listening.
    pub(super) fn interrupt(&mut self, at: Duration, index: usize, time: Duration) {
        self.ears[index].interruptions.push(at..=at + time);
    }

    pub(super) fn handle_power_cut(&mut self, at: Duration, index: usize) {
        self.latest(index).into_iter().for_each(SpokenBurst::handle_power_cut);
        self.talkers[index] = Default::default();
        self.ears[index].end_call(at);
        self.interrupt(at, index, Duration::ZERO);
    }

    pub(super) fn handle_order(&mut self, at: Duration, index: usize, order: &VoiceOrder) {
        if let VoiceOrder::Capture(id) = *order
            && self.latest(index).is_none_or(|burst| burst.id != id)
        {
            let is_ambient = self.ears[index].is_in_ambient_call();
            self.talkers[index].0.push(self.bursts.len());
            self.bursts.push(SpokenBurst::new(at, index, id, is_ambient));
        }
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
            // A press can begin a burst just before the last one's verdict.
            let mut own = self.talkers[index].0.iter().rev();
            let burst = own.find(|&&it| self.bursts[it].began < at).map(|&it| &mut self.bursts[it]);
            return burst.ok_or_else(burst::no_burst)?.handle_verdict(at, delivery);
        }
        self.latest(index).into_iter().for_each(|burst| burst.handle_event(at, event, call));
        Ok(())
    }

    /// The network has denied the terminal the floor.
    pub(super) fn handle_denial(&mut self, at: Duration, index: usize) {
        self.latest(index).into_iter().for_each(|burst| burst.last_denial = Some(at));
    }

    pub(super) fn handle_radio(&mut self, at: Duration, index: usize, event: &RadioEvent) {
        match event {
            RadioEvent::FloorDenied => self.handle_denial(at, index),
            RadioEvent::Fault(_) | RadioEvent::Ready(_) | RadioEvent::Signal(None) => {
                self.latest(index).into_iter().for_each(SpokenBurst::handle_radio_failure);
            }
            _ => {}
        }
    }

    /// Replaces what the microphone has captured with speech that names its frames.
    pub(super) fn handle_microphone(&mut self, at: Duration, index: usize, samples: &mut [i16]) {
        let Some(&latest) = self.talkers[index].0.last() else { return };
        let burst = &mut self.bursts[latest];
        signal::write(latest, burst.samples, samples);
        burst.samples += samples.len();
        burst.frames.resize(burst.samples.div_ceil(FRAME), Frame::captured(at));
    }

    /// Notes what an encrypted payload holds.
    pub(super) fn handle_coded(&mut self, index: usize, coded: &voice::Frame) {
        if looks_encrypted(&coded.payload)
            && let Some(&burst) = self.talkers[index].0.last()
        {
            let end = pcm::samples(coded.end);
            let ends = [end.saturating_sub(pcm::samples(coded.length)), end.saturating_sub(1)];
            let frames = ends.map(|sample| FrameId { burst, frame: sample / FRAME });
            self.sealed.insert(coded.payload.clone(), frames);
        }
    }

    pub(super) fn handle_sent(&mut self, bearer: Bearer, payload: &[u8]) {
        self.update(payload, |frame| frame.last_sent_on = Some(bearer));
    }

    /// The server has taken this voice into the stream with this SSRC.
    pub(super) fn handle_relayed(&mut self, stream: u32, payload: &[u8]) {
        self.update(payload, |frame| _ = frame.stream.get_or_insert(stream));
    }

    pub(super) fn handle_arrival(&mut self, at: Duration, index: usize, payload: &[u8]) {
        self.update(payload, |frame| _ = frame.arrivals[index].get_or_insert(at));
    }

    pub(super) fn handle_loudspeaker(&mut self, index: usize, samples: &[i16]) {
        for id in signal::read(samples) {
            self.frame(id).into_iter().for_each(|frame| frame.is_played[index] = true);
        }
    }

    /// How many of the frames that the talker has spoken since this time the listener has played.
    pub(in crate::chaos) fn played_since(
        &mut self,
        since: Duration,
        talker: usize,
        listener: usize,
    ) -> usize {
        let frames = self.latest(talker).into_iter().flat_map(|burst| &burst.frames);
        frames.filter(|frame| frame.captured >= since && frame.is_played[listener]).count()
    }

    /// Checks the bursts that began since the last call. They must be over, and have been played.
    pub(super) fn check(&mut self, statistics: &mut Statistics) -> CheckResult {
        for burst in &self.bursts[std::mem::replace(&mut self.checked, self.bursts.len())..] {
            burst.check_verdict(statistics)?;
            for (index, ear) in self.ears.iter().enumerate() {
                ear.check(index, burst, self.has_prompt_reports, statistics)?;
            }
        }
        Ok(())
    }

    fn latest(&mut self, index: usize) -> Option<&mut SpokenBurst> {
        self.bursts.get_mut(*self.talkers[index].0.last()?)
    }

    fn frame(&mut self, id: FrameId) -> Option<&mut Frame> {
        self.bursts.get_mut(id.burst)?.frames.get_mut(id.frame)
    }

    /// Changes the record of each frame in a payload. What does not decode is the dispatcher's voice.
    fn update(&mut self, payload: &[u8], change: impl Fn(&mut Frame)) {
        let mut samples = Vec::new();
        let sealed = looks_encrypted(payload).then(|| self.sealed.get(payload).copied());
        if sealed.is_none() {
            let decoder = if payload.len() == FRAME { &mut self.pcma } else { &mut self.l16 };
            _ = decoder.decode(payload, &mut samples);
        }
        for id in sealed.into_iter().flatten().flatten().chain(signal::read(&samples)) {
            self.frame(id).into_iter().for_each(&change);
        }
    }
}
