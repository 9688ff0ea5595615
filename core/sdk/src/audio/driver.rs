//! The voice thread's loop: it moves samples between the devices and the pipeline.

use std::time::{Duration, Instant};

use epoc_audio::{
    io::{AudioSource, Loudspeaker, Microphone},
    pcm,
};
use epoc_engine::voice::{VoiceOrder, VoiceReport};
use epoc_voice::{Levels, MediaPipeline};

use super::inbox::{Batch, Command, Inbox};
use crate::clock;

/// How long a key press waits for the host to activate audio. It then fails, so that the user knows
/// that nothing is captured.
const ACTIVATION_TIMEOUT: Duration = Duration::from_secs(3);
/// A press this long has failed if it captured nothing. The engine takes a shorter one as accidental.
const SHORTEST_PRESS: Duration = Duration::from_millis(150);
/// A microphone whose sound is this late at the release has stalled, and the last words are lost.
const STALLED_AFTER: Duration = Duration::from_millis(500);

pub(super) struct Driver {
    pipeline: MediaPipeline,
    microphone: Box<dyn Microphone>,
    loudspeaker: Box<dyn Loudspeaker>,
    capture: Capture,
    progress: Progress,
    /// Whether the host lets devices be open.
    active: bool,
    captured: Vec<i16>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Capture {
    Closed,
    /// The microphone is wanted, and the host must activate audio before this deadline.
    Waiting(Instant),
    Open,
    /// The key has been released. Until this time the device still delivers speech from before the
    /// release.
    Stopping(Instant),
}

/// What the microphone has delivered for this press. A short press ends before the device's own
/// watchdog expires, so this is checked at the release.
#[derive(Debug, Clone, Copy)]
enum Progress {
    NothingSince(Instant),
    NextSoundDue(Instant),
}

impl Driver {
    pub(super) fn new(
        pipeline: MediaPipeline,
        microphone: Box<dyn Microphone>,
        loudspeaker: Box<dyn Loudspeaker>,
        active: bool,
    ) -> Self {
        Self {
            pipeline,
            microphone,
            loudspeaker,
            capture: Capture::Closed,
            progress: Progress::NothingSince(clock::now()),
            active,
            captured: Vec::new(),
        }
    }

    pub(super) fn run(mut self, inbox: &Inbox, report: &dyn Fn(VoiceReport)) {
        // A thread that was stuck and detached must not report to a terminal that has closed.
        let report = |it| {
            if !inbox.is_closed() {
                report(it);
            }
        };
        let mut batch = Batch::new();
        while !inbox.is_closed() {
            inbox.take(&mut batch);
            for (queued_at, command) in batch.drain(..) {
                self.handle_command(queued_at, command, &report);
            }

            // Sending comes first, so that an outgoing frame does not wait for the decoder.
            let now = clock::now();
            self.poll_microphone(now);
            self.pipeline.handle_timeout(now);
            self.report_all(&report);
            if let Some(fault) = self.microphone.take_stop_failure() {
                report(VoiceReport::Fault(fault));
            }

            if self.active
                && let Err(fault) =
                    self.loudspeaker.play(now, &mut PipelineSource(&mut self.pipeline))
            {
                report(VoiceReport::Fault(fault));
            }
            self.report_all(&report);
            self.reconcile_microphone(now);
            inbox.set_levels(if self.active { self.pipeline.levels() } else { Levels::default() });
            inbox.wait(self.poll_timeout(), self.active && !self.pipeline.is_silent());
        }
    }

    fn handle_command(
        &mut self,
        queued_at: Instant,
        command: Command,
        report: &dyn Fn(VoiceReport),
    ) {
        let now = clock::now();
        match command {
            Command::Order(order) => self.handle_order(now, queued_at, order, report),
            Command::Volume(volume) => self.pipeline.set_volume(volume),
            Command::Replay(back) => {
                if !self.pipeline.replay(back) {
                    let fault = "cannot replay: that burst is not kept, or somebody is being heard";
                    report(VoiceReport::Fault(fault.into()));
                }
            }
            Command::Active(true) => self.active = true,
            Command::Active(false) => {
                self.active = false;
                self.loudspeaker.close();
                if matches!(self.capture, Capture::Open | Capture::Stopping(_)) {
                    let outcome = self.read(now, now);
                    self.fail(
                        now,
                        outcome.err().unwrap_or_else(|| "the host deactivated audio".into()),
                    );
                }
            }
        }
        self.reconcile_microphone(queued_at);
    }

