// Listeners that misbehave, and what closing leaves behind.
#include <dirent.h>
#include <stdio.h>
#include <stdlib.h>

#include "rig.h"

enum { MESSAGES = 20 };

typedef struct {
    epoc_terminal *terminal;
    pthread_t thread;
    atomic_int events, queued, after_the_end;
    atomic_bool may_go_on, has_ended;
    uint64_t last_id;
} observer;

static void start(observer *self, epoc_host host) {
    epoc_config *config;
    host.size = sizeof host;
    host.context = self;
    OK(epoc_config_load("32820208.toml", &config));
    OK(epoc_terminal_start(config, &host, &self->terminal));
    epoc_config_free(config);
}

static size_t outbox_of(const epoc_terminal *terminal) {
    epoc_status *status;
    OK(epoc_terminal_status(terminal, &status));
    size_t outbox = status->outbox;
    epoc_status_free(status);
    return outbox;
}

static void block(void *context, epoc_terminal *terminal, const epoc_event *event) {
    observer *self = context;
    if (self->events++ == 0) self->thread = pthread_self();
    CHECK(pthread_equal(self->thread, pthread_self()));
    EVENTUALLY(self->may_go_on);
    if (event->type != EPOC_EVENT_MESSAGE_QUEUED) return;
    CHECK(self->queued++ == 0 || event->id > self->last_id);
    self->last_id = event->id;
    CHECK(outbox_of(terminal) == 0);
}

void test_a_blocked_listener(void) {
    observer india = {0};
    start(&india, (epoc_host){.on_event = block});
    for (int at = 0; at < MESSAGES; at++) OK(epoc_terminal_send_status(india.terminal, "328100", at, NULL));
    EVENTUALLY(india.events == 1 && outbox_of(india.terminal) == 0);
    india.may_go_on = true;
    epoc_terminal_free(india.terminal);
    CHECK(india.queued == MESSAGES && !pthread_equal(india.thread, pthread_self()));
}

static void close_when_registered(void *context, epoc_terminal *terminal, const epoc_event *event) {
    observer *self = context;
    self->after_the_end += self->has_ended;
    if (event->type != EPOC_EVENT_REGISTERED) return;
    OK(epoc_terminal_close(terminal));
    REFUSED(epoc_terminal_press(terminal), EPOC_ERROR_CLOSED, "closed");
    self->has_ended = true;
}

static void free_when_registered(void *context, epoc_terminal *terminal, const epoc_event *event) {
    observer *self = context;
    CHECK(!self->has_ended);
    if (event->type != EPOC_EVENT_REGISTERED) return;
    epoc_terminal_free(terminal);
    self->has_ended = true;
}

static epoc_result close_from_radio(void *context, const epoc_radio_events *events) {
    observer *self = context;
    (void)events;
    EVENTUALLY(self->may_go_on);
    REFUSED(epoc_terminal_close(self->terminal), EPOC_ERROR_DEADLOCK, "close from the listener");
    self->has_ended = true;
    return EPOC_OK;
}

static epoc_result ignore(void *context, const epoc_radio_command *command) {
    (void)context, (void)command;
    return EPOC_OK;
}

void test_closing_from_callbacks(void) {
    static observer closer, freer, driver;
    start(&closer, (epoc_host){.on_event = close_when_registered});
    EVENTUALLY(closer.has_ended);
    epoc_terminal_free(closer.terminal);
    CHECK(closer.after_the_end > 0);

    start(&freer, (epoc_host){.on_event = free_when_registered});
    EVENTUALLY(freer.has_ended);
    // Or the leak checker would take the handle for one in use.
    freer.terminal = NULL;

    epoc_radio radio = {.size = sizeof radio, .context = &driver, .start = close_from_radio, .command = ignore};
    start(&driver, (epoc_host){.radio = &radio});
    driver.may_go_on = true;
    EVENTUALLY(driver.has_ended);
    epoc_terminal_free(driver.terminal);
}

void test_closing_waits_for_a_slow_module(void) {
    observer india = {0};
    lab_module *slow = calloc(1, sizeof *slow);
    CHECK(slow);
    *slow = (lab_module){.number = "32820208", .delay_ms = 2500};
    epoc_crypto_module module = lab_module_table(slow);
    start(&india, (epoc_host){.crypto_module = &module});
    EVENTUALLY(slow->busy);
    slow->delay_ms = 0;
    epoc_terminal_free(india.terminal);
    CHECK(!slow->busy && slow->answered > 0);
    free(slow);
}

