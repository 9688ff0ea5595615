//! The configuration, from a file or from code; `docs/configuration.md` explains every setting.

mod address;
mod btrunc;
mod error;
mod keys;
mod model;
mod outline;
mod resolve;
mod scan;
mod security;
mod syntax;
#[cfg(test)]
mod tests;
mod traffic_keys;
mod value;
mod width;

use std::path::Path;

use self::value::Entry;
pub use self::{error::ConfigError, model::Config, outline::Outline, value::ConfigValue};

/// Room for several thousand traffic keys.
const MAX_BYTES: usize = 1 << 20;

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

    /// Reads a configuration from TOML text. Relative paths start at the current folder.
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
    /// Text is accepted for a value of any type: `"false"`, `"20"`, `"amr, pcma"`.
    pub fn set(mut self, key: &str, value: impl Into<ConfigValue>) -> Result<Self, ConfigError> {
        let value = value.into().0;
        match key.strip_prefix(security::TRAFFIC_KEYS) {
            Some(rest) => self.security.set_traffic_key(rest, &value),
            None => keys::setter(key).and_then(|set| set(&mut self, &value)),
        }
        .map_err(|advice| ConfigError::new(None, None, Some(key), advice))?;
        self.lines.insert(key.into(), None);
        Ok(self)
    }

    fn read(mut self, text: &str) -> Result<Self, ConfigError> {
        let tables = syntax::parse(text)
            .map_err(|fault| self.error_at(fault.line, fault.key.as_deref(), fault.advice))?;
        for table in &tables {
            let entries = keys::entries_of(table)
                .map_err(|advice| self.error_at(Some(table.line), Some(&table.name), advice))?;
            self.check_one_key_source(&table.name, entries)?;
            for entry in entries {
                self.read_entry(format!("{}.{}", table.name, entry.name), entry)?;
            }
        }
        if !self.lines.contains_key("account.number") {
            let advice = "it is missing: under [account], add a line such as number = \"32820200\"";
            return Err(self.error("account.number", advice));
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
                .map_err(|advice| self.error_at(Some(entry.line), Some(&key), advice))?;
        }
        self.lines.insert(key, Some(entry.line));
        Ok(())
    }
}
