#include "rig.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

// Not 8000 Hz, so that the terminal has to resample.
enum { RATE = 16000, BLOCK_MS = 20, BLOCK = RATE / 1000 * BLOCK_MS, TONE_HZ = 700, MAX_JSON = 512 };

void fail(const char *file, int line, const char *what) {
    fprintf(stderr, "%s:%d: FAILED: %s\n  last error: %s\n", file, line, what, epoc_last_error());
    _Exit(1);
}

bool same(const char *text, const char *wanted) { return text && strcmp(text, wanted) == 0; }

void pause_ms(int time) { nanosleep(&(struct timespec){time / 1000, time % 1000 * 1000000L}, NULL); }

static const char *quoted(const char *json, char out[MAX_JSON]) {
    CHECK(snprintf(out, MAX_JSON, "%s", json) < MAX_JSON);
    for (char *at = out; (at = strchr(at, '\''));) *at = '"';
    return out;
}

void dispatch(const char *json) {
    FILE *actions = fopen("actions", "w");
    CHECK(actions);
    fprintf(actions, "%s\n", quoted(json, (char[MAX_JSON]){0}));
    CHECK(fclose(actions) == 0);
}

bool simulator_said(const char *json) { return log_has("simulator.log", json); }

bool log_has(const char *file, const char *text) {
    char line[4096], wanted[MAX_JSON];
    bool found = false;
    quoted(text, wanted);
    FILE *log = fopen(file, "r");
    CHECK(log);
    while (!found && fgets(line, sizeof line, log)) found = strstr(line, wanted);
    fclose(log);
    return found;
}

static void record(void *context, epoc_terminal *terminal, const epoc_event *event) {
    handset *self = context;
    CHECK(terminal == self->terminal);
    fprintf(stderr, "%s %s\n", self->number, event->json);
    check_against_json(event);
    pthread_mutex_lock(&self->lock);
    CHECK(self->event_count < COUNT(self->events));
    self->events[self->event_count++] = strdup(event->json);
    pthread_mutex_unlock(&self->lock);
}

bool take_event(handset *self, const char *json) {
    char wanted[MAX_JSON];
    bool found = false;
    quoted(json, wanted);
    pthread_mutex_lock(&self->lock);
    for (size_t at = 0; at < self->event_count && !found; at++) {
        found = strstr(self->events[at], wanted);
        if (found) self->events[at][0] = 0;
    }
    pthread_mutex_unlock(&self->lock);
    return found;
}

static epoc_result count_request(void *context, epoc_audio_request request) {
    handset *self = context;
    CHECK(request > 0 && request < (int)COUNT(self->requests));
    self->requests[request]++;
    return EPOC_OK;
}

static double phase(int at) { return 2 * M_PI * TONE_HZ * at / RATE; }

// Whether it is loud, and most of its energy lies at the tone's frequency.
static bool is_tone(const int16_t *block) {
    double sine = 0, cosine = 0, energy = 0;
    for (int at = 0; at < BLOCK; at++) {
        sine += block[at] * sin(phase(at));
        cosine += block[at] * cos(phase(at));
        energy += (double)block[at] * block[at];
    }
    return energy > BLOCK * 1e6 && 2 * (sine * sine + cosine * cosine) / BLOCK > 0.8 * energy;
}

static void *sound_device(void *context) {
    handset *self = context;
    int16_t tone[BLOCK], played[BLOCK];
    struct timespec next;
    for (int at = 0; at < BLOCK; at++) tone[at] = (int16_t)(8000 * sin(phase(at)));
    clock_gettime(CLOCK_MONOTONIC, &next);
    while (self->is_on) {
        size_t given;
        OK(epoc_audio_push(self->audio, tone, BLOCK, NULL));
        OK(epoc_audio_pull(self->audio, played, BLOCK, &given));
        if (given > 0 && is_tone(played)) self->tone_ms += BLOCK_MS;
        next.tv_nsec += BLOCK_MS * 1000000L;
        next.tv_sec += next.tv_nsec / 1000000000L;
        next.tv_nsec %= 1000000000L;
        clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &next, NULL);
    }
    return NULL;
}

void prepare(handset *self, const char *number) {
    static const char *const settings[][2] = {
        {"audio.input", "default"}, {"audio.output", "default"},
        {"audio.tones", "false"},   {"audio.processing", "false"},
    };
    char file[64];
    snprintf(file, sizeof file, "%s.toml", number);
    *self = (handset){.number = number, .lock = PTHREAD_MUTEX_INITIALIZER};
    OK(epoc_config_load(file, &self->config));
    for (size_t at = 0; at < COUNT(settings); at++) OK(epoc_config_set(self->config, settings[at][0], settings[at][1]));
    OK(epoc_audio_new(RATE, count_request, self, &self->audio));
    self->host = (epoc_host){.size = sizeof self->host, .on_event = record, .context = self, .audio = self->audio};
}

void switch_on(handset *self) {
    OK(epoc_terminal_start(self->config, &self->host, &self->terminal));
    self->is_on = true;
    CHECK(pthread_create(&self->sound, NULL, sound_device, self) == 0);
}

void switch_off(handset *self) {
    epoc_terminal_free(self->terminal);
    CHECK(self->requests[EPOC_AUDIO_REQUEST_START_CAPTURE] == self->requests[EPOC_AUDIO_REQUEST_STOP_CAPTURE]);
    CHECK(self->requests[EPOC_AUDIO_REQUEST_START_PLAYBACK] == self->requests[EPOC_AUDIO_REQUEST_STOP_PLAYBACK]);
    if (atomic_exchange(&self->is_on, false)) pthread_join(self->sound, NULL);
    epoc_audio_free(self->audio);
    epoc_config_free(self->config);
    for (size_t at = 0; at < self->event_count; at++) free(self->events[at]);
}

void talk(handset *talker, handset *listener) {
    float microphone = 0, speaker = 0;
    listener->tone_ms = 0;
    OK(epoc_terminal_press(talker->terminal));
    EXPECT(talker, "'state':'granted'");
    EVENTUALLY(listener->tone_ms >= 500);
    EVENTUALLY(epoc_terminal_levels(talker->terminal, &microphone, NULL) == EPOC_OK && microphone > 0.1f);
    EVENTUALLY(epoc_terminal_levels(listener->terminal, NULL, &speaker) == EPOC_OK && speaker > 0.1f);
    OK(epoc_terminal_release(talker->terminal));
    EXPECT(listener, "'event':'heard'");
    CHECK(talker->requests[EPOC_AUDIO_REQUEST_START_CAPTURE] > 0);
    CHECK(listener->requests[EPOC_AUDIO_REQUEST_START_PLAYBACK] > 0);
}
