// A terminal whose file names a B-TrunC location server, which is Prosody.
#include <glob.h>
#include <stdio.h>

#include "rig.h"

#define LOCATOR_GETS(text) EVENTUALLY(log_has("prosody.log", text))

static bool has_thread(const char *name) {
    glob_t threads;
    char line[32];
    bool found = false;
    CHECK(glob("/proc/self/task/*/comm", 0, NULL, &threads) == 0);
    for (size_t at = 0; at < threads.gl_pathc; at++) {
        FILE *file = fopen(threads.gl_pathv[at], "r");
        if (!file) continue;
        found |= fgets(line, sizeof line, file) && strstr(line, name);
        fclose(file);
    }
    globfree(&threads);
    return found;
}

void test_btrunc_reports(void) {
    handset alpha;
    prepare(&alpha, "32820200");
    switch_on(&alpha);
    EXPECT(&alpha, "'event':'bearer'");
    LOCATOR_GETS("push acknowledged");

    REFUSED(epoc_terminal_set_cell(alpha.terminal, "460", 1), EPOC_ERROR_POSITION, "plmn");
    REFUSED(epoc_terminal_set_cell(alpha.terminal, "46001", INT32_MAX), EPOC_ERROR_POSITION, "eci");
    OK(epoc_terminal_set_cell(alpha.terminal, "46001", 257));
    epoc_position fix = {.size = sizeof fix, .lat = 39.9, .lon = 116.4, .has_speed = true, .speed = 1.5};
    OK(epoc_terminal_set_position(alpha.terminal, &fix));
    LOCATOR_GETS(": 0;0;GPS;116.400000;39.900000;null;");
    LOCATOR_GETS(";64F01000000101 with null;1.5");
    OK(epoc_terminal_set_cell(alpha.terminal, NULL, 0));
    LOCATOR_GETS(";null with null;1.5");

    OK(epoc_terminal_call(alpha.terminal, NULL, EPOC_CALL_KIND_EMERGENCY));
    LOCATOR_GETS(": 1;0;GPS;");
    CHECK(has_thread("epoc-xmpp"));
    switch_off(&alpha);
    EVENTUALLY(!has_thread("epoc-xmpp"));
    LOCATOR_GETS(": 2;0;GPS;");
    LOCATOR_GETS("Received </stream:stream>");
}
