//! The send path, from the microphone to encoded packets. Speech is buffered as samples and encoded
//! only when it is sent, so it can wait for the floor, and can be sent again in another codec.

mod capture_buffer;
mod packetizer;
mod preprocessor;

use std::time::{Duration, Instant};

use capture_buffer::CaptureBuffer;
use epoc_audio::{
    Codecs,
    pcm::{self, millis},
};
use epoc_engine::voice::{BurstId, Coding, Frame, VoiceReport};
use packetizer::{Packetizer, Source};
use preprocessor::Preprocessor;

use crate::{Reports, protection::Protection, tones::Echoes};

/// The most speech that may wait to be sent.
const MAX_UNSENT: Duration = Duration::from_secs(60);
/// No working microphone gives exact zeros for this long.
const MUTED_AFTER: usize = millis(1500);
/// A larger chunk is a backlog, not the microphone's normal period.
const MAX_CHUNK: usize = millis(100);

pub(crate) struct VoiceSender {
    codecs: Codecs,
    protection: Protection,
    processing: bool,
    /// Made at the first burst, so that a terminal that only listens does not pay for it.
    preprocessor: Option<Preprocessor>,
    burst: Option<OutgoingBurst>,
    /// The last burst that failed, and its speech. Orders for it that were sent before the engine saw
    /// the failure are ignored.
    failed: Option<(BurstId, CaptureBuffer)>,
    /// The speech that `Recall` sends again.
    kept: Option<CaptureBuffer>,
}

struct OutgoingBurst {
    id: BurstId,
    buffer: CaptureBuffer,
    microphone: MicrophoneState,
    /// How many zeros the burst began with. `None` once there is sound, or muting has been
    /// reported.
    leading_zeros: Option<usize>,
    /// How many `Send` orders the burst has had. Each starts a new pass over its speech.
    passes: u32,
    packetizer: Option<Packetizer>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum MicrophoneState {
    Opening,
    Live { chunk: usize },
    Closed,
}

impl VoiceSender {
    pub(crate) fn new(codecs: Codecs, protection: Protection, processing: bool) -> Self {
        Self {
            codecs,
            protection,
            processing,
            preprocessor: None,
            burst: None,
            failed: None,
            kept: None,
        }
    }

    pub(crate) fn capture(&mut self, id: BurstId) {
        match &mut self.burst {
            Some(burst) if burst.id == id => burst.reopen(),
            _ if self.failed.as_ref().is_some_and(|(failed, _)| *failed == id) => {}
            _ => {
                self.discard();
                self.burst = Some(OutgoingBurst::new(id, CaptureBuffer::new()));
            }
        }
    }

    pub(crate) fn stop_capture(&mut self) {
        let was_live = self.is_live();
        let Some(burst) = &mut self.burst else { return };
        if let Some(preprocessor) = self.preprocessor.as_mut().filter(|_| was_live) {
            preprocessor.flush(|speech| burst.buffer.push(speech));
        }
        burst.microphone = MicrophoneState::Closed;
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
        burst.packetizer = None;
        match self.codecs.encoder(&coding.format) {
            Ok(mut encoder) => {
                if let Some(received) = received {
                    encoder.adapt(received);
                }
                let kept = burst.buffer.span();
                let position = pcm::samples(from).clamp(kept.start, kept.end);
                burst.packetizer = Some(Packetizer::new(now, encoder, coding.protection, position));
            }
            Err(error) => self.fail(error.to_string(), reports),
        }
    }

    pub(crate) fn hold(&mut self) {
        if let Some(burst) = &mut self.burst {
            burst.packetizer = None;
        }
    }

    pub(crate) fn discard(&mut self) {
        self.stop_capture();
        (self.burst, self.failed) = (None, None);
    }

    pub(crate) fn keep(&mut self) {
        self.stop_capture();
        let failed = self.failed.take().map(|(_, buffer)| buffer);
        self.kept =
            self.burst.take().map(|burst| burst.buffer).or(failed).map(CaptureBuffer::trimmed);
    }

    /// The speech stays kept, in case this burst is denied and so discarded.
    pub(crate) fn recall(&mut self, id: BurstId) {
        self.discard();
        let burst = OutgoingBurst::new(id, self.kept.clone().unwrap_or_else(CaptureBuffer::new));
        let (microphone, leading_zeros) = (MicrophoneState::Closed, None);
        self.burst = Some(OutgoingBurst { microphone, leading_zeros, ..burst });
    }

