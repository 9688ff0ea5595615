//! Microphones, loudspeakers and vocoders, and the thread that drives them.

mod crypto;
mod driver;
mod inbox;
mod settings;
mod setup;
#[cfg(test)]
mod tests;

use std::{sync::Arc, task::Waker, time::Duration};

pub(crate) use crypto::with_watchdog;
use epoc_audio::{
    Vocoder, guarded,
    io::{CloseGuard, HostAudio, Worker},
};
use epoc_crypto::CryptoModule;
use epoc_engine::voice::{VoiceOrder, VoiceReport};
use epoc_voice::{Levels, MediaPipeline, PipelineSettings};
use epoc_wire::media::Format;
pub(crate) use settings::{AudioSettings, Input, Output};
pub(crate) use setup::AudioError;

use self::{
    driver::Driver,
    inbox::{Command, Inbox},
    setup::Devices,
};

/// How long a drop waits for the thread, which takes longer only if foreign code has hung on it.
const JOIN_TIMEOUT: Duration = Duration::from_millis(500);

/// The thread that carries voice between the engine and the devices. No method waits for it.
///
/// Dropping it waits briefly for a `report` in progress, so do not hold a lock that `report` takes.
pub(crate) struct VoiceThread {
    inbox: Arc<Inbox>,
    formats: Vec<Format>,
    radio_formats: Vec<Format>,
    // Dropped in this order: the devices close even if the thread never ends.
    _devices: Vec<CloseGuard>,
    _worker: Worker,
}

impl VoiceThread {
    /// Checks the settings, loads the plug-ins, creates the output file and starts the thread.
    ///
    /// `host` replaces the `default` devices. `report` is called on the thread, with no lock held.
    /// So is `on_panic`, after a panic has ended the thread's work and closed the devices.
    pub(crate) fn start(
        settings: AudioSettings,
        extra: Vec<Arc<dyn Vocoder>>,
        crypto: Option<Arc<dyn CryptoModule>>,
        host: Option<HostAudio>,
        report: impl Fn(VoiceReport) + Send + 'static,
        on_panic: impl FnOnce(String) + Send + 'static,
    ) -> Result<Self, AudioError> {
        let codecs = setup::codecs(&settings, extra)?;
        let formats = setup::formats(&settings, &codecs)?;
        let inbox = Arc::new(Inbox::default());
        let Devices { microphone, loudspeaker, close_guards } =
            Devices::new(&settings, host, &Waker::from(Arc::clone(inbox.waker())))?;
        let AudioSettings { processing, tones, volume, host_activates, .. } = settings;
        let radio_formats = codecs.radio_formats();
        // Only the thread holds the vocoders, so one that hangs when it is dropped does not hang closing.
        let pipeline = PipelineSettings { codecs, processing, tones, volume };
        let thread_inbox = Arc::clone(&inbox);
        let worker = Worker::spawn("epoc-voice", JOIN_TIMEOUT, move || {
            let run = || {
                let pipeline = MediaPipeline::new(pipeline, crypto);
                Driver::new(pipeline, microphone, loudspeaker, !host_activates)
                    .run(&thread_inbox, &report);
            };
            guarded(run).unwrap_or_else(on_panic);
        })
        .map_err(AudioError::thread)?;
        Ok(Self { inbox, formats, radio_formats, _devices: close_guards, _worker: worker })
    }

    /// What to offer in SDP, in order of preference.
    pub(crate) fn formats(&self) -> Vec<Format> {
        self.formats.clone()
    }

    /// Every vocoder that a radio module could name, offered or not.
    pub(crate) fn radio_formats(&self) -> Vec<Format> {
        self.radio_formats.clone()
    }

    /// Queues an order. See [`Inbox::send`] for what happens if the thread is stuck.
    pub(crate) fn order(&self, order: VoiceOrder) {
        self.inbox.send(Command::Order(order));
    }

    pub(crate) fn set_volume(&self, volume: f32) {
        self.inbox.send(Command::Volume(volume));
    }

    pub(crate) fn levels(&self) -> Levels {
        self.inbox.levels()
    }

    /// Plays a received burst again: 0 is the last. A refusal is reported as a fault.
    pub(crate) fn replay(&self, back: usize) {
        self.inbox.send(Command::Replay(back));
    }

    /// Sets whether devices may be open. With `host_activates`, they start closed.
    pub(crate) fn set_active(&self, active: bool) {
        self.inbox.send(Command::Active(active));
    }
}

impl Drop for VoiceThread {
    fn drop(&mut self) {
        self.inbox.close();
    }
}
