// Waiting, the simulator's dispatcher, a terminal with sound, and the app's own parts.
#ifndef SUPPORT_H
#define SUPPORT_H

#include <pthread.h>
#include <stdatomic.h>
#include <string.h>

#include "epoc.h"

#define ALPHA "32820200"
#define BRAVO "32820201"
#define CHARLIE "32820202"
#define DELTA "32820203"
#define TEAM "32820900"
#define DISPATCHER "328100"

#define COUNT(array) (sizeof(array) / sizeof *(array))
#define BYTES(text) ((epoc_bytes){(const uint8_t *)(text), strlen(text)})
#define CHECK(holds) ((holds) ? (void)0 : fail(__FILE__, __LINE__, #holds))
#define OK(call) CHECK((call) == EPOC_OK)
// Only a failing run waits the whole 90 s.
#define EVENTUALLY(holds)                                                                               \
    for (int tries = 0; !(holds); pause_ms(5)) (++tries < 18000 ? (void)0 : fail(__FILE__, __LINE__, #holds))
// Waits for an event `e` of this type for which the condition holds. Events are taken in any order, each once.
#define TAKE(self, what, holds)                                                                         \
    for (int tries = 0, found = 0; !found; pause_ms(5)) {                                               \
        if (++tries == 18000) fail(__FILE__, __LINE__, #what ": " #holds);                              \
        for (size_t at = 0; at < (self)->event_count && !found; at++) {                                 \
            kept_event *kept = (self)->events[at];                                                      \
            const epoc_event *e = &kept->event;                                                         \
            if (!kept->is_taken && e->type == EPOC_EVENT_##what && (holds)) found = kept->is_taken = 1; \
        }                                                                                               \
    }

_Noreturn void fail(const char *file, int line, const char *what);
bool same(const char *text, const char *wanted);
bool same_bytes(epoc_bytes bytes, const char *wanted);
void pause_ms(int time);
// Gives the simulator an action, in JSON.
void dispatch(const char *action);

// A copy of an event. Of its lists, only the last group and the first talker are kept.
typedef struct {
    epoc_event event;
    epoc_burst_statistics statistics;
    epoc_entry last_group;
    epoc_talker talker;
    epoc_position talker_position;
    bool is_taken;
    char texts[4096];
    size_t texts_used;
} kept_event;

// A terminal whose microphone hears a tone, and whose loudspeaker counts loud frames.
typedef struct {
    epoc_config *config;
    epoc_host host;
    epoc_terminal *terminal;
    epoc_audio *audio;
    pthread_t sound;
    kept_event *events[4096];
    atomic_size_t event_count;
    atomic_int loud_frames, requests[EPOC_AUDIO_REQUEST_STOP_PLAYBACK + 1];
    atomic_bool is_running;
} handset;

// Takes over `config`. Between this and `start`, `config` and `host` may be changed.
handset *new_handset(epoc_config *config);
void start(handset *self);
void free_handset(handset *self);
// The caller frees it.
epoc_status *status_of(const handset *self);

// A crypto module with fixed codes, whose cipher inverts each bit.
typedef struct {
    atomic_int opened, restored, erased;
} card;
epoc_crypto_module card_module(card *self);

// A storage in memory.
typedef struct {
    struct {
        char name[65];
        uint8_t *bytes;
        size_t length;
    } records[256];
} memory_storage;
epoc_storage storage_of(memory_storage *self);
void clear_storage(memory_storage *self);

void group_call(void);
void encrypted_call(void);
void wrong_password(void);
void own_radio(void);

#endif
