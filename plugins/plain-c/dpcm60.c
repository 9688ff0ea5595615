/* An example vocoder plug-in with 60 ms frames: differential PCM at 33.6 kbit/s.
 *
 *     cc -O2 -shared -fPIC -I plugins plugins/plain-c/dpcm60.c -o libdpcm60.so
 *
 * A frame is twelve blocks of 5 ms. A block is one byte that sets the step, then four bits a sample:
 * how many steps that sample lies from its prediction.
 */
#include <stdlib.h>
#include <string.h>

#include "epoc_vocoder.h"

enum {
    FRAME_MS = 60,
    FRAME_SAMPLES = 8 * FRAME_MS,
    BLOCK_SAMPLES = 40,
    BLOCK_BYTES = 1 + BLOCK_SAMPLES / 2,
    BLOCKS = FRAME_SAMPLES / BLOCK_SAMPLES,
    MAX_STEPS = 7,
    MAX_SCALE = 255,
};

typedef struct {
    int32_t previous;            /* the last sample, as the decoder has it */
    int16_t last[FRAME_SAMPLES]; /* the last frame played */
} coder;

static int32_t clamp(int32_t value, int32_t limit) {
    return value > limit ? limit : value < -limit ? -limit : value;
}

/* The prediction leaks, so that the error left by a lost frame decays. */
static int32_t predict(int32_t previous) { return previous * 7 / 8; }

static int32_t step_of(int32_t scale) { return 1 + scale * scale / 8; }

static int16_t advance(coder *self, int32_t steps, int32_t step) {
    self->previous = clamp(predict(self->previous) + steps * step, INT16_MAX);
    return (int16_t)self->previous;
}

/* The smallest scale that reaches the block's biggest jump. */
static uint8_t choose_scale(int32_t previous, const int16_t *speech) {
    int32_t scale = 0;
    for (int at = 0; at < BLOCK_SAMPLES; previous = speech[at++]) {
        while (scale < MAX_SCALE && MAX_STEPS * step_of(scale) < abs(speech[at] - predict(previous))) {
            scale++;
        }
    }
    return (uint8_t)scale;
}

static int32_t encode(void *instance, const int16_t *speech, uint8_t *frame) {
    coder *self = instance;
    memset(frame, 0, BLOCKS * BLOCK_BYTES);
    for (int block = 0; block < BLOCKS; block++, speech += BLOCK_SAMPLES, frame += BLOCK_BYTES) {
        frame[0] = choose_scale(self->previous, speech);
        int32_t step = step_of(frame[0]);
        for (int at = 0; at < BLOCK_SAMPLES; at++) {
            int32_t error = speech[at] - predict(self->previous);
            int32_t steps = clamp((error + (error < 0 ? -step : step) / 2) / step, MAX_STEPS);
            advance(self, steps, step);
            frame[1 + at / 2] |= (uint8_t)((steps + 8) << (at % 2 * 4));
        }
    }
    return 0;
}

static int32_t decode(void *instance, const uint8_t *frame, int16_t *speech) {
    coder *self = instance;
    int16_t *next = self->last;
    for (int block = 0; block < BLOCKS; block++, frame += BLOCK_BYTES) {
        for (int at = 0; at < BLOCK_SAMPLES; at++) {
            int32_t steps = (frame[1 + at / 2] >> (at % 2 * 4) & 15) - 8;
            *next++ = advance(self, steps, step_of(frame[0]));
        }
    }
    memcpy(speech, self->last, sizeof self->last);
    return 0;
}

/* Repeats the last frame, half as loud each time. */
static int32_t conceal(void *instance, int16_t *speech) {
    coder *self = instance;
    for (int at = 0; at < FRAME_SAMPLES; at++) {
        speech[at] = self->last[at] /= 2;
    }
    self->previous = speech[FRAME_SAMPLES - 1];
    return 0;
}

static void *open_coder(uint32_t role, const char *parameters) {
    (void)role;
    (void)parameters;
    return calloc(1, sizeof(coder));
}

const epoc_vocoder *epoc_vocoder_entry(void) {
    static const epoc_vocoder vocoder = {
        .size = sizeof(epoc_vocoder),
        .version = EPOC_VOCODER_VERSION,
        .name = "DPCM60",
        .frame_ms = FRAME_MS,
        .frame_bytes = BLOCKS * BLOCK_BYTES,
        .open = open_coder,
        .close = free,
        .encode = encode,
        .decode = decode,
        .conceal = conceal,
    };
    return &vocoder;
}
