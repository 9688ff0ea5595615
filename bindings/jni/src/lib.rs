//! Internal to `epoc`: the one native library of its Kotlin library.
//!
//! It holds `epoc-uniffi`, and adds two things that UniFFI cannot do: passing audio frames without
//! allocating, and giving cpal the Android context. No panic reaches the JVM.
#![allow(unsafe_code, reason = "the whole crate is a foreign boundary")]

use std::{ptr, sync::Once};

use epoc_uniffi::FfiAudio;
use jni::{
    Env, EnvUnowned, Outcome,
    objects::{JByteBuffer, JObject},
    sys::{jint, jlong},
};

/// Kotlin turns this result into an `IllegalArgumentException`.
const BAD_BUFFER: jint = -1;

/// Gives the terminal the first `samples` of a direct buffer, and returns how many it took.
///
/// # Safety
///
/// Only the JVM calls it. `audio` is the address of an [`FfiAudio`] that `_this` keeps alive.
#[unsafe(no_mangle)]
pub unsafe extern "system" fn Java_epoc_HostAudio_nativePush<'local>(
    mut env: EnvUnowned<'local>,
    _this: JObject<'local>,
    audio: jlong,
    buffer: JByteBuffer<'local>,
    samples: jint,
) -> jint {
    let Some(frame) = with_env(&mut env, |env| samples_in(env, &buffer, samples)) else {
        return BAD_BUFFER;
    };
    // SAFETY: `audio` is alive, as required above. The buffer's memory stays valid during this call.
    unsafe { (*audio_at(audio)).microphone.push(&*frame) as jint }
}

/// Fills the first `samples` of a direct buffer, and returns how many came from the terminal.
///
/// # Safety
///
/// As for [`Java_epoc_HostAudio_nativePush`]. Also, the buffer must not be read-only.
#[unsafe(no_mangle)]
pub unsafe extern "system" fn Java_epoc_HostAudio_nativePull<'local>(
    mut env: EnvUnowned<'local>,
    _this: JObject<'local>,
    audio: jlong,
    buffer: JByteBuffer<'local>,
    samples: jint,
) -> jint {
    let Some(frame) = with_env(&mut env, |env| samples_in(env, &buffer, samples)) else {
        return BAD_BUFFER;
    };
    // SAFETY: `audio` is alive, as required above. The buffer's memory stays valid during this call.
    unsafe { (*audio_at(audio)).loudspeaker.pull(&mut *frame) as jint }
}

/// Gives cpal the application's context, for the life of the process. Later calls do nothing.
#[unsafe(no_mangle)]
pub extern "system" fn Java_epoc_Library_nativeSetContext<'local>(
    mut env: EnvUnowned<'local>,
    _this: JObject<'local>,
    context: JObject<'local>,
) {
    static SET: Once = Once::new();
    SET.call_once(|| {
        with_env(&mut env, |env| {
            let vm = env.get_java_vm().ok()?.get_raw();
            let context = env.new_global_ref(&context).ok()?.into_raw();
            // SAFETY: the global reference is never deleted. `ndk-context` is initialised only
            // once, as it requires, because its state is private to this library.
            unsafe { ndk_context::initialize_android_context(vm.cast(), context.cast()) };
            Some(())
        });
    });
}

/// Runs `action`, and gives `None` if it fails or panics.
///
/// The crate's own error policies would add exception and logging code that Kotlin does not need.
fn with_env<T>(env: &mut EnvUnowned<'_>, action: impl FnOnce(&Env<'_>) -> Option<T>) -> Option<T> {
    match env.with_env(|env| jni::errors::Result::Ok(action(env))).into_outcome() {
        Outcome::Ok(result) => result,
        Outcome::Err(_) | Outcome::Panic(_) => None,
    }
}

fn audio_at(address: jlong) -> *const FfiAudio {
    ptr::with_exposed_provenance(address as usize)
}

/// The first `samples` of `buffer`, if it is direct, aligned and large enough.
fn samples_in(env: &Env<'_>, buffer: &JByteBuffer<'_>, samples: jint) -> Option<*mut [i16]> {
    let start = env.get_direct_buffer_address(buffer).ok()?.cast::<i16>();
    let capacity = env.get_direct_buffer_capacity(buffer).ok()? / size_of::<i16>();
    let samples = usize::try_from(samples).ok().filter(|&samples| samples <= capacity)?;
    start.is_aligned().then(|| ptr::slice_from_raw_parts_mut(start, samples))
}
