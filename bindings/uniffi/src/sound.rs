//! Sound for Swift's audio callbacks. They must not allocate, so they bypass UniFFI.
#![allow(unsafe_code, reason = "Swift hands over raw buffers")]

use std::{ptr, slice};

use crate::FfiAudio;

/// `HostMicrophone::push`, for the audio at this [`address`](FfiAudio::address).
///
/// # Safety
/// The audio is alive, and `samples` is null or points to `count` samples.
#[unsafe(no_mangle)]
unsafe extern "C" fn epoc_ffi_audio_push(audio: i64, samples: *const i16, count: usize) -> usize {
    if samples.is_null() {
        return 0;
    }
    // SAFETY: as the caller promises.
    let (audio, samples) = unsafe { (&*at(audio), slice::from_raw_parts(samples, count)) };
    audio.microphone.push(samples)
}

/// `HostLoudspeaker::pull`, for the audio at this address.
///
/// # Safety
/// As for [`epoc_ffi_audio_push`], and nobody else uses the samples meanwhile.
#[unsafe(no_mangle)]
unsafe extern "C" fn epoc_ffi_audio_pull(audio: i64, samples: *mut i16, count: usize) -> usize {
    if samples.is_null() {
        return 0;
    }
    // SAFETY: as the caller promises.
    let (audio, samples) = unsafe { (&*at(audio), slice::from_raw_parts_mut(samples, count)) };
    audio.loudspeaker.pull(samples)
}

fn at(address: i64) -> *const FfiAudio {
    ptr::with_exposed_provenance(address as usize)
}
