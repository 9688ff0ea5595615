// A bad argument is refused with an error that names it, and nothing crashes.
#include <math.h>

#include "rig.h"

#define BAD(call, words) REFUSED(call, EPOC_ERROR_ARGUMENT, words)

void test_configuration(void) {
    epoc_config *config = (epoc_config *)&config;
    REFUSED(epoc_config_load("missing.toml", &config), EPOC_ERROR_CONFIG, "missing.toml");
    CHECK(!config);
    REFUSED(epoc_config_parse("[account]\npasword = 1", &config), EPOC_ERROR_CONFIG, "line 2: account.pasword");
    BAD(epoc_config_parse("\xD5\xC5", &config), "`text` is not UTF-8");
    BAD(epoc_config_new(NULL, "127.0.0.1", &config), "`number` is NULL");
    BAD(epoc_config_new("32820200", "127.0.0.1", NULL), "`config` is NULL");
    OK(epoc_config_parse("[account]\nnumber = 32820200\n[radio]\nmode = \"radio_only\"", &config));
    epoc_config_free(config);

    OK(epoc_config_new("32820200", "", &config));
    REFUSED(epoc_config_set(config, "audio.tones", "perhaps"), EPOC_ERROR_CONFIG, "audio.tones");
    BAD(epoc_config_set(config, "audio.tones", NULL), "`value` is NULL");
    OK(epoc_config_set(config, "audio.codecs", "amr, pcma"));
    epoc_terminal *terminal;
    REFUSED(epoc_terminal_start(config, NULL, &terminal), EPOC_ERROR_CONFIG, "server.address");
    epoc_config_free(config);
    CHECK(strchr(epoc_version(), '.'));
}

void test_bad_parts(void) {
    epoc_config *config;
    epoc_terminal *terminal, *second;
    OK(epoc_config_load("32820207.toml", &config));
    BAD(epoc_terminal_start(NULL, NULL, &terminal), "`config` is NULL");
    BAD(epoc_terminal_start(config, NULL, NULL), "`terminal` is NULL");
#define START(...) epoc_terminal_start(config, &(epoc_host){.size = sizeof(epoc_host), __VA_ARGS__}, &terminal)
    // Only its first field may be read.
    _Alignas(epoc_host) uint32_t stub = sizeof stub;
    BAD(epoc_terminal_start(config, (const void *)&stub, &terminal), "`host` has size 4");
    BAD(START(.radio = &(epoc_radio){0}), "`radio` has size 0");
    BAD(START(.radio = &(epoc_radio){.size = sizeof(epoc_radio)}), "`radio.start` is NULL");
    BAD(START(.storage = &(epoc_storage){.size = sizeof(epoc_storage)}), "`storage.load` is NULL");
    epoc_crypto_module module = lab_module_table(NULL);
    module.open = NULL;
    BAD(START(.crypto_module = &module), "`crypto_module.open` is NULL");
    BAD(START(.vocoder_count = 1), "`vocoders` is NULL");
    const epoc_vocoder old = {.size = 8, .version = EPOC_VOCODER_VERSION}, *const vocoders[] = {&old};
    BAD(START(.vocoders = vocoders, .vocoder_count = 1), "sizeof(epoc_vocoder)");
    CHECK(!terminal);

    // A program built with a later header runs, unless it uses what this library lacks.
    struct {
        epoc_host host;
        void *added;
    } later = {.host.size = sizeof later, .added = &later};
    BAD(epoc_terminal_start(config, &later.host, &terminal), "upgrade");
    memset(&later.added, 0, sizeof later.added);
    OK(epoc_terminal_start(config, &later.host, &terminal));
    REFUSED(epoc_terminal_start(config, NULL, &second), EPOC_ERROR_IN_USE, "another terminal");
    epoc_terminal_free(terminal);
    epoc_config_free(config);
}

