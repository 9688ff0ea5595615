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
    protection::Protection,
    receiver::VoiceReceiver,
    sender::VoiceSender,
    tones::Tones,
};

/// Sound that no loudspeaker takes for this long is dropped, so that it is not played much later.
const SPEAKER_TIMEOUT: Duration = Duration::from_secs(5);
/// A talk-permit tone that is ordered before its `Capture` is dropped unless that follows within
/// this time.
const PERMIT_TONE_TIMEOUT: Duration = Duration::from_millis(100);

/// How a [`MediaPipeline`] treats sound.
#[derive(Debug, Clone)]
pub struct PipelineSettings {
    /// The codecs that orders may name.
    pub codecs: Codecs,
    /// Gain control, noise suppression and the removal of our own tones. Off passes samples through.
    pub processing: bool,
    /// Whether tones are played.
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
    sender: VoiceSender,
    receiver: VoiceReceiver,
    tones: Option<Tones>,
    /// When the talk-permit tone was ordered, while it waits for the microphone's first samples.
    pending_permit_tone: Option<Instant>,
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
            sender: VoiceSender::new(codecs.clone(), Protection::new(crypto.clone()), processing),
            receiver: VoiceReceiver::new(codecs, Protection::new(crypto)),
            tones: tones.then(Tones::default),
            pending_permit_tone: None,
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
                self.pending_permit_tone
                    .take_if(|at| now.saturating_duration_since(*at) > PERMIT_TONE_TIMEOUT);
                self.sender.capture(burst);
            }
            VoiceOrder::StopCapture => {
                self.pending_permit_tone = None;
                self.sender.stop_capture();
            }
            VoiceOrder::Send { coding, from } => {
                let received = self.receiver.last_payload(&coding);
                self.sender.send(now, &coding, from, received, reports);
            }
            VoiceOrder::Hold => self.sender.hold(),
            VoiceOrder::Discard => {
                self.pending_permit_tone = None;
                self.sender.discard();
            }
            VoiceOrder::Keep => {
                self.pending_permit_tone = None;
                self.sender.keep();
            }
            VoiceOrder::Recall(burst) => self.sender.recall(burst),
            VoiceOrder::EraseKept => self.sender.erase_kept(),
            VoiceOrder::Listen(coding) => self.receiver.listen(now, coding, reports),
            VoiceOrder::StopListening => self.receiver.stop(now),
            VoiceOrder::Talker(number) => self.receiver.talker(now, number),
            VoiceOrder::Mix(voices) => self.receiver.mix(now, voices),
            VoiceOrder::TalkerDone => self.receiver.talker_done(now),
            VoiceOrder::Play(packet) => self.receiver.handle_packet(now, packet, reports),
            VoiceOrder::Splice => self.receiver.mixer.splice(now),
            VoiceOrder::Lost(loss) => self.receiver.mixer.count_loss(loss, reports),
            VoiceOrder::Tone(Tone::TalkPermit) if !self.sender.is_live() => {
                self.pending_permit_tone = Some(now)
            }
            VoiceOrder::Tone(tone) => self.play_tone(tone),
            VoiceOrder::Silence => self.stop_playback(),
            VoiceOrder::EraseReplay => self.receiver.mixer.replay.erase(),
        }
        self.handle_timeout(now);
    }

    /// Takes captured samples, in chunks of any size.
    pub fn handle_microphone(&mut self, now: Instant, samples: &[i16]) {
        if samples.is_empty() || !self.wants_microphone() {
            return;
        }
        if !self.sender.is_live() {
            self.microphone_level = Meter::default();
        }
        self.microphone_level.observe(samples);
        let echoes = self.tones.as_ref().map(|tones| tones.echoes(now)).unwrap_or_default();
        self.sender.handle_microphone(samples, echoes, &mut self.reports);
        if self.pending_permit_tone.take().is_some() && self.sender.is_live() {
            self.play_tone(Tone::TalkPermit);
        }
        self.handle_timeout(now);
    }

    /// The microphone did not open, or has failed. Ends the burst that was being captured.
    pub fn handle_microphone_failure(&mut self, reason: String) {
        if self.wants_microphone() {
            self.pending_permit_tone = None;
            self.sender.fail(reason, &mut self.reports);
        }
    }

    /// Fills `out` with what the loudspeaker plays next, in chunks of any size.
    pub fn fill_speaker(&mut self, now: Instant, out: &mut [i16]) {
        self.receiver.mixer.fill(now, out, &mut self.reports);
        if let Some(tones) = &mut self.tones {
            tones.mix(now, out);
        }
        self.volume.apply(out);
        self.speaker_level.observe(out);
        self.unplayed_since = (!self.is_silent()).then_some(now);
    }

    /// Handles the timers that have expired. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.sender.handle_timeout(now, &mut self.reports);
        self.receiver.mixer.handle_timeout(now, &mut self.reports);
        if self.speaker_deadline().is_some_and(|deadline| deadline <= now) {
            self.stop_playback();
        }
        self.unplayed_since = self.unplayed_since.or(Some(now)).filter(|_| !self.is_silent());
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due. `None` when idle.
    pub fn poll_timeout(&self) -> Option<Instant> {
        [self.sender.poll_timeout(), self.receiver.mixer.poll_timeout(), self.speaker_deadline()]
            .into_iter()
            .flatten()
            .min()
    }

    /// The next report for the engine.
    pub fn poll_report(&mut self) -> Option<VoiceReport> {
        self.reports.pop_front()
    }

    /// Whether the microphone should be open.
    pub fn wants_microphone(&self) -> bool {
        self.sender.is_capturing()
    }

    /// Whether the loudspeaker should be open.
    pub fn wants_speaker(&self) -> bool {
        self.receiver.is_listening() || !self.is_silent()
    }

    /// Whether [`fill_speaker`](Self::fill_speaker) has only zeros to give, and need not be called,
    /// until the next order, microphone input or [`replay`](Self::replay).
    pub fn is_silent(&self) -> bool {
        self.receiver.mixer.is_silent() && self.tones.as_ref().is_none_or(Tones::is_silent)
    }

    /// How much of what [`fill_speaker`](Self::fill_speaker) gives next is decoded already.
    pub fn decoded_samples(&self) -> usize {
        self.receiver.mixer.decoded_samples()
    }

    /// Plays a received burst again: 0 is the last one. Live voice cuts it short.
    ///
    /// Returns `false` if that burst is not kept, or while somebody is being heard.
    pub fn replay(&mut self, back: usize) -> bool {
        self.receiver.mixer.start_replay(back)
    }

    /// Sets the loudspeaker's gain, from 0 to 8.
    pub fn set_volume(&mut self, volume: f32) {
        self.volume = Volume::new(volume);
    }

    /// What the level meters show.
    pub fn levels(&self) -> Levels {
        Levels {
            microphone: if self.sender.is_live() { self.microphone_level.peak() } else { 0.0 },
            speaker: if self.is_silent() { 0.0 } else { self.speaker_level.peak() },
        }
    }

    fn play_tone(&mut self, tone: Tone) {
        if let Some(tones) = &mut self.tones {
            tones.play(tone);
        }
    }

    fn stop_playback(&mut self) {
        self.pending_permit_tone = None;
        self.receiver.mixer.silence(&mut self.reports);
        if let Some(tones) = &mut self.tones {
            tones.stop();
        }
    }

    fn speaker_deadline(&self) -> Option<Instant> {
        self.unplayed_since?.checked_add(SPEAKER_TIMEOUT)
    }
}
