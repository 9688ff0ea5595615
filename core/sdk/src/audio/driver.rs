//! The voice thread's loop: it moves samples between the devices and the pipeline.

use std::time::{Duration, Instant};

use epoc_audio::io::{AudioSource, Loudspeaker, Microphone};
use epoc_engine::voice::{VoiceOrder, VoiceReport};
use epoc_voice::{Levels, MediaPipeline};

use super::inbox::{Batch, Command, Inbox};
use crate::clock;

/// How long a key press waits for the host to activate audio, so that nobody talks into nothing.
const ACTIVATION_LIMIT: Duration = Duration::from_secs(3);

pub(super) struct Driver {
    pipeline: MediaPipeline,
    microphone: Box<dyn Microphone>,
    loudspeaker: Box<dyn Loudspeaker>,
    capture: Capture,
    /// Whether the host lets devices be open.
    active: bool,
    heard: Vec<i16>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Capture {
    Closed,
    /// Wanted, but the host has until then to activate audio.
    Waiting(Instant),
    Open,
    /// The key is up. What was said before that comes out of the device until then.
    Stopping(Instant),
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
            active,
            heard: Vec::new(),
        }
    }

    pub(super) fn run(mut self, inbox: &Inbox, report: &dyn Fn(VoiceReport)) {
        // A thread that was left behind, stuck, must not speak for a terminal that has closed.
        let report = |it| {
            if !inbox.is_closed() {
                report(it);
            }
        };
        let mut batch = Batch::new();
        while !inbox.is_closed() {
            inbox.take(&mut batch);
            for (given, command) in batch.drain(..) {
                self.handle_command(given, command, &report);
            }

            // Our own speech goes first: a frame does not wait for the decoder.
            let now = clock::now();
            self.listen(now);
            self.pipeline.handle_timeout(now);
            self.report_all(&report);

            if self.active
                && let Err(fault) = self.loudspeaker.play(now, &mut Speech(&mut self.pipeline))
            {
                report(VoiceReport::Fault(fault));
            }
            self.report_all(&report);
            self.follow_pipeline(now);
            inbox.set_levels(if self.active { self.pipeline.levels() } else { Levels::default() });
            inbox.wait(self.poll_timeout(), self.active && !self.pipeline.is_silent());
        }
    }

    fn handle_command(&mut self, given: Instant, command: Command, report: &dyn Fn(VoiceReport)) {
        let now = clock::now();
        match command {
            Command::Order(order) => self.handle_order(now, given, order),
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
        self.follow_pipeline(given);
    }

    fn handle_order(&mut self, now: Instant, given: Instant, order: VoiceOrder) {
        match (&order, self.capture) {
            (VoiceOrder::StopCapture, Capture::Open) => {
                let latency = self.microphone.latency();
                self.capture = Capture::Stopping(given + latency);
                if latency.is_zero() {
                    self.listen(now);
                }
                return;
            }
            (VoiceOrder::StopCapture, Capture::Stopping(_)) => return,
            // The key is down again before the device has closed, so it stays open.
            (VoiceOrder::Capture(_), Capture::Stopping(_)) => {
                self.listen(now);
                if self.capture != Capture::Closed {
                    self.capture = Capture::Open;
                    self.pipeline.handle_order(now, VoiceOrder::StopCapture);
                }
            }
            _ => {}
        }
        self.pipeline.handle_order(now, order);
    }

    /// Hands the pipeline what the microphone has heard.
    fn listen(&mut self, now: Instant) {
        match self.capture {
            Capture::Waiting(limit) if limit <= now => {
                let seconds = ACTIVATION_LIMIT.as_secs();
                self.fail(now, format!("the host did not activate audio within {seconds} s"));
            }
            Capture::Closed | Capture::Waiting(_) => {}
            Capture::Stopping(end) if end <= now => {
                // A fault no longer matters.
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
        let outcome = self.microphone.read(until, &mut self.heard);
        self.hand_over(now);
        outcome
    }

    fn hand_over(&mut self, now: Instant) {
        if !self.heard.is_empty() {
            self.pipeline.handle_microphone(now, &self.heard);
            self.heard.clear();
        }
    }

    fn stop(&mut self, now: Instant) {
        self.microphone.close(&mut self.heard);
        self.hand_over(now);
        self.capture = Capture::Closed;
        self.pipeline.handle_order(now, VoiceOrder::StopCapture);
    }

    fn fail(&mut self, now: Instant, reason: String) {
        // A burst that is already whole is still worth sending.
        if matches!(self.capture, Capture::Stopping(_)) {
            return self.stop(now);
        }
        self.close_microphone();
        self.pipeline.handle_microphone_failure(reason);
    }

    fn close_microphone(&mut self) {
        self.microphone.close(&mut self.heard);
        self.heard.clear();
        self.capture = Capture::Closed;
    }

    /// Opens or closes the microphone as the pipeline wants.
    fn follow_pipeline(&mut self, at: Instant) {
        match (self.pipeline.wants_microphone(), self.capture) {
            (true, Capture::Closed | Capture::Waiting(_)) if self.active => {
                self.microphone.open(at);
                self.capture = Capture::Open;
            }
            (true, Capture::Closed) => self.capture = Capture::Waiting(at + ACTIVATION_LIMIT),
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

struct Speech<'a>(&'a mut MediaPipeline);

impl AudioSource for Speech<'_> {
    fn is_on(&self) -> bool {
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
