//! Configuration

use std::{ffi::OsStr, os::unix::ffi::OsStrExt};

use epoc::Config;

use crate::{
    argument::{hand_out, required},
    error::epoc_result,
    last_error::guard,
    text::Text,
};

/// A terminal's number, server and other settings. docs/configuration.md lists the settings.
/// One thread at a time may change it.
pub struct epoc_config(pub(crate) Config);

/// The defaults, for this number and this server, which may be "" in radio-only mode.
/// Until `storage.dir` is set, nothing is remembered across a restart.
#[unsafe(no_mangle)]
pub extern "C" fn epoc_config_new(
    number: Text,
    server: Text,
    config: Option<&mut *mut epoc_config>,
) -> epoc_result {
    create(config, || Ok(Config::new(number.text("number")?, server.text("server")?)?))
}

/// Reads a TOML file in UTF-8, UTF-16 or GB18030. The path is in any encoding that open(2) takes.
#[unsafe(no_mangle)]
pub extern "C" fn epoc_config_load(
    path: Text,
    config: Option<&mut *mut epoc_config>,
) -> epoc_result {
    create(config, || Ok(Config::load(OsStr::from_bytes(path.bytes("path")?))?))
}

/// Reads the text of a configuration file. Unless `storage.dir` is set, nothing is remembered across a restart.
#[unsafe(no_mangle)]
pub extern "C" fn epoc_config_parse(
    text: Text,
    config: Option<&mut *mut epoc_config>,
) -> epoc_result {
    create(config, || Ok(Config::parse(text.text("text")?)?))
}

/// Changes one setting, such as "audio.codecs" to "amr, pcma", or "audio.tones" to "false".
#[unsafe(no_mangle)]
pub extern "C" fn epoc_config_set(
    config: Option<&mut epoc_config>,
    key: Text,
    value: Text,
) -> epoc_result {
    guard(|| {
        let config = required(config, "config")?;
        config.0 = config.0.clone().set(key.text("key")?, value.text("value")?)?;
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn epoc_config_free(config: Option<Box<epoc_config>>) {
    drop(config);
}

fn create(
    out: Option<&mut *mut epoc_config>,
    make: impl FnOnce() -> crate::error::Result<Config>,
) -> epoc_result {
    guard(|| hand_out(out, "config", || Ok(Box::into_raw(Box::new(epoc_config(make()?))))))
}
