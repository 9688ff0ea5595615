use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use epoc_audio::Codecs;
use epoc_crypto::CryptoModule;
use epoc_engine::voice::{Tone, VoiceOrder, VoiceReport};

use crate::{
    Levels, Reports,
    level::{Meter, Volume},
    listener::Listener,
    protection::Protection,
    talker::Talker,
    tones::Tones,
};

/// Sound that no loudspeaker takes for this long is dropped, so that it is not played much later.
const SPEAKER_PATIENCE: Duration = Duration::from_secs(5);
/// A talk-permit tone that is ordered just ahead of its `Capture` waits this long for it.
const PERMIT_AHEAD: Duration = Duration::from_millis(100);

/// How a [`MediaPipeline`] treats sound.
#[derive(Debug, Clone)]
pub struct PipelineSettings {
    /// The codecs that orders may name.
    pub codecs: Codecs,
    /// Gain control, noise suppression and the removal of our own tones. Off passes samples through.
    pub processing: bool,
    /// Whether tones are sounded.
    pub tones: bool,
    /// The loudspeaker's gain, from 0 to 8: 1 leaves samples as they are.
    pub volume: f32,
}

impl Default for PipelineSettings {
    fn default() -> Self {
        Self { codecs: Codecs::new(), processing: true, tones: true, volume: 1.0 }
    }
}

/// Everything between the engine and the audio devices. Samples are 16-bit mono at 8000 Hz.
///
/// After each `handle_*` or [`fill_speaker`](Self::fill_speaker), drain
/// [`poll_report`](Self::poll_report), open or close the devices as `wants_*` say, and sleep until
/// [`poll_timeout`](Self::poll_timeout).
pub struct MediaPipeline {
    talker: Talker,
    listener: Listener,
    tones: Option<Tones>,
    /// When a talk-permit tone was ordered that waits for the microphone's first samples.
    permit: Option<Instant>,
    /// Since when there has been something to play and no loudspeaker has taken it.
    unplayed_since: Option<Instant>,
    volume: Volume,
    microphone_level: Meter,
    speaker_level: Meter,
    reports: Reports,
}

impl MediaPipeline {
    /// An idle pipeline. Without `crypto`, protected calls are neither sent nor played.
    pub fn new(settings: PipelineSettings, crypto: Option<Arc<dyn CryptoModule>>) -> Self {
        let PipelineSettings { codecs, processing, tones, volume } = settings;
        Self {
            talker: Talker::new(codecs.clone(), Protection::new(crypto.clone()), processing),
            listener: Listener::new(codecs, Protection::new(crypto)),
            tones: tones.then(Tones::default),
            permit: None,
            unplayed_since: None,
            volume: Volume::new(volume),
            microphone_level: Meter::default(),
            speaker_level: Meter::default(),
            reports: Reports::new(),
        }
    }

    /// Carries out one of the engine's orders.
    pub fn handle_order(&mut self, now: Instant, order: VoiceOrder) {
        let reports = &mut self.reports;
        match order {
            VoiceOrder::Capture(burst) => {
                self.permit.take_if(|at| now.saturating_duration_since(*at) > PERMIT_AHEAD);
                self.talker.capture(burst);
            }
            VoiceOrder::StopCapture => {
                self.permit = None;
                self.talker.stop_capture();
            }
            VoiceOrder::Send { coding, from } => {
                let received = self.listener.last_payload(&coding);
                self.talker.send(now, &coding, from, received, reports);
            }
            VoiceOrder::Hold => self.talker.hold(),
            VoiceOrder::Discard => {
                self.permit = None;
                self.talker.discard();
            }
            VoiceOrder::Listen(coding) => self.listener.listen(now, coding, reports),
            VoiceOrder::StopListening => self.listener.stop(now),
            VoiceOrder::Talker(number) => self.listener.talker(now, number),
            VoiceOrder::Mix(voices) => self.listener.mix(now, voices),
            VoiceOrder::TalkerDone => self.listener.talker_done(now),
            VoiceOrder::Play(packet) => self.listener.handle_packet(now, packet, reports),
            VoiceOrder::Tone(Tone::TalkPermit) if !self.talker.is_live() => self.permit = Some(now),
            VoiceOrder::Tone(tone) => self.sound(tone),
            VoiceOrder::Silence => self.fall_silent(),
            VoiceOrder::EraseReplay => self.listener.playout.replay.erase(),
        }
        self.handle_timeout(now);
    }

