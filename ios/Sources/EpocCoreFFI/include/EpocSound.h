// Sound for an audio callback, which cannot wait for UniFFI to allocate. `audio` is FfiAudio's address.
#pragma once

#include <stddef.h>
#include <stdint.h>

size_t epoc_ffi_audio_push(int64_t audio, const int16_t *samples, size_t count);
size_t epoc_ffi_audio_pull(int64_t audio, int16_t *samples, size_t count);
