//! The configuration, from a file or from code; `docs/configuration.md` explains every setting.

mod address;
mod btrunc;
mod error;
mod keys;
mod outline;
mod scan;
mod security;
mod syntax;
#[cfg(test)]
mod tests;
mod value;

use std::{
    collections::BTreeMap,
    fmt,
    path::{Path, PathBuf},
};

use epoc_crypto::SoftwareModule;
use epoc_engine::settings::{BearerMode, Settings};

use self::{address::Address, btrunc::BtruncTable, security::Security, syntax::Entry};
pub use self::{error::ConfigError, outline::Outline, value::ConfigValue};
use crate::{audio::AudioSettings, radio::Link};

/// Room for several thousand traffic keys.
const MAX_BYTES: usize = 1 << 20;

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
    /// As the user named it.
    file: Option<PathBuf>,
    /// Where relative paths start.
    folder: PathBuf,
    /// Where each key that was given stands in the file; `None` if code gave it.
    lines: BTreeMap<String, Option<usize>>,
    settings: Settings,
    server: Option<Address>,
    local_port: u16,
    ca_file: Option<PathBuf>,
    security: Security,
    audio: AudioSettings,
    link: Option<Link>,
    btrunc: BtruncTable,
    storage_dir: Option<PathBuf>,
}

/// A whole configuration, in the forms that the parts of a terminal take.
pub(crate) struct Resolved {
    /// With no codec, crypto module or radio yet. With no server, its host is empty.
    pub(crate) settings: Settings,
    /// The host, with no brackets, and the port. `None` only in radio-only mode.
    pub(crate) server: Option<(String, u16)>,
    /// 0 lets the system choose.
    pub(crate) local_port: u16,
    pub(crate) audio: AudioSettings,
    pub(crate) link: Option<Link>,
    pub(crate) module: Option<SoftwareModule>,
    /// `None` keeps the state in memory.
    pub(crate) storage_dir: Option<PathBuf>,
    pub(crate) ca_file: Option<PathBuf>,
}

impl Config {
    /// The defaults, for this number and this server, which may be empty in radio-only mode.
    ///
    /// Until `storage.dir` is set, nothing is remembered across a restart.
    pub fn new(number: &str, server: &str) -> Result<Self, ConfigError> {
        Self::blank(None).set("account.number", number)?.set("server.address", server)
    }

    /// Reads a TOML file in UTF-8, UTF-16 or GB18030. Relative paths start at its folder.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        let config = Self::blank(Some(path.as_ref()));
        let bytes = crate::file::read(path.as_ref(), MAX_BYTES).map_err(|error| {
            config.error_at(None, None, format!("cannot read it: {error}; check the file's name"))
        })?;
        config.read(&epoc_wire::text::decode(&bytes))
    }

    /// Reads what a file would hold. Relative paths start at the current folder.
    ///
    /// Unless `storage.dir` is set, nothing is remembered across a restart.
    pub fn parse(text: &str) -> Result<Self, ConfigError> {
        let config = Self::blank(None);
        if text.len() > MAX_BYTES {
            let why = format!("the configuration is over the limit of {} KiB", MAX_BYTES >> 10);
            return Err(config.error_at(None, None, why));
        }
        config.read(text)
    }

    /// Changes one setting, named as `table.key`, with the checks that the file gets.
    ///
    /// Text is taken for a value of any kind: `"false"`, `"20"`, `"amr, pcma"`.
    pub fn set(mut self, key: &str, value: impl Into<ConfigValue>) -> Result<Self, ConfigError> {
        let value = value.into().0;
        match key.strip_prefix(security::TRAFFIC_KEYS) {
            Some(rest) => self.security.set_traffic_key(rest, &value),
            None => keys::setter(key).and_then(|set| set(&mut self, &value)),
        }
        .map_err(|cure| ConfigError::new(None, None, Some(key), cure))?;
        self.lines.insert(key.into(), None);
        Ok(self)
    }

    /// Makes the checks that must wait until nothing more can be [`set`](Self::set).
    pub(crate) fn resolve(&self) -> Result<Resolved, ConfigError> {
        self.check_server()?;
        self.check_btrunc()?;
        let mut settings = self.settings.clone();
        settings.encrypt = self.security.encrypt();
        if let Some(server) = &self.server {
            (settings.host, settings.port) = (server.uri_host(), server.port);
        }
        if settings.interop.low_speed >= settings.interop.high_speed {
            let cure = "make it less than interop.high_speed_mps";
            return Err(self.error("interop.low_speed_mps", cure));
        }
        let number = settings.number;
        let beside_file = || self.folder.join("epoc-state").join(number.as_str());
        Ok(Resolved {
            settings,
            server: self.server.clone().map(|server| (server.host, server.port)),
            local_port: self.local_port,
            audio: self.audio.clone(),
            link: self.link.clone(),
            module: self.security.module(number),
            storage_dir: self.storage_dir.clone().or_else(|| self.file.is_some().then(beside_file)),
            ca_file: self.ca_file.clone(),
        })
    }

    /// A fault in a setting that shows only when it is used. `cure` must hold no secret.
    pub(crate) fn error(&self, key: &str, cure: impl fmt::Display) -> ConfigError {
        match self.lines.get(key) {
            Some(None) => ConfigError::new(None, None, Some(key), cure),
            line => self.error_at(line.copied().flatten(), Some(key), cure),
        }
    }

    fn error_at(
        &self,
        line: Option<usize>,
        key: Option<&str>,
        cure: impl fmt::Display,
    ) -> ConfigError {
        ConfigError::new(self.file.as_deref(), line, key, cure)
    }

    fn blank(file: Option<&Path>) -> Self {
        let folder = file.and_then(Path::parent).unwrap_or(Path::new(""));
        let stand_in = "0".parse().expect("a digit is a number");
        Self {
            file: file.map(Into::into),
            folder: std::env::current_dir().unwrap_or_default().join(folder),
            lines: BTreeMap::new(),
            settings: Settings::new(stand_in, "", address::DEFAULT_PORT),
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

    fn read(mut self, text: &str) -> Result<Self, ConfigError> {
        let tables = syntax::parse(text)
            .map_err(|fault| self.error_at(fault.line, fault.key.as_deref(), fault.cure))?;
        for table in &tables {
            let entries = keys::entries_of(table)
                .map_err(|cure| self.error_at(Some(table.line), Some(&table.name), cure))?;
            self.check_one_key_source(&table.name, entries)?;
            for entry in entries {
                self.read_entry(format!("{}.{}", table.name, entry.name), entry)?;
            }
        }
        if !self.lines.contains_key("account.number") {
            let cure = "it is missing: under [account], add a line such as number = \"32820200\"";
            return Err(self.error("account.number", cure));
        }
        self.check_server()?;
        Ok(self)
    }

    fn read_entry(&mut self, key: String, entry: &Entry) -> Result<(), ConfigError> {
        if key == security::TRAFFIC_KEYS {
            self.read_traffic_keys(entry)?;
        } else {
            keys::setter(&key)
                .and_then(|set| set(self, &entry.value))
                .map_err(|cure| self.error_at(Some(entry.line), Some(&key), cure))?;
        }
        self.lines.insert(key, Some(entry.line));
        Ok(())
    }

    fn check_server(&self) -> Result<(), ConfigError> {
        if self.server.is_some() || self.settings.bearer_mode == BearerMode::RadioOnly {
            return Ok(());
        }
        let cure = "it is missing: under [server], add a line such as address = \"192.0.2.1:5060\"";
        Err(self.error("server.address", cure))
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
