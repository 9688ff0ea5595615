//! Checks of a crypto module, a vocoder plug-in and the sound devices.

use std::{panic, sync::Arc};

use epoc::crypto;

use crate::{Challenge, EpocError, FfiCryptoModule, HostError, HostModule, Scope};

/// `epoc::crypto::ModuleBench`, which explains each method.
#[uniffi::export(with_foreign)]
pub trait FfiModuleBench: Send + Sync {
    fn fresh(&self) -> Result<Arc<dyn FfiCryptoModule>, HostError>;
    fn restart(&self, old: Arc<dyn FfiCryptoModule>)
    -> Result<Arc<dyn FfiCryptoModule>, HostError>;
    fn next_vector(&self) -> Result<AuthenticationVector, HostError>;
    fn peer(&self) -> Result<Option<FfiPeer>, HostError>;
}

/// Another terminal's module, and the scopes in which it sends to the module under test.
#[derive(uniffi::Record)]
pub struct FfiPeer {
    pub sender: Arc<dyn FfiCryptoModule>,
    pub scopes: Vec<Scope>,
}

/// What an authentication centre issues for one exchange (13.2, message 4).
#[derive(uniffi::Record)]
pub struct AuthenticationVector {
    pub challenge: Challenge,
    /// The `MSAuthCode` that a genuine terminal answers with.
    pub terminal_code: Vec<u8>,
    /// `TSConfCode`.
    pub confirmation: Vec<u8>,
    pub stun_token: Vec<u8>,
    pub kill_token: Vec<u8>,
    pub revive_token: Vec<u8>,
}

/// A way in which a crypto module does not behave as the terminal needs.
#[derive(Debug, uniffi::Record)]
pub struct Finding {
    /// The name of the check, such as `replayed_challenge`.
    pub check: String,
    /// What happened.
    pub problem: String,
}

/// The result of one check of a vocoder plug-in.
#[derive(Debug, uniffi::Record)]
pub struct VocoderFinding {
    /// The name of the check, such as `round trip`.
    pub check: String,
    pub passed: bool,
    /// What was seen, and if it failed, what to look at.
    pub detail: String,
}

/// A microphone, a loudspeaker or both.
#[derive(Debug, uniffi::Record)]
pub struct AudioDevice {
    /// What to write as `input` or `output` under `[audio]`.
    pub name: String,
    /// What the system calls it.
    pub description: String,
    /// What it can capture, in words, if it opens as a microphone.
    pub input: Option<String>,
    /// What it can play, in words, if it opens as a loudspeaker.
    pub output: Option<String>,
}

/// `epoc::crypto::check_module`. A fault of the bench is an error, not a finding.
#[uniffi::export]
pub fn ffi_check_module(
    bench: Arc<dyn FfiModuleBench>,
    may_erase: bool,
) -> Result<Vec<Finding>, EpocError> {
    let mut bench = HostBench { host: bench, may_erase, fault: None };
    let findings = crypto::check_module(&mut bench).into_iter();
    match bench.fault {
        Some(fault) => Err(EpocError::invalid(format!("the bench failed: {fault}"))),
        None => {
            Ok(findings.map(|f| Finding { check: f.check.into(), problem: f.problem }).collect())
        }
    }
}

/// `epoc::check_vocoder`.
#[uniffi::export]
pub fn ffi_check_vocoder(path: &str) -> Result<Vec<VocoderFinding>, EpocError> {
    #[cfg(feature = "plugins")]
    return Ok(epoc::check_vocoder(path.as_ref())
        .into_iter()
        .map(|f| VocoderFinding { check: f.check.into(), passed: f.passed, detail: f.detail })
        .collect());
    #[cfg(not(feature = "plugins"))]
    Err(EpocError::failed(format!("cannot load {path}: this build lacks the feature `plugins`")))
}

/// `epoc::audio_devices`.
#[uniffi::export]
pub fn ffi_audio_devices() -> Result<Vec<AudioDevice>, EpocError> {
    #[cfg(feature = "devices")]
    return Ok(epoc::audio_devices()
        .map_err(EpocError::failed)?
        .into_iter()
        .map(|epoc::AudioDevice { name, description, input, output, .. }| AudioDevice {
            name,
            description,
            input,
            output,
        })
        .collect());
    #[cfg(not(feature = "devices"))]
    Err(EpocError::failed("this build lacks the feature `devices`"))
}

struct HostBench {
    host: Arc<dyn FfiModuleBench>,
    may_erase: bool,
    /// The first failure of the bench.
    fault: Option<String>,
}

impl HostBench {
    /// The trait's methods cannot fail, so a failure unwinds to the check suite, which catches it.
    fn or_unwind<T>(&mut self, result: Result<T, impl ToString>) -> T {
        result.unwrap_or_else(|fault| {
            self.fault.get_or_insert(fault.to_string());
            panic::resume_unwind(Box::new(()))
        })
    }
}

impl crypto::ModuleBench for HostBench {
    type Module = HostModule;

    fn module(&mut self) -> HostModule {
        HostModule(self.or_unwind(self.host.fresh()))
    }

    fn restart(&mut self, module: HostModule) -> HostModule {
        HostModule(self.or_unwind(self.host.restart(module.0)))
    }

    fn next_vector(&mut self) -> crypto::AuthenticationVector {
        let given = self.or_unwind(self.host.next_vector());
        let challenge = self.or_unwind(given.challenge.try_into());
        let tokens = [given.stun_token, given.kill_token, given.revive_token];
        crypto::AuthenticationVector::new(
            challenge,
            given.terminal_code,
            given.confirmation,
            tokens,
        )
    }

    fn peer(&mut self) -> Option<(HostModule, Vec<crypto::Scope>)> {
        let FfiPeer { sender, scopes } = self.or_unwind(self.host.peer())?;
        Some((HostModule(sender), scopes.into_iter().map(Into::into).collect()))
    }

    fn may_erase(&self) -> bool {
        self.may_erase
    }
}
