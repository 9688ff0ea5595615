//! Dual-mode push-to-talk terminals under YJ/T 43.2-2026.

mod audio;
mod clock;
mod config;
mod fetch;
mod file;
mod storage;

pub mod radio;

#[cfg(feature = "devices")]
pub use epoc_audio::io::{AudioDevice, audio_devices};
pub use epoc_audio::io::{
    AudioRequest, HostAudio, HostLoudspeaker, HostMicrophone, UnsupportedRate,
};

pub use config::{Config, ConfigError, ConfigValue};
#[cfg(feature = "plugins")]
pub use epoc_audio::plugin::{VocoderFinding, check_vocoder};
pub use storage::{FolderStorage, MemoryStorage, Storage, StorageError};
pub use epoc_wire::location::Position;
