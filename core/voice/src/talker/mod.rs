//! From the microphone to coded packets. Speech is kept as samples and coded only as it leaves,
//! so it can wait for the floor, and go again in another codec.

mod cleaner;
mod pass;
mod recording;

use std::time::{Duration, Instant};

use cleaner::Cleaner;
use epoc_audio::{
    Codecs,
    pcm::{self, millis},
};
use epoc_engine::voice::{BurstId, Coding, Frame, VoiceReport};
use pass::{Pass, Source};
use recording::Recording;

use crate::{Reports, protection::Protection, tones::Echoes};

/// The most speech that may wait to be sent.
const MAX_UNSENT: Duration = Duration::from_secs(60);
/// No working microphone gives exact zeros for this long.
const MUTED_AFTER: usize = millis(1500);
/// A chunk larger than this is a backlog, not the microphone's habit.
const MAX_CHUNK: usize = millis(100);

pub(crate) struct Talker {
    codecs: Codecs,
    protection: Protection,
    processing: bool,
    /// Made at the first burst, so that a terminal that only listens does not pay for it.
    cleaner: Option<Cleaner>,
    burst: Option<Burst>,
    /// Orders for this burst that crossed our report of its failure are ignored.
    failed: Option<BurstId>,
}

struct Burst {
    id: BurstId,
    recording: Recording,
    microphone: Microphone,
    /// How many zeros it began with, while there has been nothing else and nobody was told.
    zeros: Option<usize>,
    passes: u32,
    pass: Option<Pass>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Microphone {
    Opening,
    Live { chunk: usize },
    Closed,
}

impl Talker {
    pub(crate) fn new(codecs: Codecs, protection: Protection, processing: bool) -> Self {
        Self { codecs, protection, processing, cleaner: None, burst: None, failed: None }
    }

    pub(crate) fn capture(&mut self, id: BurstId) {
        match &mut self.burst {
            Some(burst) if burst.id == id => burst.reopen(),
            _ if self.failed == Some(id) => {}
            _ => {
                self.discard();
                self.burst = Some(Burst::new(id));
            }
        }
    }

    pub(crate) fn stop_capture(&mut self) {
        let was_live = self.is_live();
        let Some(burst) = &mut self.burst else { return };
        if let Some(cleaner) = self.cleaner.as_mut().filter(|_| was_live) {
            cleaner.flush(|speech| burst.recording.push(speech));
        }
        burst.microphone = Microphone::Closed;
    }

    /// `received` is the call's last packet, which may ask for a bit rate.
    pub(crate) fn send(
        &mut self,
        now: Instant,
        coding: &Coding,
        from: Duration,
        received: Option<&[u8]>,
        reports: &mut Reports,
    ) {
        let Some(burst) = &mut self.burst else { return };
        burst.passes = burst.passes.saturating_add(1);
        // A vocoder chip may have one channel only: close the old encoder first.
        burst.pass = None;
        match self.codecs.encoder(&coding.format) {
            Ok(mut encoder) => {
                if let Some(received) = received {
                    encoder.adapt(received);
                }
                let kept = burst.recording.span();
                let position = pcm::samples(from).clamp(kept.start, kept.end);
                burst.pass = Some(Pass::new(now, encoder, coding.protection, position));
            }
            Err(error) => self.fail(error.to_string(), reports),
        }
    }

    pub(crate) fn hold(&mut self) {
        if let Some(burst) = &mut self.burst {
            burst.pass = None;
        }
    }

    pub(crate) fn discard(&mut self) {
        self.stop_capture();
        (self.burst, self.failed) = (None, None);
    }

    pub(crate) fn fail(&mut self, reason: String, reports: &mut Reports) {
        let Some(id) = self.burst.as_ref().map(|burst| burst.id) else { return };
        self.discard();
        self.failed = Some(id);
        reports.push_back(VoiceReport::CaptureFailed(id, reason));
    }

