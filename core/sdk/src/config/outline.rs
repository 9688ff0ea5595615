//! What the `epoc` command's field tools need from a configuration. It is not part of the public
//! surface.

use std::path::PathBuf;

use epoc_engine::settings::Settings;

use super::{Config, ConfigError};
use crate::audio::{Input, Output};

#[derive(Debug)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each field is the setting of its name")]
pub struct Outline {
    pub settings: Settings,
    /// `None` if no sound device is used, `Some(None)` for the default one, or else its name.
    pub input_card: Option<Option<String>>,
    pub output_card: Option<Option<String>>,
    pub input_file: Option<PathBuf>,
    pub output_file: Option<PathBuf>,
    pub codecs: Vec<String>,
    pub amr_octet_aligned: bool,
    pub plugins: Vec<PathBuf>,
    pub storage_dir: Option<PathBuf>,
}

impl Config {
    #[doc(hidden)]
    pub fn outline(&self) -> Result<Outline, ConfigError> {
        let resolved = self.resolve()?;
        let (mut settings, audio) = (resolved.settings, resolved.audio);
        settings.has_crypto_module = resolved.module.is_some();
        settings.has_radio = resolved.link.is_some();
        let (input_card, input_file) = match audio.input {
            Input::Default => (Some(None), None),
            Input::Named(name) => (Some(Some(name)), None),
            Input::Wav(path) => (None, Some(path)),
            Input::None => (None, None),
        };
        let (output_card, output_file) = match audio.output {
            Output::Default => (Some(None), None),
            Output::Named(name) => (Some(Some(name)), None),
            Output::Wav(path) | Output::Pcm(path) => (None, Some(path)),
            Output::None => (None, None),
        };
        Ok(Outline {
            settings,
            input_card,
            output_card,
            input_file,
            output_file,
            codecs: audio.codecs,
            amr_octet_aligned: audio.amr_octet_aligned,
            plugins: audio.plugins,
            storage_dir: resolved.storage_dir,
        })
    }
}
