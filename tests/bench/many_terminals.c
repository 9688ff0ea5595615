// Runs a terminal for each configuration file given, until its input ends.
// It prints a line whenever a terminal receives its groups.

#include <epoc.h>
#include <stdio.h>

static void on_event(void *context, epoc_terminal *terminal, const epoc_event *event) {
    (void)context, (void)terminal;
    if (event->type != EPOC_EVENT_GROUPS) return;
    puts("groups");
    fflush(stdout);
}

int main(int argc, char **argv) {
    epoc_host host = {.size = sizeof host, .on_event = on_event};
    for (int file = 1; file < argc; file++) {
        epoc_config *config;
        epoc_terminal *terminal;
        if (epoc_config_load(argv[file], &config) || epoc_config_set(config, "radio.link", "") ||
            epoc_config_set(config, "audio.input", "none") || epoc_config_set(config, "audio.output", "none") ||
            epoc_terminal_start(config, &host, &terminal)) {
            fprintf(stderr, "%s\n", epoc_last_error());
            return 1;
        }
        epoc_config_free(config);
    }
    while (getchar() != EOF) continue;
}
