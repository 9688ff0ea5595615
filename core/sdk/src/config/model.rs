//! What a [`Config`] holds, and its defaults.

use std::{
    collections::BTreeMap,
    fmt,
    path::{Path, PathBuf},
};

use epoc_engine::settings::Settings;

use super::{
    ConfigError,
    address::{self, Address},
    btrunc::BtruncTable,
    security::Security,
};
use crate::{audio::AudioSettings, radio::Link};

/// Who a terminal is, where its server is, and how it behaves.
///
/// ```
/// let config = epoc::Config::new("32820200", "ptt.example.com:5060")?
///     .set("account.password", "secret")?
///     .set("audio.codecs", ["amr", "pcma"])?
///     .set("audio.tones", false)?;
/// # Ok::<(), epoc::ConfigError>(())
/// ```
#[derive(Clone)]
pub struct Config {
    /// The file's path, as the user gave it.
    pub(super) file: Option<PathBuf>,
    /// The base of relative paths.
    pub(super) folder: PathBuf,
    /// The line in the file of each key that was given, or `None` if code set it.
    pub(super) lines: BTreeMap<String, Option<usize>>,
    pub(super) settings: Settings,
    pub(super) server: Option<Address>,
    pub(super) local_port: u16,
    pub(super) ca_file: Option<PathBuf>,
    pub(super) security: Security,
    pub(super) audio: AudioSettings,
    pub(super) link: Option<Link>,
    pub(super) btrunc: BtruncTable,
    pub(super) storage_dir: Option<PathBuf>,
}

impl Config {
    /// An error in a setting that is found only when the setting is used. `advice` must hold no
    /// secret.
    pub(crate) fn error(&self, key: &str, advice: impl fmt::Display) -> ConfigError {
        match self.lines.get(key) {
            Some(None) => ConfigError::new(None, None, Some(key), advice),
            line => self.error_at(line.copied().flatten(), Some(key), advice),
        }
    }

    pub(super) fn error_at(
        &self,
        line: Option<usize>,
        key: Option<&str>,
        advice: impl fmt::Display,
    ) -> ConfigError {
        ConfigError::new(self.file.as_deref(), line, key, advice)
    }

    pub(super) fn blank(file: Option<&Path>) -> Self {
        let folder = file.and_then(Path::parent).unwrap_or(Path::new(""));
        let placeholder = "0".parse().expect("a digit is a number");
        Self {
            file: file.map(Into::into),
            folder: std::env::current_dir().unwrap_or_default().join(folder),
            lines: BTreeMap::new(),
            settings: Settings::new(placeholder, "", address::DEFAULT_PORT),
            server: None,
            local_port: 0,
            ca_file: None,
            security: Security::default(),
            audio: AudioSettings::default(),
            link: None,
            btrunc: BtruncTable::default(),
            storage_dir: None,
        }
    }
}

impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Config")
            .field("file", &self.file)
            .field("number", &self.settings.number)
            .field("server", &self.server)
            .field("given", &self.lines.keys())
            .finish_non_exhaustive()
    }
}
