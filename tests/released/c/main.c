// An app written against release 0.1.0 of the C library, with that release's headers.
// It must build and pass unchanged. It waits for what it needs and ignores everything else, so later
// releases may add to the API.
#include <stdio.h>

#include "support.h"

static atomic_int log_lines;

static void count_line(void *context, epoc_log_level level, const char *line) {
    CHECK(context == &log_lines && level >= EPOC_LOG_ERROR && line);
    log_lines++;
}

static void configuration(void) {
    static const char *const files[] = {"every-key.toml", "key-file.toml", "key-env.toml"};
    epoc_config *config;
    for (size_t at = 0; at < COUNT(files); at++) {
        OK(epoc_config_load(files[at], &config));
        epoc_config_free(config);
    }
    CHECK(epoc_config_parse("[account]\nnumbr = 1\n", &config) == EPOC_ERROR_CONFIG && !config);
    CHECK(strstr(epoc_last_error(), "numbr"));
    OK(epoc_config_parse("[account]\nnumber = \"32820200\"\n[radio]\nmode = \"radio_only\"\n", &config));
    OK(epoc_config_set(config, "audio.codecs", "amr, pcma"));
    CHECK(epoc_config_set(config, "audio.volume", "loud") == EPOC_ERROR_CONFIG);
    CHECK(epoc_config_set(config, NULL, "") == EPOC_ERROR_ARGUMENT);
    epoc_config_free(config);
    CHECK(*epoc_version() && *epoc_cause_text(28) && !*epoc_cause_text(EPOC_ABSENT));
}

static void run(const char *name, void (*test)(void)) {
    test();
    printf("ok      released C: %s\n", name);
    fflush(stdout);
}

int main(void) {
    OK(epoc_set_log(EPOC_LOG_TRACE, count_line, &log_lines));
    run("configuration", configuration);
    run("group call", group_call);
    run("encrypted call", encrypted_call);
    run("wrong password", wrong_password);
    run("own radio", own_radio);
    OK(epoc_set_log(EPOC_LOG_INFO, NULL, NULL));
    CHECK(log_lines > 0);
    return 0;
}
