#include "support.h"

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { RATE = 8000, FRAME = 160 };

void fail(const char *file, int line, const char *what) {
    fprintf(stderr, "%s:%d: FAILED: %s\n  last error: %s\n", file, line, what, epoc_last_error());
    _Exit(1);
}

bool same(const char *text, const char *wanted) { return text && strcmp(text, wanted) == 0; }

bool same_bytes(epoc_bytes bytes, const char *wanted) {
    return bytes.length == strlen(wanted) && memcmp(bytes.data, wanted, bytes.length) == 0;
}

void pause_ms(int time) { nanosleep(&(struct timespec){time / 1000, time % 1000 * 1000000L}, NULL); }

void dispatch(const char *action) {
    FILE *actions = fopen("actions", "w");
    CHECK(actions);
    fprintf(actions, "%s\n", action);
    CHECK(fclose(actions) == 0);
}

// Points `text` at a copy that lasts as long as the event. Long texts are cut.
static void keep_text(kept_event *kept, const char **text) {
    if (!*text) return;
    char *copy = kept->texts + kept->texts_used;
    snprintf(copy, 256, "%s", *text);
    kept->texts_used += strlen(copy) + 1;
    *text = copy;
}

static void keep_event(void *context, epoc_terminal *terminal, const epoc_event *event) {
    handset *self = context;
    kept_event *kept = calloc(1, sizeof *kept);
    CHECK(kept && terminal && event->size >= sizeof *event && self->event_count < COUNT(self->events));
    CHECK(strstr(event->json, "\"event\":"));
    epoc_event *e = &kept->event;
    *e = *event;
    if (e->statistics) kept->statistics = *e->statistics;
    if (e->group_count > 0) kept->last_group = *e->groups[e->group_count - 1];
    if (e->talker_count > 0) kept->talker = *e->talkers[0];
    if (kept->talker.position) kept->talker_position = *kept->talker.position;
    const char **texts[] = {
        &e->number, &e->name, &e->group, &e->caller, &e->from, &e->to, &e->text, &e->meaning, &e->detail, &e->message,
        &kept->last_group.number, &kept->last_group.name, &kept->talker.number, &kept->talker.name, &kept->talker.alias,
    };
    for (size_t at = 0; at < COUNT(texts); at++) keep_text(kept, texts[at]);
    self->events[self->event_count] = kept;
    self->event_count++;
}

static epoc_result count_request(void *context, epoc_audio_request request) {
    handset *self = context;
    if (request >= EPOC_AUDIO_REQUEST_START_CAPTURE && request <= EPOC_AUDIO_REQUEST_STOP_PLAYBACK) {
        self->requests[request]++;
    }
    return EPOC_OK;
}

static void *move_sound(void *context) {
    handset *self = context;
    int16_t tone[FRAME], played[FRAME];
    struct timespec due;
    for (int at = 0; at < FRAME; at++) tone[at] = at % 16 < 8 ? 8000 : -8000;
    clock_gettime(CLOCK_MONOTONIC, &due);
    while (self->is_running) {
        size_t taken, given;
        bool is_loud = false;
        OK(epoc_audio_push(self->audio, tone, FRAME, &taken));
        OK(epoc_audio_pull(self->audio, played, FRAME, &given));
        CHECK(taken <= FRAME && given <= FRAME);
        for (int at = 0; at < FRAME; at++) is_loud |= played[at] > 2000;
        self->loud_frames += is_loud;
        due.tv_nsec += 20000000L;
        due.tv_sec += due.tv_nsec / 1000000000L;
        due.tv_nsec %= 1000000000L;
        clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &due, NULL);
    }
    return NULL;
}

handset *new_handset(epoc_config *config) {
    handset *self = calloc(1, sizeof *self);
    CHECK(self);
    self->config = config;
    OK(epoc_config_set(config, "audio.input", "default"));
    OK(epoc_config_set(config, "audio.output", "default"));
    OK(epoc_config_set(config, "audio.tones", "false"));
    OK(epoc_config_set(config, "audio.processing", "false"));
    OK(epoc_audio_new(RATE, count_request, self, &self->audio));
    self->host = (epoc_host){.size = sizeof self->host, .on_event = keep_event, .context = self, .audio = self->audio};
    return self;
}

void start(handset *self) {
    // On the stack, so that a sanitiser sees a library that reads past the released size.
    epoc_host host = self->host;
    OK(epoc_terminal_start(self->config, &host, &self->terminal));
    self->is_running = true;
    CHECK(pthread_create(&self->sound, NULL, move_sound, self) == 0);
}

void free_handset(handset *self) {
    epoc_terminal_free(self->terminal);
    if (atomic_exchange(&self->is_running, false)) pthread_join(self->sound, NULL);
    epoc_audio_free(self->audio);
    epoc_config_free(self->config);
    for (size_t at = 0; at < self->event_count; at++) free(self->events[at]);
    free(self);
}

epoc_status *status_of(const handset *self) {
    epoc_status *status;
    OK(epoc_terminal_status(self->terminal, &status));
    CHECK(status->size >= sizeof *status);
    return status;
}
