/* The interface between an epoc terminal and a vocoder in a shared library (YJ/T 43.2 clause 11).
 *
 * The library exports one function, epoc_vocoder_entry. Check it with `epoc check-vocoder LIBRARY`.
 * Speech is 16-bit mono at 8000 Hz, in the machine's byte order.
 */
#ifndef EPOC_VOCODER_H
#define EPOC_VOCODER_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Changes only if an existing field does. New fields go at the end, and `size` tells them apart. */
#define EPOC_VOCODER_VERSION 1

/* What an instance is opened for. */
#define EPOC_VOCODER_ENCODER 1
#define EPOC_VOCODER_DECODER 2

/* An instance codes one burst in one direction, and all its calls come from one thread. Several may
 * be open at once, on different threads.
 *
 * A call may block, as one to a chip does. After 500 ms it counts as failed. No call may keep a
 * buffer, throw or longjmp.
 */
typedef struct epoc_vocoder {
    uint32_t size;    /* sizeof(epoc_vocoder) */
    uint32_t version; /* EPOC_VOCODER_VERSION */

    /* The encoding name in SDP and in `codecs`: 1 to 32 letters, digits, '-', '_', '.' or '+'. */
    const char *name;
    /* The a=fmtp parameters to offer: at most 200 printable ASCII characters. May be NULL. */
    const char *parameters;

    uint32_t frame_ms;    /* 5 to 120. A frame holds 8 * frame_ms samples. */
    uint32_t frame_bytes; /* 1 to 1200. Frames are packed back to back in RTP. */

    /* Returns a new instance, or NULL. `parameters` is the agreed a=fmtp text, and never NULL. */
    void *(*open)(uint32_t role, const char *parameters);
    void (*close)(void *instance);

    /* These code exactly one frame. They return 0, or an error code that the app is shown. */
    int32_t (*encode)(void *instance, const int16_t *speech, uint8_t *frame);
    int32_t (*decode)(void *instance, const uint8_t *frame, int16_t *speech);

    /* Makes up the speech of one lost frame. If NULL, the terminal repeats the last pitch period. */
    int32_t (*conceal)(void *instance, int16_t *speech);
} epoc_vocoder;

/* Returns the vocoder's description, or NULL if it cannot work here, as with no licence or no chip.
 * It may be called more than once. The library is never unloaded. */
#ifdef __GNUC__
__attribute__((visibility("default")))
#endif
const epoc_vocoder *epoc_vocoder_entry(void);

#ifdef __cplusplus
}
#endif

#endif