    pub(crate) fn handle_microphone(
        &mut self,
        heard: &[i16],
        echoes: Echoes,
        reports: &mut Reports,
    ) {
        let Some(burst) = &mut self.burst else { return };
        if burst.recording.unsent() + heard.len() > pcm::samples(MAX_UNSENT) {
            let limit = MAX_UNSENT.as_secs();
            return self.fail(format!("over {limit} s of speech could not be sent"), reports);
        }
        burst.microphone = Microphone::Live { chunk: heard.len().min(MAX_CHUNK) };
        burst.watch_for_muting(heard, reports);
        if self.processing {
            let cleaner = self.cleaner.get_or_insert_with(Cleaner::new);
            cleaner.push(heard, echoes, |speech| burst.recording.push(speech));
        } else {
            burst.recording.push(heard);
        }
    }

    pub(crate) fn handle_timeout(&mut self, now: Instant, reports: &mut Reports) {
        if let Some(burst) = &mut self.burst
            && let Err(reason) = burst.send_due(now, &mut self.protection, reports)
        {
            self.fail(reason, reports);
        }
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        let burst = self.burst.as_ref()?;
        let source = Source { recording: &burst.recording, chunk: burst.microphone.chunk() };
        burst.pass.as_ref()?.next_departure(&source)
    }

    pub(crate) fn is_capturing(&self) -> bool {
        self.burst.as_ref().is_some_and(|burst| burst.microphone != Microphone::Closed)
    }

    /// Whether the microphone has begun to deliver.
    pub(crate) fn is_live(&self) -> bool {
        matches!(self.burst, Some(Burst { microphone: Microphone::Live { .. }, .. }))
    }
}

impl Microphone {
    fn chunk(self) -> Option<usize> {
        match self {
            Self::Opening => Some(0),
            Self::Live { chunk } => Some(chunk),
            Self::Closed => None,
        }
    }
}

impl Burst {
    fn new(id: BurstId) -> Self {
        let (recording, microphone) = (Recording::new(), Microphone::Opening);
        Self { id, recording, microphone, zeros: Some(0), passes: 0, pass: None }
    }

    fn reopen(&mut self) {
        if self.microphone == Microphone::Closed {
            self.microphone = Microphone::Opening;
        }
        if let Some(pass) = &mut self.pass {
            pass.drained = false;
        }
    }

    fn watch_for_muting(&mut self, heard: &[i16], reports: &mut Reports) {
        let zeros = self.zeros.filter(|_| heard.iter().all(|&sample| sample == 0));
        self.zeros = zeros.map(|zeros| zeros + heard.len());
        if self.zeros.take_if(|zeros| *zeros >= MUTED_AFTER).is_some() {
            let text = "the microphone gives only silence: check that it is not muted, and that the app may use it";
            reports.push_back(VoiceReport::Fault(text.into()));
        }
    }

    fn send_due(
        &mut self,
        now: Instant,
        protection: &mut Protection,
        reports: &mut Reports,
    ) -> Result<(), String> {
        let Some(pass) = &mut self.pass else { return Ok(()) };
        let source = Source { recording: &self.recording, chunk: self.microphone.chunk() };
        while pass.next_departure(&source).is_some_and(|departure| departure <= now) {
            let Some(mut payload) = pass.next_packet(now, &source)? else { continue };
            if let Some(scope) = pass.protection {
                let sealed = protection.protect(scope, &payload);
                payload = sealed.map_err(|error| format!("voice cannot be encrypted: {error}"))?;
            }
            reports.push_back(VoiceReport::Frame(Frame {
                burst: self.id,
                pass: self.passes,
                end: pcm::duration(pass.position),
                length: pass.packet_time(),
                payload,
            }));
        }
        if source.chunk.is_none() && pass.next_departure(&source).is_none() && !pass.drained {
            pass.drained = true;
            reports.push_back(VoiceReport::Drained(self.id));
        }
        self.recording.mark_sent(pass.position);
        Ok(())
    }
}
