//! Builds a terminal from its configuration and the host's parts.

use std::{
    fmt, io,
    sync::{Arc, mpsc::SyncSender},
    time::SystemTime,
};

use epoc_audio::{Vocoder, io::HostAudio};
use epoc_crypto::CryptoModule;
use epoc_engine::{
    Engine,
    event::Part,
    settings::{BearerMode, Encrypt, Settings},
};

use crate::{
    Config, ConfigError, Datagram, Events, FolderStorage, MemoryStorage, Storage, StorageError,
    Terminal,
    audio::{self, AudioError, VoiceThread},
    clock,
    driver::{Driver, Parts, Services},
    events,
    fetch::Fetcher,
    radio::{LinkRadio, Radio},
    random::random,
    storage::Store,
    tap::Tap,
};

/// Starts a [`Terminal`] with parts that the host supplies. Each takes the place of what the
/// configuration would give.
#[must_use]
pub struct Builder {
    config: Config,
    module: Option<Arc<dyn CryptoModule>>,
    vocoders: Vec<Arc<dyn Vocoder>>,
    radio: Option<Box<dyn Radio>>,
    storage: Option<Box<dyn Storage>>,
    audio: Option<HostAudio>,
    tap: Option<Tap>,
}

/// Why a terminal did not start. An unreachable server is not an error: the terminal starts, and
/// keeps trying.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// A setting is wrong, or names something that cannot be used.
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// The stored state cannot be opened.
    #[error(transparent)]
    Storage(#[from] StorageError),
    /// The system refused a thread or a socket, or a part that the host supplied is unusable.
    #[error("cannot start the terminal: {0}")]
    Io(#[from] io::Error),
}

impl Terminal {
    /// Starts a terminal with nothing but its configuration.
    pub fn start(config: Config) -> Result<(Self, Events), StartError> {
        Self::builder(config).start()
    }

    /// Prepares a terminal to which the host adds parts of its own.
    pub fn builder(config: Config) -> Builder {
        Builder::new(config)
    }
}

impl Builder {
    fn new(config: Config) -> Self {
        Self {
            config,
            module: None,
            vocoders: Vec::new(),
            radio: None,
            storage: None,
            audio: None,
            tap: None,
        }
    }

    /// The crypto module, which serves both bearers.
    pub fn crypto_module(self, module: impl CryptoModule) -> Self {
        Self { module: Some(Arc::new(module)), ..self }
    }

    /// Adds a codec. It is offered if `audio.codecs` names it.
    pub fn vocoder(mut self, vocoder: impl Vocoder) -> Self {
        self.vocoders.push(Arc::new(vocoder));
        self
    }

    /// The driver of the ePDT radio module.
    pub fn radio(self, radio: impl Radio) -> Self {
        Self { radio: Some(Box::new(radio)), ..self }
    }

    /// Where to keep the state that must survive a restart.
    pub fn storage(self, storage: impl Storage) -> Self {
        Self { storage: Some(Box::new(storage)), ..self }
    }

    /// The host's microphone and loudspeaker, in place of the `default` devices.
    pub fn host_audio(self, audio: HostAudio) -> Self {
        Self { audio: Some(audio), ..self }
    }

    /// Copies each UDP datagram into `queue`, for a packet capture. While the queue is full, copies
    /// are dropped.
    ///
    /// They contain hashes of the credentials, and all unencrypted speech and messages.
    pub fn tap(self, queue: SyncSender<Datagram>) -> Self {
        Self { tap: Some(Tap::new(queue)), ..self }
    }

    /// Opens the stored state and begins to register. It does not wait for the network.
    pub fn start(self) -> Result<(Terminal, Events), StartError> {
        let config = &self.config;
        let resolved = config.resolve()?;
        let mut settings = resolved.settings;
        // The software module never blocks, so it needs no watchdog.
        let software = resolved.module.map(|module| Arc::new(module) as _);
        let voice_module = self.module.clone().map(audio::with_watchdog).or(software.clone());
        let module = self.module.or(software);
        let radio = self.radio.or(resolved.link.map(|link| Box::new(LinkRadio::new(link)) as _));
        (settings.has_crypto_module, settings.has_radio) = (module.is_some(), radio.is_some());
        check_parts(config, &settings)?;
        let fetcher = Fetcher::new(resolved.ca_file.as_deref())
            .map_err(|advice| config.error("server.ca_file", advice))?;
        #[cfg(feature = "xmpp")]
        let btrunc = config.btrunc()?;

        // The storage is locked before the audio files are opened, so that a second terminal with
        // this configuration cannot truncate them.
        let storage = match (self.storage, resolved.storage_dir) {
            (Some(storage), _) => storage,
            (None, Some(folder)) => Box::new(FolderStorage::open(folder)?),
            (None, None) => Box::new(MemoryStorage::new()),
        };
        let (store, stored, notices) = Store::open(storage, settings.number)?;

        let driver = Driver::new()?;
        let (report, on_panic) = (driver.voice_reporter(), driver.voice_panic_reporter());
        let voice = VoiceThread::start(
            resolved.audio,
            self.vocoders,
            voice_module,
            self.audio,
            report,
            on_panic,
        )
        .map_err(|error| audio_error(config, error))?;
        (settings.codecs, settings.radio_formats) = (voice.formats(), voice.radio_formats());

        let seed = u64::from_le_bytes(random()?);
        let mut engine = Engine::new(settings, stored, seed, clock::now(), SystemTime::now());
        notices.into_iter().for_each(|message| engine.report(Part::Storage, message));
        #[cfg(feature = "xmpp")]
        let stream = btrunc
            .map(|btrunc| crate::btrunc::start(&mut engine, btrunc, driver.stream_reporter()))
            .transpose()?;
        #[cfg(not(feature = "xmpp"))]
        let stream = None;

        let (sender, events) = events::channel();
        let services = Services { store, module, fetcher };
        let (local_port, tap) = (resolved.local_port, self.tap);
        let parts = Parts { voice, radio, stream, services, events: sender, local_port, tap };
        Ok((Terminal::new(driver.start(engine, parts)?), events))
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder").field("config", &self.config).finish_non_exhaustive()
    }
}

/// Refuses settings that need a part which nobody has supplied.
fn check_parts(config: &Config, settings: &Settings) -> Result<(), ConfigError> {
    let encrypts = settings.encrypt != Encrypt::Only(Default::default());
    let wants_radio =
        matches!(settings.bearer_mode, BearerMode::PreferRadio | BearerMode::RadioOnly);
    let (key, advice) = if settings.require_mutual && !settings.has_crypto_module {
        ("security.require_mutual", "it needs a crypto module: set security.key, or turn it off")
    } else if encrypts && !settings.has_crypto_module {
        (
            "security.encrypt",
            "it needs a crypto module: add [[security.traffic_keys]], or turn it off",
        )
    } else if wants_radio && !settings.has_radio {
        ("radio.mode", "it needs a radio: set radio.link, or choose another mode")
    } else {
        return Ok(());
    };
    Err(config.error(key, advice))
}

fn audio_error(config: &Config, AudioError { key, problem }: AudioError) -> StartError {
    match key {
        Some(key) => config.error(&format!("audio.{key}"), problem).into(),
        None => io::Error::other(problem).into(),
    }
}
