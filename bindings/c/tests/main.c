// With no argument, lists the tests. With one, runs that test.
#include <stdio.h>

#include "rig.h"

#define TEST(name) {#name, test_##name}

static const struct {
    const char *name;
    void (*run)(void);
} TESTS[] = {
    TEST(configuration),
    TEST(bad_parts),
    TEST(bad_arguments),
    TEST(call_messages_and_fallback),
    TEST(mcptt),
    TEST(vocoder_and_encryption),
    TEST(storage_keeps_a_stun),
    TEST(a_failing_module),
    TEST(btrunc_reports),
    TEST(radio_calls),
    TEST(radio_services),
    TEST(a_blocked_listener),
    TEST(closing_from_callbacks),
    TEST(closing_waits_for_a_slow_module),
    TEST(log),
    TEST(a_blocked_log_callback),
    TEST(a_hundred_terminals),
};

// Shows that the leak checker sees the library's memory.
static void leak(void) {
    epoc_config *config;
    for (int at = 0; at < 10; at++) OK(epoc_config_load("32820200.toml", &config));
}

int main(int argc, char **argv) {
    for (size_t at = 0; at < COUNT(TESTS); at++) {
        if (argc < 2) {
            puts(TESTS[at].name);
        } else if (same(argv[1], TESTS[at].name)) {
            TESTS[at].run();
            return 0;
        }
    }
    if (argc < 2) return 0;
    SAME(argv[1], "leak");
    leak();
}