    fn handle_order(
        &mut self,
        now: Instant,
        queued_at: Instant,
        order: VoiceOrder,
        report: &dyn Fn(VoiceReport),
    ) {
        match (&order, self.capture) {
            (VoiceOrder::StopCapture, Capture::Waiting(_)) if self.has_missed_press(queued_at) => {
                return self.fail(now, "the host did not activate audio before the release".into());
            }
            (VoiceOrder::StopCapture, Capture::Open) => {
                let outcome = self.read(now, queued_at);
                if self.has_missed_press(queued_at) {
                    let silent = || "the microphone did not start before the release".into();
                    return self.fail(now, outcome.err().unwrap_or_else(silent));
                }
                if self.has_stalled(queued_at) {
                    let fault =
                        "the microphone stopped before the release: the last words are lost";
                    report(VoiceReport::Fault(fault.into()));
                }
                let latency = self.microphone.latency();
                self.capture = Capture::Stopping(queued_at + latency);
                if latency.is_zero() {
                    self.poll_microphone(now);
                }
                return;
            }
            (VoiceOrder::StopCapture, Capture::Stopping(_)) => return,
            // The key is down again before the device has closed, so it stays open.
            (VoiceOrder::Capture(_), Capture::Stopping(_)) => {
                self.poll_microphone(now);
                if self.capture != Capture::Closed {
                    self.capture = Capture::Open;
                    self.pipeline.handle_order(now, VoiceOrder::StopCapture);
                }
            }
            _ => {}
        }
        self.pipeline.handle_order(now, order);
    }

    /// Passes captured samples to the pipeline, and handles the capture deadlines.
    fn poll_microphone(&mut self, now: Instant) {
        match self.capture {
            Capture::Waiting(limit) if limit <= now => {
                let seconds = ACTIVATION_TIMEOUT.as_secs();
                self.fail(now, format!("the host did not activate audio within {seconds} s"));
            }
            Capture::Closed | Capture::Waiting(_) => {}
            Capture::Stopping(end) if end <= now => {
                // The burst is complete, so a fault no longer matters.
                let _ = self.read(now, end);
                self.stop(now);
            }
            Capture::Open | Capture::Stopping(_) => {
                if let Err(reason) = self.read(now, now) {
                    self.fail(now, reason);
                }
            }
        }
    }

    fn read(&mut self, now: Instant, until: Instant) -> Result<(), String> {
        let outcome = self.microphone.read(until, &mut self.captured);
        self.pass_to_pipeline(now);
        outcome
    }

    fn pass_to_pipeline(&mut self, now: Instant) {
        if !self.captured.is_empty() {
            self.progress = Progress::NextSoundDue(now + pcm::duration(self.captured.len()));
            self.pipeline.handle_microphone(now, &self.captured);
            self.captured.clear();
        }
    }

    fn has_missed_press(&self, release: Instant) -> bool {
        matches!(self.progress, Progress::NothingSince(press) if press + SHORTEST_PRESS <= release)
    }

    fn has_stalled(&self, release: Instant) -> bool {
        matches!(self.progress, Progress::NextSoundDue(due) if due + STALLED_AFTER <= release)
    }

    fn stop(&mut self, now: Instant) {
        self.microphone.close(&mut self.captured);
        self.pass_to_pipeline(now);
        self.capture = Capture::Closed;
        self.pipeline.handle_order(now, VoiceOrder::StopCapture);
    }

    fn fail(&mut self, now: Instant, reason: String) {
        // After the release the burst is complete, so it is still sent.
        if matches!(self.capture, Capture::Stopping(_)) {
            return self.stop(now);
        }
        self.close_microphone();
        self.pipeline.handle_microphone_failure(reason);
    }

    fn close_microphone(&mut self) {
        self.microphone.close(&mut self.captured);
        self.captured.clear();
        self.capture = Capture::Closed;
    }

    /// Opens or closes the microphone as the pipeline wants.
    fn reconcile_microphone(&mut self, at: Instant) {
        if self.capture == Capture::Closed {
            self.progress = Progress::NothingSince(at);
        }
        match (self.pipeline.wants_microphone(), self.capture) {
            (true, Capture::Closed | Capture::Waiting(_)) if self.active => {
                self.microphone.open(at);
                self.capture = Capture::Open;
            }
            (true, Capture::Closed) => self.capture = Capture::Waiting(at + ACTIVATION_TIMEOUT),
            (true, _) | (false, Capture::Closed) => {}
            (false, _) => self.close_microphone(),
        }
    }

    fn report_all(&mut self, report: &dyn Fn(VoiceReport)) {
        while let Some(next) = self.pipeline.poll_report() {
            report(next);
        }
    }

    fn poll_timeout(&self) -> Option<Instant> {
        let capture = match self.capture {
            Capture::Waiting(at) | Capture::Stopping(at) => Some(at),
            Capture::Closed | Capture::Open => None,
        };
        let timers = [
            capture,
            self.pipeline.poll_timeout(),
            self.microphone.poll_timeout(),
            self.loudspeaker.poll_timeout(),
        ];
        timers.into_iter().flatten().min()
    }
}

struct PipelineSource<'a>(&'a mut MediaPipeline);

impl AudioSource for PipelineSource<'_> {
    fn is_active(&self) -> bool {
        self.0.wants_speaker()
    }

    fn is_silent(&self) -> bool {
        self.0.is_silent()
    }

    fn ready(&self) -> usize {
        self.0.decoded_samples()
    }

    fn fill(&mut self, now: Instant, pcm: &mut [i16]) {
        self.0.fill_speaker(now, pcm);
    }
}
