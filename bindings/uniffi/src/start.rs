//! The configuration, and the parts that the host supplies.

use std::sync::Arc;

use crate::{
    EpocError, FfiAudio, FfiCryptoModule, FfiRadio, FfiStorage, FfiTap, FfiVocoder, HostModule,
    HostRadio, HostStorage, HostVocoder, tap,
};

/// A terminal's number, server and other settings. It never changes.
#[derive(uniffi::Object)]
pub struct FfiConfig(epoc::Config);

#[uniffi::export]
impl FfiConfig {
    /// The defaults, for this number and this server, which may be empty in radio-only mode.
    #[uniffi::constructor]
    pub fn new(number: &str, server: &str) -> Result<Self, EpocError> {
        Ok(Self(epoc::Config::new(number, server)?))
    }

    /// Reads a TOML file. Relative paths start at its folder.
    #[uniffi::constructor]
    pub fn load(path: &str) -> Result<Self, EpocError> {
        Ok(Self(epoc::Config::load(path)?))
    }

    /// Reads the text of a configuration file.
    #[uniffi::constructor]
    pub fn parse(text: &str) -> Result<Self, EpocError> {
        Ok(Self(epoc::Config::parse(text)?))
    }

    /// A copy with one setting changed. Any value can be given as text: `false`, `20`, `amr, pcma`.
    pub fn set(&self, key: &str, value: &str) -> Result<Self, EpocError> {
        Ok(Self(self.0.clone().set(key, value)?))
    }
}

/// What the host supplies. Each part replaces what the configuration would give.
#[derive(uniffi::Record)]
pub struct FfiParts {
    #[uniffi(default = None)]
    pub crypto_module: Option<Arc<dyn FfiCryptoModule>>,
    #[uniffi(default = [])]
    pub vocoders: Vec<Arc<dyn FfiVocoder>>,
    #[uniffi(default = None)]
    pub radio: Option<Arc<dyn FfiRadio>>,
    #[uniffi(default = None)]
    pub storage: Option<Arc<dyn FfiStorage>>,
    #[uniffi(default = None)]
    pub audio: Option<Arc<FfiAudio>>,
    #[uniffi(default = None)]
    pub tap: Option<Arc<dyn FfiTap>>,
}

impl FfiParts {
    pub(crate) fn builder(self, config: &FfiConfig) -> Result<epoc::Builder, EpocError> {
        let mut builder = epoc::Terminal::builder(config.0.clone());
        if let Some(module) = self.crypto_module {
            builder = builder.crypto_module(HostModule(module));
        }
        for vocoder in self.vocoders {
            builder = builder.vocoder(HostVocoder::new(vocoder)?);
        }
        if let Some(radio) = self.radio {
            builder = builder.radio(HostRadio(radio));
        }
        if let Some(storage) = self.storage {
            builder = builder.storage(HostStorage(storage));
        }
        if let Some(audio) = self.audio {
            builder = builder.host_audio(audio.take()?);
        }
        if let Some(host) = self.tap {
            builder = builder.tap(tap::queue_to(host)?);
        }
        Ok(builder)
    }
}