    /// Takes what the microphone heard, in chunks of any size.
    pub fn handle_microphone(&mut self, now: Instant, samples: &[i16]) {
        if samples.is_empty() || !self.wants_microphone() {
            return;
        }
        if !self.talker.is_live() {
            self.microphone_level = Meter::default();
        }
        self.microphone_level.observe(samples);
        let echoes = self.tones.as_ref().map(|tones| tones.echoes(now)).unwrap_or_default();
        self.talker.handle_microphone(samples, echoes, &mut self.reports);
        if self.permit.take().is_some() && self.talker.is_live() {
            self.sound(Tone::TalkPermit);
        }
        self.handle_timeout(now);
    }

    /// The microphone would not open, or has died. Ends the burst that was being captured.
    pub fn handle_microphone_failure(&mut self, reason: String) {
        if self.wants_microphone() {
            self.permit = None;
            self.talker.fail(reason, &mut self.reports);
        }
    }

    /// Fills `out` with what the loudspeaker plays next, in chunks of any size.
    pub fn fill_speaker(&mut self, now: Instant, out: &mut [i16]) {
        self.listener.playout.fill(now, out, &mut self.reports);
        if let Some(tones) = &mut self.tones {
            tones.mix(now, out);
        }
        self.volume.apply(out);
        self.speaker_level.observe(out);
        self.unplayed_since = (!self.is_silent()).then_some(now);
    }

    /// Does what has fallen due. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.talker.handle_timeout(now, &mut self.reports);
        self.listener.playout.handle_timeout(now, &mut self.reports);
        if self.speaker_deadline().is_some_and(|deadline| deadline <= now) {
            self.fall_silent();
        }
        self.unplayed_since = self.unplayed_since.or(Some(now)).filter(|_| !self.is_silent());
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due. `None` when idle.
    pub fn poll_timeout(&self) -> Option<Instant> {
        [self.talker.poll_timeout(), self.listener.playout.poll_timeout(), self.speaker_deadline()]
            .into_iter()
            .flatten()
            .min()
    }

    /// The next thing to tell the engine.
    pub fn poll_report(&mut self) -> Option<VoiceReport> {
        self.reports.pop_front()
    }

    /// Whether the microphone should be open.
    pub fn wants_microphone(&self) -> bool {
        self.talker.is_capturing()
    }

    /// Whether the loudspeaker should be open.
    pub fn wants_speaker(&self) -> bool {
        self.listener.is_listening() || !self.is_silent()
    }

    /// Whether [`fill_speaker`](Self::fill_speaker) has only zeros to give, and need not be called,
    /// until the next order, microphone input or [`replay`](Self::replay).
    pub fn is_silent(&self) -> bool {
        self.listener.playout.is_silent() && self.tones.as_ref().is_none_or(Tones::is_silent)
    }

    /// How much of what [`fill_speaker`](Self::fill_speaker) gives next is decoded already.
    pub fn decoded_samples(&self) -> usize {
        self.listener.playout.decoded_samples()
    }

    /// Plays a received burst again: 0 is the last one. Live voice cuts it short.
    ///
    /// Returns `false` if that burst is not kept, or while somebody is being heard.
    pub fn replay(&mut self, back: usize) -> bool {
        self.listener.playout.start_replay(back)
    }

    /// Sets the loudspeaker's gain, from 0 to 8.
    pub fn set_volume(&mut self, volume: f32) {
        self.volume = Volume::new(volume);
    }

    /// What the level meters show.
    pub fn levels(&self) -> Levels {
        Levels {
            microphone: if self.talker.is_live() { self.microphone_level.peak() } else { 0.0 },
            speaker: if self.is_silent() { 0.0 } else { self.speaker_level.peak() },
        }
    }

    fn sound(&mut self, tone: Tone) {
        if let Some(tones) = &mut self.tones {
            tones.sound(tone);
        }
    }

    fn fall_silent(&mut self) {
        self.permit = None;
        self.listener.playout.silence(&mut self.reports);
        if let Some(tones) = &mut self.tones {
            tones.stop();
        }
    }

    fn speaker_deadline(&self) -> Option<Instant> {
        self.unplayed_since?.checked_add(SPEAKER_PATIENCE)
    }
}
