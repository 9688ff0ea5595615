#include <epoc.h>
#include <stdio.h>

static void show(void *context, epoc_terminal *terminal, const epoc_event *event) {
    (void)context, (void)terminal;
    puts(event->json);
    fflush(stdout);
}

int main(int argc, char **argv) {
    epoc_config *config;
    epoc_terminal *terminal = NULL;
    epoc_host host = {.size = sizeof host, .on_event = show};
    epoc_result failed = epoc_config_load(argc > 1 ? argv[1] : "epoc.toml", &config);
    if (failed || epoc_terminal_start(config, &host, &terminal)) fprintf(stderr, "%s\n", epoc_last_error());
    epoc_config_free(config);
    if (!terminal) return 1;

    // Enter presses the talk key, Enter again releases it, and Ctrl-D quits.
    for (int key, down = 0; (key = getchar()) != EOF;) {
        if (key != '\n') continue;
        failed = down ? epoc_terminal_release(terminal) : epoc_terminal_press(terminal);
        if (failed) fprintf(stderr, "%s\n", epoc_last_error());
        down = !down && !failed;
    }
    epoc_terminal_free(terminal);
}
