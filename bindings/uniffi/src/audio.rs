//! Sound that the host captures and plays itself.

use std::sync::{Arc, Mutex};

use epoc::{AudioRequest, HostAudio, HostLoudspeaker, HostMicrophone};

use crate::{
    EpocError, HostError,
    convert::{count, narrow},
    listener::take,
};

/// Half a second at the highest rate.
const MAX_PULL: i32 = 192_000;

/// Opens and closes the host's devices.
///
/// Capture and playback each have a thread for these calls, on which starts and stops alternate. They
/// may block. A failed start is reported. So is a device that moves no sound for 3 s after its
/// start, or for 1 s at any later time.
///
/// If a start has not returned after 3 s, or a stop after 1 s, the next calls come from a new
/// thread. A start that returns after its stop is followed by one more stop.
#[uniffi::export(with_foreign)]
pub trait FfiAudioDevices: Send + Sync {
    fn start_capture(&self) -> Result<(), HostError>;
    fn stop_capture(&self) -> Result<(), HostError>;
    fn start_playback(&self) -> Result<(), HostError>;
    fn stop_playback(&self) -> Result<(), HostError>;
}

/// The host's microphone and loudspeaker, for one terminal, which it may outlive.
#[derive(uniffi::Object)]
pub struct FfiAudio {
    pub microphone: HostMicrophone,
    pub loudspeaker: HostLoudspeaker,
    unused: Mutex<Option<HostAudio>>,
}

#[uniffi::export]
impl FfiAudio {
    /// Audio at 4000 to 384000 Hz. A host that runs all the time needs no `devices`.
    #[uniffi::constructor]
    pub fn new(
        sample_rate: i32,
        devices: Option<Arc<dyn FfiAudioDevices>>,
    ) -> Result<Self, EpocError> {
        let mut audio =
            HostAudio::new(narrow("a sample rate", sample_rate)?).map_err(EpocError::invalid)?;
        if let Some(devices) = devices {
            audio = audio.on_request(move |request| ask(&*devices, request));
        }
        let (microphone, loudspeaker) = (audio.microphone(), audio.loudspeaker());
        Ok(Self { microphone, loudspeaker, unused: Mutex::new(Some(audio)) })
    }

    /// Passes in captured sound, and returns how many samples were taken.
    pub fn push(&self, sound: Vec<u8>) -> i32 {
        count(self.microphone.push(&samples_of(&sound).collect::<Vec<_>>()))
    }

    /// The next `samples` to play, at most 192,000, with silence where the terminal has none.
    pub fn pull(&self, samples: i32) -> Vec<u8> {
        let mut sound = vec![0; samples.clamp(0, MAX_PULL) as usize];
        self.loudspeaker.pull(&mut sound);
        bytes_of(&sound)
    }

    /// The address of this object, which never moves. It is for `epoc-jni` and `sound.rs`.
    pub fn address(&self) -> i64 {
        std::ptr::from_ref(self).expose_provenance() as i64
    }
}

impl FfiAudio {
    pub(crate) fn take(&self) -> Result<HostAudio, EpocError> {
        take(&self.unused)
            .ok_or_else(|| EpocError::invalid("this audio has served a terminal: make a new one"))
    }
}

fn ask(devices: &dyn FfiAudioDevices, request: AudioRequest) -> Result<(), String> {
    match request {
        AudioRequest::StartCapture => devices.start_capture(),
        AudioRequest::StopCapture => devices.stop_capture(),
        AudioRequest::StartPlayback => devices.start_playback(),
        AudioRequest::StopPlayback => devices.stop_playback(),
        _ => Ok(()),
    }
    .map_err(|error| error.to_string())
}

pub(crate) fn bytes_of(samples: &[i16]) -> Vec<u8> {
    samples.iter().flat_map(|sample| sample.to_le_bytes()).collect()
}

pub(crate) fn samples_of(bytes: &[u8]) -> impl Iterator<Item = i16> {
    bytes.as_chunks().0.iter().copied().map(i16::from_le_bytes)
}