static void refuses_a_null_handle(void) {
    epoc_result (*const plain[])(const epoc_terminal *) = {
        epoc_terminal_press, epoc_terminal_release,  epoc_terminal_hang_up,
        epoc_terminal_leave, epoc_terminal_register, epoc_terminal_close,
        epoc_terminal_send_again,
    };
    for (size_t at = 0; at < COUNT(plain); at++) BAD(plain[at](NULL), "`terminal` is NULL");
    epoc_status *status;
    BAD(epoc_terminal_status(NULL, &status), "`terminal` is NULL");
    BAD(epoc_audio_push(NULL, NULL, 0, NULL), "`audio` is NULL");
    BAD(epoc_buffer_append(NULL, "", 0), "`buffer` is NULL");
    BAD(epoc_radio_events_send(NULL, NULL), "`events` is NULL");
    epoc_terminal_free(NULL), epoc_config_free(NULL), epoc_audio_free(NULL);
    epoc_status_free(status), epoc_directory_free(NULL);
}

void test_bad_arguments(void) {
    refuses_a_null_handle();
    handset hotel;
    prepare(&hotel, "32820207");
    switch_on(&hotel);
    EXPECT(&hotel, "'event':'bearer'");
    epoc_terminal *terminal = hotel.terminal, *second;
    char novel[400] = {0};
    memset(novel, 'a', sizeof novel - 1);

    BAD(epoc_terminal_send_text(terminal, GROUP, "ok\xFF", NULL), "`text` is not UTF-8 at byte 2");
    BAD(epoc_terminal_send_text(terminal, NULL, "hello", NULL), "`to` is NULL");
    REFUSED(epoc_terminal_send_text(terminal, "Bravo", "hello", NULL), EPOC_ERROR_NUMBER, "Bravo");
    REFUSED(epoc_terminal_send_text(terminal, GROUP, "", NULL), EPOC_ERROR_EMPTY_TEXT, "empty");
    REFUSED(epoc_terminal_send_text(terminal, GROUP, novel, NULL), EPOC_ERROR_TEXT_TOO_LONG, "399");
    BAD(epoc_terminal_send_status(terminal, GROUP, 65536, NULL), "`code` is 65536");
    BAD(epoc_terminal_call(terminal, NULL, 0), "`kind` is 0");
    REFUSED(epoc_terminal_call(terminal, NULL, EPOC_CALL_KIND_AMBIENT), EPOC_ERROR_AMBIENT, "dispatcher");
    BAD(epoc_terminal_set_network(terminal, -7), "`network` is -7");
    BAD(epoc_terminal_set_bearer_mode(terminal, 5), "`mode` is 5");
    REFUSED(epoc_terminal_set_volume(terminal, NAN), EPOC_ERROR_VOLUME, "0 to 4");
    REFUSED(epoc_terminal_hang_up(terminal), EPOC_ERROR_NO_CALL, "no call");
    REFUSED(epoc_terminal_send_again(terminal), EPOC_ERROR_NO_BURST, "no burst");
    BAD(epoc_terminal_directory(terminal, NULL), "`directory` is NULL");
    BAD(epoc_set_log(0, (epoc_log_callback)(void (*)(void))refuses_a_null_handle, NULL), "`level` is 0");
    SAME(epoc_cause_text(EPOC_ABSENT), "");

    epoc_position fix = {.size = sizeof fix - 1};
    BAD(epoc_terminal_set_position(terminal, &fix), "`position` has size");
    fix = (epoc_position){.size = sizeof fix, .lat = 91};
    REFUSED(epoc_terminal_set_position(terminal, &fix), EPOC_ERROR_POSITION, "lat");
    fix = (epoc_position){.size = sizeof fix, .time_ms = UINT64_MAX};
    REFUSED(epoc_terminal_set_position(terminal, &fix), EPOC_ERROR_POSITION, "time_ms");

    epoc_audio *audio;
    BAD(epoc_audio_new(100, NULL, NULL, &audio), "100 Hz");
    BAD(epoc_audio_pull(hotel.audio, NULL, 160, NULL), "`samples` is NULL");
    BAD(epoc_audio_push(hotel.audio, &(int16_t){0}, SIZE_MAX, NULL), "limit");
    BAD(epoc_terminal_start(hotel.config, &hotel.host, &second), "`audio` has served");

    int64_t sleep_ms = EPOC_ABSENT;
    OK(epoc_terminal_wake(terminal, &sleep_ms));
    CHECK(sleep_ms >= 0);
    OK(epoc_terminal_set_audio_active(terminal, true));
    OK(epoc_terminal_close(terminal));
    OK(epoc_terminal_close(terminal));
    REFUSED(epoc_terminal_press(terminal), EPOC_ERROR_CLOSED, "closed");
    switch_off(&hotel);
}
