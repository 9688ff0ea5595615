//! The `[audio]` section of the configuration.

use std::{path::PathBuf, time::Duration};

/// How the terminal captures, codes and plays speech.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct AudioSettings {
    /// Vocoder names, in order of preference.
    pub(crate) codecs: Vec<String>,
    pub(crate) input: Input,
    pub(crate) output: Output,
    pub(crate) tones: bool,
    /// Gain control and noise suppression.
    pub(crate) processing: bool,
    /// The loudspeaker's gain: 1.0 leaves samples as they are.
    pub(crate) volume: f32,
    /// Shared libraries that each hold a vocoder.
    pub(crate) plugins: Vec<PathBuf>,
    /// How much speech a packet holds, unless the server asks otherwise.
    pub(crate) packet_time: Duration,
    /// AMR is offered in the octet-aligned packing, instead of the bandwidth-efficient one.
    pub(crate) amr_octet_aligned: bool,
    /// Devices open only while the host says that audio is active.
    pub(crate) host_activates: bool,
}

impl Default for AudioSettings {
    fn default() -> Self {
        let codecs: &[&str] = if cfg!(feature = "opus") {
            &["amr", "opus", "pcma", "pcmu"]
        } else {
            &["amr", "pcma", "pcmu"]
        };
        Self {
            codecs: codecs.iter().map(|&name| name.to_owned()).collect(),
            input: Input::Default,
            output: Output::Default,
            tones: true,
            processing: true,
            volume: 1.0,
            plugins: Vec::new(),
            packet_time: Duration::from_millis(20),
            amr_octet_aligned: false,
            host_activates: false,
        }
    }
}

/// The microphone.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Input {
    Default,
    Named(String),
    /// Silence, in real time.
    None,
    /// A recording, from its beginning each time the microphone opens.
    Wav(PathBuf),
}

/// The loudspeaker.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Output {
    Default,
    Named(String),
    None,
    Wav(PathBuf),
    /// Raw samples, written at the moment of playing. May be a FIFO.
    Pcm(PathBuf),
}
