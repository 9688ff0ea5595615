//! Encrypts and decrypts voice packets with the crypto module (13.3).

use std::sync::Arc;

use epoc_audio::guarded;
use epoc_crypto::{CryptoError, CryptoModule, Scope};
use epoc_wire::media::Bytes;

pub(crate) struct Protection {
    module: Option<Arc<dyn CryptoModule>>,
    /// Kept between packets, so that none needs an allocation.
    output: Vec<u8>,
}

impl Protection {
    pub(crate) fn new(module: Option<Arc<dyn CryptoModule>>) -> Self {
        Self { module, output: Vec::new() }
    }

    pub(crate) fn protect(&mut self, scope: Scope, clear: &[u8]) -> Result<Bytes, CryptoError> {
        self.run(|module, sealed| module.protect(scope, clear, sealed))
    }

    pub(crate) fn open(&mut self, scope: Scope, sealed: &[u8]) -> Result<Bytes, CryptoError> {
        self.run(|module, clear| module.open(scope, sealed, clear))
    }

    fn run(
        &mut self,
        call: impl FnOnce(&dyn CryptoModule, &mut Vec<u8>) -> Result<(), CryptoError>,
    ) -> Result<Bytes, CryptoError> {
        let module = self.module.as_deref().ok_or(CryptoError::NoKey)?;
        self.output.clear();
        guarded(|| call(module, &mut self.output)).map_err(CryptoError::Failed)??;
        if self.output.is_empty() {
            return Err(CryptoError::Failed("it returned an empty packet".into()));
        }
        Ok(Bytes::from_slice(&self.output))
    }
}
