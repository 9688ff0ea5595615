//! Dual-mode push-to-talk terminals under YJ/T 43.2-2026.

mod audio;
mod clock;

pub mod radio;

#[cfg(feature = "devices")]
pub use epoc_audio::io::{AudioDevice, audio_devices};
pub use epoc_audio::io::{AudioRequest, HostAudio, HostLoudspeaker, HostMicrophone, UnsupportedRate};
