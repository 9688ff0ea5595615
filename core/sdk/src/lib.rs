//! Dual-mode push-to-talk terminals under YJ/T 43.2-2026: over the cellular network while it works,
//! and over the ePDT radio when it does not.
//!
//! Start a [`Terminal`] from a [`Config`], give it commands from any thread, and read its [`Event`]s.
//!
//! ```no_run
//! use epoc::{Config, Event, Floor, Terminal};
//!
//! let (terminal, events) = Terminal::start(Config::load("epoc.toml")?)?;
//! for event in events {
//!     match event {
//!         Event::Bearer { bearer: Some(_), .. } => terminal.press()?,
//!         Event::Floor(Floor::Granted { .. }) => {
//!             std::thread::sleep(std::time::Duration::from_secs(3));
//!             terminal.release()?;
//!         }
//!         Event::Floor(Floor::Idle | Floor::Denied { .. }) => terminal.close(),
//!         other => println!("{other:?}"),
//!     }
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Through [`Terminal::builder`] a host can supply its own [`crypto::CryptoModule`],
//! [`vocoder::Vocoder`], [`radio::Radio`], [`HostAudio`] and [`Storage`].
//!
//! The log goes to `tracing`. Some lines are written under the terminal's lock, so a subscriber must
//! not block, and must not call the terminal.

mod audio;
#[cfg(feature = "xmpp")]
mod btrunc;
mod builder;
mod clock;
mod config;
mod directory;
mod driver;
mod events;
mod fetch;
mod file;
mod lookup;
mod random;
mod storage;
mod tap;
mod terminal;

pub mod radio;

/// The crypto module of clause 13, and a software implementation for labs.
pub mod crypto {
    pub use epoc_crypto::{
        AuthenticationVector, CryptoError, CryptoModule, Finding, Key, KeyError, ModuleBench,
        Scope, SoftwareModule, check_module,
    };
    pub use epoc_wire::{Challenge, ControlOrder};
}

/// Speech codecs that the integrator brings, such as NVOC (clause 11).
pub mod vocoder {
    pub use epoc_audio::{Decoder, Encoder, Vocoder, VocoderError};
}

#[cfg(feature = "devices")]
pub use epoc_audio::io::{AudioDevice, audio_devices};
pub use epoc_audio::io::{
    AudioRequest, HostAudio, HostLoudspeaker, HostMicrophone, UnsupportedRate,
};
#[cfg(feature = "plugins")]
pub use epoc_audio::plugin::{VocoderFinding, check_vocoder};
pub use epoc_engine::{
    CallStatus, CommandError, Status,
    event::{
        Auth, Bearer, Delivery, Direction, Event, Floor, Network, Part, RegistrationFailure,
        SwitchReason, Talker,
    },
    settings::BearerMode,
    stored::ControlState,
    voice::BurstStatistics,
};
pub use epoc_voice::Levels;
pub use epoc_wire::{
    CallKind, Cause, Number, NumberError, NumberKind,
    directory::Entry,
    location::{Cell, Position, PositionError},
    message::Content,
};

#[doc(hidden)]
pub use self::config::Outline;
pub use self::{
    builder::{Builder, StartError},
    config::{Config, ConfigError, ConfigValue},
    directory::Directory,
    events::{Events, WaitError},
    storage::{FolderStorage, MemoryStorage, Storage, StorageError},
    tap::Datagram,
    terminal::Terminal,
};
