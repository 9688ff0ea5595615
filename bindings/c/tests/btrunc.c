// A terminal whose file names a B-TrunC location server, which is Prosody.
#include "rig.h"

#define LOCATOR_GETS(text) EVENTUALLY(log_has("prosody.log", text))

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
    switch_off(&alpha);
    LOCATOR_GETS(": 2;0;GPS;");
    LOCATOR_GETS("Received </stream:stream>");
}
