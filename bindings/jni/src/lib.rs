//! Internal to `epoc`: the one native library of its Kotlin library.
//!
//! It holds `epoc-uniffi`, and adds what UniFFI does badly: sound with no garbage for each frame, and
//! the Android context, which cpal needs. Nothing here can panic.
#![allow(unsafe_code, reason = "the whole crate is a foreign boundary")]

use std::{ptr, sync::Once};

use epoc_uniffi::FfiAudio;
use jni_sys::{JNI_OK, JNIEnv, jint, jlong, jobject};

/// What Kotlin turns into an `IllegalArgumentException`.
const BAD_BUFFER: jint = -1;

/// Hands the terminal the first `samples` of a direct buffer, and returns how many it took.
///
/// # Safety
///
/// Only the JVM calls it. `audio` is the address of an [`FfiAudio`] that `_this` keeps alive.
#[unsafe(no_mangle)]
pub unsafe extern "system" fn Java_epoc_HostAudio_nativePush(
    env: *mut JNIEnv,
    _this: jobject,
    audio: jlong,
    buffer: jobject,
    samples: jint,
) -> jint {
    // SAFETY: the caller's promises; and the buffer's memory stays while this call refers to it.
    unsafe {
        let Some(sound) = sound_in(env, buffer, samples) else { return BAD_BUFFER };
        (*audio_at(audio)).microphone.push(&*sound) as jint
    }
}

/// Fills the first `samples` of a direct buffer, and returns how many came from the terminal.
///
/// # Safety
///
/// As for [`Java_epoc_HostAudio_nativePush`]; and the buffer is not read-only.
#[unsafe(no_mangle)]
pub unsafe extern "system" fn Java_epoc_HostAudio_nativePull(
    env: *mut JNIEnv,
    _this: jobject,
    audio: jlong,
    buffer: jobject,
    samples: jint,
) -> jint {
    // SAFETY: the caller's promises; and the buffer's memory stays while this call refers to it.
    unsafe {
        let Some(sound) = sound_in(env, buffer, samples) else { return BAD_BUFFER };
        (*audio_at(audio)).loudspeaker.pull(&mut *sound) as jint
    }
}

/// Hands cpal the application's context, for the life of the process. Later calls do nothing.
///
/// # Safety
///
/// Only the JVM calls it.
#[unsafe(no_mangle)]
pub unsafe extern "system" fn Java_epoc_Library_nativeSetContext(
    env: *mut JNIEnv,
    _this: jobject,
    context: jobject,
) {
    static SET: Once = Once::new();
    // SAFETY: `env` is this thread's. The global reference is never deleted, and `ndk-context` is
    // set once, as it demands: its state is private to this library.
    SET.call_once(|| unsafe {
        let mut vm = ptr::null_mut();
        let context = ((**env).v1_1.NewGlobalRef)(env, context);
        if ((**env).v1_1.GetJavaVM)(env, &mut vm) == JNI_OK && !context.is_null() {
            ndk_context::initialize_android_context(vm.cast(), context.cast());
        }
    });
}

fn audio_at(address: jlong) -> *const FfiAudio {
    ptr::with_exposed_provenance(address as usize)
}

/// The start of `buffer`, if it is direct, aligned, and has room for `samples`.
unsafe fn sound_in(env: *mut JNIEnv, buffer: jobject, samples: jint) -> Option<*mut [i16]> {
    // SAFETY: `env` is this thread's, and Kotlin has checked that `buffer` is not null.
    let (start, bytes) = unsafe {
        let jni = &(**env).v1_4;
        ((jni.GetDirectBufferAddress)(env, buffer), (jni.GetDirectBufferCapacity)(env, buffer))
    };
    let start = start.cast::<i16>();
    let fits = (0..=bytes / 2).contains(&samples.into());
    (fits && !start.is_null() && start.is_aligned())
        .then(|| ptr::slice_from_raw_parts_mut(start, samples as usize))
}
