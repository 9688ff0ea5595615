//! The host's audio

use std::sync::{Mutex, PoisonError};

use epoc::{HostAudio, HostLoudspeaker, HostMicrophone};

use crate::{
    argument::{array, checked_array, hand_out, required},
    callback::Context,
    coded::Coded,
    constants::epoc_audio_request,
    error::{Error, Result, epoc_result},
    last_error::guard,
    lease::Lease,
};

/// Capture and playback each have a thread for these calls, on which starts and stops alternate.
/// It may block. A failed start is reported as a failed device. So is a device that moves no sound
/// for 3 s after its start, or for 1 s at any later time.
///
/// If a start has not returned after 3 s, or a stop after 1 s, the next calls come from a new
/// thread. A start that returns after its stop is followed by one more stop.
pub type epoc_audio_callback =
    Option<extern "C" fn(context: Context, request: epoc_audio_request) -> epoc_result>;

/// The host's own microphone and loudspeaker, in place of the "default" devices: 16-bit mono.
/// It can be used in one call of epoc_terminal_start, and may be freed before or after that terminal.
pub struct epoc_audio {
    unused: Mutex<Option<HostAudio>>,
    microphone: HostMicrophone,
    loudspeaker: HostLoudspeaker,
    on_request: epoc_audio_callback,
    context: Context,
}

/// `sample_rate` is 4000 to 384000 Hz; at 8000 nothing is resampled.
/// `on_request` may be NULL, for a host that runs all the time.
#[unsafe(no_mangle)]
pub extern "C" fn epoc_audio_new(
    sample_rate: u32,
    on_request: epoc_audio_callback,
    context: Context,
    audio: Option<&mut *mut epoc_audio>,
) -> epoc_result {
    let make = || {
        let audio = HostAudio::new(sample_rate).map_err(Error::argument)?;
        let (microphone, loudspeaker) = (audio.microphone(), audio.loudspeaker());
        let unused = Mutex::new(Some(audio));
        Ok(Box::into_raw(Box::new(epoc_audio {
            unused,
            microphone,
            loudspeaker,
            on_request,
            context,
        })))
    };
    guard(|| hand_out(audio, "audio", make))
}

/// Passes in captured sound, best 10 or 20 ms at a time, from one thread at a time. It never locks,
/// allocates or waits. `taken`, which may be NULL, gets 0 while the terminal is not capturing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn epoc_audio_push(
    audio: Option<&epoc_audio>,
    samples: *const i16,
    count: usize,
    taken: Option<&mut usize>,
) -> epoc_result {
    guard(|| {
        // SAFETY: the caller guarantees the count.
        let samples = unsafe { array(samples, count, "samples") }?;
        *taken.unwrap_or(&mut 0) = required(audio, "audio")?.microphone.push(samples);
        Ok(())
    })
}

/// Fills all of `samples`. Call it in real time, best for 10 or 20 ms and for at most
/// 500 ms, from one thread at a time. It never locks, allocates or waits.
/// `given`, which may be NULL, gets how many came from the terminal. The rest are silence.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn epoc_audio_pull(
    audio: Option<&epoc_audio>,
    samples: *mut i16,
    count: usize,
    given: Option<&mut usize>,
) -> epoc_result {
    guard(|| {
        // SAFETY: the caller guarantees the count. The samples are written before they are read.
        let samples = unsafe { &mut *checked_array(samples, count, "samples")? };
        *given.unwrap_or(&mut 0) = required(audio, "audio")?.loudspeaker.pull(samples);
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn epoc_audio_free(audio: Option<Box<epoc_audio>>) {
    drop(audio);
}

impl epoc_audio {
    pub(crate) fn take(&self, lease: Lease) -> Result<HostAudio> {
        let audio = self.unused.lock().unwrap_or_else(PoisonError::into_inner).take();
        let audio =
            audio.ok_or_else(|| Error::argument("`audio` has served a start: make a new one"))?;
        let (Some(on_request), context) = (self.on_request, self.context) else { return Ok(audio) };
        Ok(audio.on_request(move |request| {
            lease
                .call("on_request", || on_request(context, request.code()))
                .map_err(|error| error.text)
        }))
    }
}
