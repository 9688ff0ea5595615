// What the tests share. They run in the folder that `epoc sim` has written its files to. scripts/test-c starts it.
#ifndef RIG_H
#define RIG_H

#include <epoc.h>
#include <pthread.h>
#include <stdatomic.h>
#include <string.h>

#define GROUP "32820900"
#define COUNT(array) (sizeof(array) / sizeof *(array))

#define CHECK(holds) ((holds) ? (void)0 : fail(__FILE__, __LINE__, #holds))
#define OK(call) CHECK((call) == EPOC_OK)
#define SAME(text, wanted) CHECK(same(text, wanted))
#define REFUSED(call, code, words) CHECK((call) == (code) && strstr(epoc_last_error(), words))
// Generous, since a test must not depend on how busy the machine is.
#define EVENTUALLY(holds) \
    for (int tries = 0; !(holds); pause_ms(5)) (++tries < 6000 ? (void)0 : fail(__FILE__, __LINE__, #holds))
// Waits for an event whose JSON, with ' for ", contains this. Each event is found only once.
#define EXPECT(handset, json) EVENTUALLY(take_event(handset, json))

_Noreturn void fail(const char *file, int line, const char *what);
bool same(const char *text, const char *wanted);
void pause_ms(int time);

// Gives the simulator's dispatcher a command, in JSON with ' for ".
void dispatch(const char *json);
bool simulator_said(const char *json);
// Whether a line of this file holds the text, with ' for ".
bool log_has(const char *file, const char *text);

// A terminal whose microphone hears a tone, and whose loudspeaker listens for one.
typedef struct {
    const char *number;
    epoc_config *config;
    epoc_host host;
    epoc_terminal *terminal;
    epoc_audio *audio;
    pthread_t sound;
    pthread_mutex_t lock;
    char *events[1024];
    size_t event_count;
    atomic_int tone_ms, requests[5];
    atomic_bool is_on;
} handset;

// Between these two, change `config` and `host` at will.
void prepare(handset *self, const char *number);
void switch_on(handset *self);
void switch_off(handset *self);
bool take_event(handset *self, const char *json);
// Holds the talk key until the listener has heard half a second of the tone.
void talk(handset *talker, handset *listener);

// Fails unless the event's fields say what its JSON does.
void check_against_json(const epoc_event *event);

// A crypto module with the simulator's algorithm (docs/security.md), and a toy cipher.
typedef struct {
    const char *number;
    atomic_int answered, confirmed, tokens, sealed, opened, restored, delay_ms, busy;
    atomic_bool is_erased, is_jammed;
    int32_t sequence;
    uint8_t rand[32];
    size_t rand_length;
} lab_module;
epoc_crypto_module lab_module_table(lab_module *self);

// A storage in memory.
typedef struct {
    struct {
        char name[65];
        uint8_t bytes[8192];
        size_t length;
    } records[16];
    bool is_broken;
} memory_storage;
epoc_storage memory_storage_table(memory_storage *self);

void test_bad_arguments(void);
void test_bad_parts(void);
void test_configuration(void);
void test_call_messages_and_fallback(void);
void test_mcptt(void);
void test_vocoder_and_encryption(void);
void test_storage_keeps_a_stun(void);
void test_a_failing_module(void);
void test_btrunc_reports(void);
void test_radio_calls(void);
void test_radio_services(void);
void test_a_blocked_listener(void);
void test_closing_from_callbacks(void);
void test_closing_waits_for_a_slow_module(void);
void test_log(void);
void test_a_blocked_log_callback(void);
void test_a_hundred_terminals(void);

#endif
