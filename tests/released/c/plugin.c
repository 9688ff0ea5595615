// A vocoder written against release 0.1.0. It keeps the top byte of each sample.
#include "epoc_vocoder.h"

#include <stddef.h>

enum { FRAME = 160 };

static void *open_coder(uint32_t role, const char *parameters) {
    static char stateless;
    return parameters && (role == EPOC_VOCODER_ENCODER || role == EPOC_VOCODER_DECODER) ? &stateless : NULL;
}

static void close_coder(void *instance) { (void)instance; }

static int32_t encode(void *instance, const int16_t *speech, uint8_t *frame) {
    (void)instance;
    for (int at = 0; at < FRAME; at++) frame[at] = (uint8_t)(speech[at] / 256 + 128);
    return 0;
}

static int32_t decode(void *instance, const uint8_t *frame, int16_t *speech) {
    (void)instance;
    for (int at = 0; at < FRAME; at++) speech[at] = (int16_t)((frame[at] - 128) * 256);
    return 0;
}

const epoc_vocoder *epoc_vocoder_entry(void) {
    static const epoc_vocoder vocoder = {
        .size = sizeof vocoder,
        .version = EPOC_VOCODER_VERSION,
        .name = "TOP8",
        .parameters = NULL,
        .frame_ms = 20,
        .frame_bytes = FRAME,
        .open = open_coder,
        .close = close_coder,
        .encode = encode,
        .decode = decode,
        .conceal = NULL,
    };
    return &vocoder;
}