static void note(void *context, epoc_log_level level, const char *line) {
    CHECK(!strchr(line, '\n') && !strstr(line, "secret"));
    REFUSED(epoc_set_log(level, NULL, NULL), EPOC_ERROR_DEADLOCK, "log callback");
    if (!strstr(line, "position report")) return;
    CHECK(level == EPOC_LOG_DEBUG && strstr(line, " sent=true"));
    ++*(atomic_int *)context;
}

// A position report is logged for debugging.
static int lines_up_to(epoc_log_level level, const char *number, const char *pull, const char *report) {
    atomic_int lines = 0;
    handset india;
    OK(epoc_set_log(level, note, &lines));
    prepare(&india, number);
    switch_on(&india);
    EXPECT(&india, "'directory_updated'");
    OK(epoc_terminal_set_position(india.terminal, &(epoc_position){.size = sizeof(epoc_position), .lat = 1}));
    dispatch(pull);
    EVENTUALLY(simulator_said(report));
    switch_off(&india);
    OK(epoc_set_log(0, NULL, NULL));
    return lines;
}

#define LINES_UP_TO(level, number) \
    lines_up_to(level, number, "{'cmd':'pull_position','user':'" number "'}", "'position','user':'" number "'")

void test_log(void) {
    CHECK(LINES_UP_TO(EPOC_LOG_INFO, "32820207") == 0);
    CHECK(LINES_UP_TO(EPOC_LOG_TRACE, "32820208") > 0);
}

typedef struct {
    atomic_int begun, ended, reports;
    atomic_bool may_return;
} log_reader;

static void block_in_log(void *context, epoc_log_level level, const char *line) {
    log_reader *self = context;
    (void)level;
    CHECK(self->begun++ == self->ended);
    EVENTUALLY(self->may_return);
    // Slow enough that lines still wait when the terminal closes.
    pause_ms(20);
    self->reports += strstr(line, "position report") != NULL;
    self->ended++;
}

void test_a_blocked_log_callback(void) {
    log_reader reader = {0};
    handset india;
    OK(epoc_set_log(EPOC_LOG_TRACE, block_in_log, &reader));
    prepare(&india, "32820208");
    switch_on(&india);
    EVENTUALLY(reader.begun == 1);

    // The engine logs under its lock. It still registers, takes commands and reports its position.
    EXPECT(&india, "'directory_updated'");
    OK(epoc_terminal_set_position(india.terminal, &(epoc_position){.size = sizeof(epoc_position), .lat = 1}));
    dispatch("{'cmd':'pull_position','user':'32820208'}");
    EVENTUALLY(simulator_said("'position','user':'32820208'"));
    CHECK(reader.ended == 0);

    // Closing delivers the lines that wait.
    reader.may_return = true;
    switch_off(&india);
    int lines = reader.ended;
    CHECK(reader.reports > 0 && reader.begun == lines);
    OK(epoc_set_log(0, NULL, NULL));
    CHECK(reader.begun == lines);
}

static int entries_in(const char *path) {
    int count = 0;
    DIR *folder = opendir(path);
    CHECK(folder);
    while (readdir(folder)) count++;
    closedir(folder);
    return count;
}

// Each test has a process to itself, so the first counts are those of a program that has done nothing.
void test_a_hundred_terminals(void) {
    int threads = entries_in("/proc/self/task"), descriptors = entries_in("/proc/self/fd");
    atomic_int lines = 0;
    // Closing ends the log's thread too.
    OK(epoc_set_log(EPOC_LOG_TRACE, note, &lines));
    for (int round = 0; round < 100; round++) {
        handset juliett;
        lab_module its_module = {.number = "32820209"};
        epoc_crypto_module module = lab_module_table(&its_module);
        prepare(&juliett, its_module.number);
        juliett.host.crypto_module = &module;
        switch_on(&juliett);
        // Half are closed while they are still starting.
        if (round % 2) EXPECT(&juliett, "'registered','bearer':'cellular'");
        switch_off(&juliett);
    }
    // The kernel lists a thread for a moment after it has been joined.
    pause_ms(200);
    CHECK(entries_in("/proc/self/task") == threads);
    CHECK(entries_in("/proc/self/fd") == descriptors);
}