    pub(crate) fn erase_kept(&mut self) {
        self.kept = None;
    }

    pub(crate) fn fail(&mut self, reason: String, reports: &mut Reports) {
        self.stop_capture();
        let Some(OutgoingBurst { id, buffer, .. }) = self.burst.take() else { return };
        self.failed = Some((id, buffer));
        reports.push_back(VoiceReport::CaptureFailed(id, reason));
    }

    pub(crate) fn handle_microphone(
        &mut self,
        captured: &[i16],
        echoes: Echoes,
        reports: &mut Reports,
    ) {
        let Some(burst) = &mut self.burst else { return };
        if burst.buffer.unsent() + captured.len() > pcm::samples(MAX_UNSENT) {
            let limit = MAX_UNSENT.as_secs();
            return self.fail(format!("over {limit} s of speech could not be sent"), reports);
        }
        burst.microphone = MicrophoneState::Live { chunk: captured.len().min(MAX_CHUNK) };
        burst.detect_muting(captured, reports);
        if self.processing {
            let preprocessor = self.preprocessor.get_or_insert_with(Preprocessor::new);
            preprocessor.push(captured, echoes, |speech| burst.buffer.push(speech));
        } else {
            burst.buffer.push(captured);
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
        let source = Source { buffer: &burst.buffer, chunk: burst.microphone.chunk() };
        burst.packetizer.as_ref()?.next_send_time(&source)
    }

    pub(crate) fn is_capturing(&self) -> bool {
        self.burst.as_ref().is_some_and(|burst| burst.microphone != MicrophoneState::Closed)
    }

    /// Whether the microphone has begun to deliver.
    pub(crate) fn is_live(&self) -> bool {
        matches!(self.burst, Some(OutgoingBurst { microphone: MicrophoneState::Live { .. }, .. }))
    }
}

impl MicrophoneState {
    fn chunk(self) -> Option<usize> {
        match self {
            Self::Opening => Some(0),
            Self::Live { chunk } => Some(chunk),
            Self::Closed => None,
        }
    }
}

impl OutgoingBurst {
    fn new(id: BurstId, buffer: CaptureBuffer) -> Self {
        let microphone = MicrophoneState::Opening;
        Self { id, buffer, microphone, leading_zeros: Some(0), passes: 0, packetizer: None }
    }

    fn reopen(&mut self) {
        if self.microphone == MicrophoneState::Closed {
            self.microphone = MicrophoneState::Opening;
        }
        if let Some(packetizer) = &mut self.packetizer {
            packetizer.drained = false;
        }
    }

    fn detect_muting(&mut self, captured: &[i16], reports: &mut Reports) {
        let leading_zeros =
            self.leading_zeros.filter(|_| captured.iter().all(|&sample| sample == 0));
        self.leading_zeros = leading_zeros.map(|leading_zeros| leading_zeros + captured.len());
        if self.leading_zeros.take_if(|leading_zeros| *leading_zeros >= MUTED_AFTER).is_some() {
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
        let Some(packetizer) = &mut self.packetizer else { return Ok(()) };
        let source = Source { buffer: &self.buffer, chunk: self.microphone.chunk() };
        while packetizer.next_send_time(&source).is_some_and(|send_time| send_time <= now) {
            let Some(mut payload) = packetizer.next_packet(now, &source)? else { continue };
            if let Some(scope) = packetizer.protection {
                let sealed = protection.protect(scope, &payload);
                payload = sealed.map_err(|error| format!("voice cannot be encrypted: {error}"))?;
            }
            reports.push_back(VoiceReport::Frame(Frame {
                burst: self.id,
                pass: self.passes,
                end: pcm::duration(packetizer.position),
                length: packetizer.packet_time(),
                payload,
            }));
        }
        if source.chunk.is_none()
            && packetizer.next_send_time(&source).is_none()
            && !packetizer.drained
        {
            packetizer.drained = true;
            reports.push_back(VoiceReport::Drained(self.id));
        }
        self.buffer.mark_sent(packetizer.position);
        Ok(())
    }
}
