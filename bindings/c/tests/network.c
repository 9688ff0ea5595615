// Terminals with parts written in C, against the simulator.
#include "rig.h"

static void switch_on_with(handset *self, lab_module *its_module) {
    epoc_crypto_module module = lab_module_table(its_module);
    its_module->number = self->number;
    // The built-in module could not register with this key, so a registration proves that the C module was used.
    OK(epoc_config_set(self->config, "security.key", "ffffffffffffffffffffffffffffffff"));
    OK(epoc_config_set(self->config, "security.require_mutual", "true"));
    self->host.crypto_module = &module;
    switch_on(self);
    self->host.crypto_module = NULL;
}

static void await_both_bearers(handset *self) {
    EXPECT(self, "'registered','bearer':'cellular','auth':'mutual'");
    EXPECT(self, "'registered','bearer':'radio','auth':'mutual'");
    EXPECT(self, "'event':'bearer','bearer':'cellular'");
}

static void check_status_and_directory(handset *alpha) {
    epoc_status *status;
    OK(epoc_terminal_status(alpha->terminal, &status));
    SAME(status->number, "32820200");
    SAME(status->name, "Alpha");
    SAME(status->group, GROUP);
    CHECK(status->bearer == EPOC_BEARER_CELLULAR && status->mode == EPOC_BEARER_MODE_PREFER_CELLULAR);
    CHECK(status->cellular == EPOC_AUTH_MUTUAL && status->radio == EPOC_AUTH_MUTUAL);
    CHECK(status->has_radio_signal && status->radio_signal == -70);
    CHECK(status->control == EPOC_CONTROL_STATE_ACTIVE && !status->call && !status->microphone_open);
    epoc_status_free(status);

    epoc_directory *directory;
    EXPECT(alpha, "'directory_updated'");
    OK(epoc_terminal_directory(alpha->terminal, &directory));
    CHECK(directory->group_count == 2 && directory->contact_count > 1 && directory->status_count == 3);
    SAME(directory->groups[1]->number, "32820901");
    bool knows_bravo = false;
    for (size_t at = 0; at < directory->contact_count; at++) {
        knows_bravo |= same(directory->contacts[at]->number, "32820201") && same(directory->contacts[at]->name, "Bravo");
    }
    CHECK(knows_bravo && directory->statuses[0]->code == 1 && *directory->statuses[0]->text);
    epoc_directory_free(directory);
}

static void exchange_messages(handset *alpha, handset *bravo) {
    uint64_t first, second;
    OK(epoc_terminal_send_text(alpha->terminal, bravo->number, "三号门 🚒", &first));
    EXPECT(bravo, "'from':'32820200','text':'三号门 🚒'");
    EXPECT(alpha, "'message_sent'");
    OK(epoc_terminal_send_status(bravo->terminal, alpha->number, 1, NULL));
    EXPECT(alpha, "'from':'32820201','code':1,'meaning'");
    OK(epoc_terminal_send_text(alpha->terminal, "32820299", "anyone?", &second));
    EXPECT(alpha, "'to':'32820299','status':404");
    CHECK(second != first);
}

void test_call_messages_and_fallback(void) {
    handset alpha, bravo;
    lab_module alphas = {0}, bravos = {0};
    prepare(&alpha, "32820200");
    prepare(&bravo, "32820201");
    switch_on_with(&alpha, &alphas);
    switch_on_with(&bravo, &bravos);
    await_both_bearers(&alpha);
    await_both_bearers(&bravo);
    CHECK(alphas.answered >= 2 && alphas.confirmed >= 2);
    check_status_and_directory(&alpha);

    OK(epoc_terminal_call(alpha.terminal, NULL, EPOC_CALL_KIND_NORMAL));
    EXPECT(&alpha, "'direction':'outgoing'");
    EXPECT(&bravo, "'call_started','group':'32820900','kind':'normal','direction':'incoming'");
    talk(&alpha, &bravo);
    EXPECT(&bravo, "'state':'taken','number':'32820200'");
    EXPECT(&alpha, "'delivery':'confirmed'");
    OK(epoc_terminal_send_again(alpha.terminal));
    EXPECT(&alpha, "'delivery':'confirmed'");
    EXPECT(&bravo, "'event':'heard'");
    bravo.tone_ms = 0;
    OK(epoc_terminal_set_volume(bravo.terminal, 2));
    OK(epoc_terminal_replay(bravo.terminal, 0));
    EVENTUALLY(bravo.tone_ms >= 400);
    exchange_messages(&alpha, &bravo);

    epoc_position fix = {.size = sizeof fix, .lat = 39.5, .lon = 116.25};
    OK(epoc_terminal_set_position(alpha.terminal, &fix));
    dispatch("{'cmd':'pull_position','user':'32820200'}");
    EVENTUALLY(simulator_said("116.25"));

    // The terminal is not told of the outage. The text that follows shows that it has begun.
    dispatch("{'cmd':'coverage','user':'32820200','bearer':'cellular','up':false}\n"
             "{'cmd':'text','to':'32820201','text':'cut'}");
    EXPECT(&bravo, "'text':'cut'");
    while (take_event(&alpha, "'event':'bearer'")) continue;
    talk(&alpha, &bravo);
    EXPECT(&alpha, "'event':'bearer','bearer':'radio'");
    OK(epoc_terminal_send_text(alpha.terminal, bravo.number, "by radio", NULL));
    EXPECT(&bravo, "'text':'by radio'");

    dispatch("{'cmd':'coverage','user':'32820200','bearer':'cellular','up':true}");
    OK(epoc_terminal_hang_up(alpha.terminal));
    EXPECT(&bravo, "'call_ended'");
    OK(epoc_terminal_set_network(bravo.terminal, EPOC_NETWORK_NONE));
    EXPECT(&bravo, "'bearer':'radio','reason':'no_network'");
    OK(epoc_terminal_set_bearer_mode(bravo.terminal, EPOC_BEARER_MODE_CELLULAR_ONLY));
    EXPECT(&bravo, "'bearer':'none'");
    switch_off(&alpha);
    switch_off(&bravo);
}

// The simulator lets two talk at once, and has chosen MCPTT in the configuration files.
void test_mcptt(void) {
    handset team[3], *chief = &team[0], *second = &team[1], *listener = &team[2];
    prepare(chief, "32820200");
    prepare(second, "32820201");
    prepare(listener, "32820202");
    OK(epoc_config_set(chief->config, "account.functional_alias", "sip:chief@example.com"));
    OK(epoc_config_set(chief->config, "location.share_when_talking", "true"));
    for (size_t at = 0; at < COUNT(team); at++) {
        OK(epoc_config_set(team[at].config, "radio.mode", "cellular_only"));
        switch_on(&team[at]);
        EXPECT(&team[at], "'event':'bearer','bearer':'cellular'");
    }
    OK(epoc_terminal_set_position(chief->terminal, &(epoc_position){.size = sizeof(epoc_position), .lat = 39.5, .lon = 116.25}));
    OK(epoc_terminal_press(chief->terminal));
    EXPECT(second, "'alias':'sip:chief@example.com'");
    EXPECT(listener, "'alias':'sip:chief@example.com'");
    OK(epoc_terminal_press(second->terminal));
    EXPECT(listener, "},{'number':'32820201'");
    EVENTUALLY(chief->tone_ms >= 300 && second->tone_ms >= 300);

    epoc_status *status;
    OK(epoc_terminal_status(listener->terminal, &status));
    CHECK(status->call && status->call->talker_count == 2);
    const epoc_talker *const *talkers = status->call->talkers;
    SAME(talkers[0]->alias, "sip:chief@example.com");
    CHECK(talkers[0]->position && (int)(talkers[0]->position->lon * 10) == 1162);
    CHECK(same(talkers[1]->number, second->number) && !talkers[1]->alias && !talkers[1]->position);
    epoc_status_free(status);

    OK(epoc_terminal_release(chief->terminal));
    OK(epoc_terminal_release(second->terminal));
    EXPECT(listener, "'heard','number':'32820200'");
    EXPECT(listener, "'heard','number':'32820201'");
    EXPECT(listener, "'talkers':[]");
    for (size_t at = 0; at < COUNT(team); at++) switch_off(&team[at]);
}

// A vocoder that keeps the top byte of each sample. The simulator knows only its name.
enum { FRAME = 160 };
static atomic_int coders, encoded, decoded;

static void *open_coder(uint32_t role, const char *parameters) {
    (void)role, (void)parameters;
    coders++;
    return &coders;
}

static void close_coder(void *instance) { (*(atomic_int *)instance)--; }

static int32_t encode(void *instance, const int16_t *speech, uint8_t *frame) {
    (void)instance;
    for (int at = 0; at < FRAME; at++) frame[at] = (uint8_t)(speech[at] / 256 + 128);
    encoded++;
    return 0;
}

static int32_t decode(void *instance, const uint8_t *frame, int16_t *speech) {
    (void)instance;
    for (int at = 0; at < FRAME; at++) speech[at] = (int16_t)((frame[at] - 128) * 256);
    decoded++;
    return 0;
}

void test_vocoder_and_encryption(void) {
    const epoc_vocoder vocoder = {
        .size = sizeof vocoder,
        .version = EPOC_VOCODER_VERSION,
        .name = "TOP8",
        .frame_ms = 20,
        .frame_bytes = FRAME,
        .open = open_coder,
        .close = close_coder,
        .encode = encode,
        .decode = decode,
    };
    const epoc_vocoder *const vocoders[] = {&vocoder};
    handset pair[2];
    lab_module modules[2] = {0};
    for (int at = 0; at < 2; at++) {
        prepare(&pair[at], at ? "32820203" : "32820202");
        OK(epoc_config_set(pair[at].config, "audio.codecs", "TOP8"));
        OK(epoc_config_set(pair[at].config, "security.encrypt", GROUP));
        OK(epoc_config_set(pair[at].config, "radio.link", ""));
        pair[at].host.vocoders = vocoders;
        pair[at].host.vocoder_count = COUNT(vocoders);
        switch_on_with(&pair[at], &modules[at]);
        EXPECT(&pair[at], "'event':'bearer','bearer':'cellular'");
    }
    talk(&pair[0], &pair[1]);
    EXPECT(&pair[1], "'direction':'incoming','encrypted':true");
    CHECK(encoded >= 20 && decoded >= 20 && modules[0].sealed >= 20 && modules[1].opened >= 20);
    OK(epoc_terminal_send_text(pair[1].terminal, GROUP, "sealed", NULL));
    EXPECT(&pair[0], "'text':'sealed','encrypted':true");

    OK(epoc_terminal_leave(pair[1].terminal));
    EXPECT(&pair[1], "'call_ended'");
    dispatch("{'cmd':'release','group':'32820900'}");
    switch_off(&pair[0]);
    switch_off(&pair[1]);
    CHECK(coders == 0);
}

void test_storage_keeps_a_stun(void) {
    static memory_storage records;
    epoc_storage storage = memory_storage_table(&records);
    handset echo;
    lab_module first = {0}, second = {0};
    prepare(&echo, "32820204");
    echo.host.storage = &storage;
    switch_on_with(&echo, &first);
    await_both_bearers(&echo);
    OK(epoc_terminal_select_group(echo.terminal, "32820901"));
    EXPECT(&echo, "'working_group','group':'32820901'");
    dispatch("{'cmd':'stun','user':'32820204'}");
    EXPECT(&echo, "'state':'stunned'");
    CHECK(first.tokens > 0 && first.restored == 0);
    switch_off(&echo);

    prepare(&echo, "32820204");
    echo.host.storage = &storage;
    switch_on_with(&echo, &second);
    await_both_bearers(&echo);
    REFUSED(epoc_terminal_press(echo.terminal), EPOC_ERROR_STUNNED, "stunned");
    epoc_status *status;
    OK(epoc_terminal_status(echo.terminal, &status));
    CHECK(status->control == EPOC_CONTROL_STATE_STUNNED && same(status->group, "32820901") && second.restored == 1);
    epoc_status_free(status);
    dispatch("{'cmd':'revive','user':'32820204'}");
    EXPECT(&echo, "'state':'active'");
    dispatch("{'cmd':'kill','user':'32820204'}");
    EXPECT(&echo, "'state':'killed'");
    EVENTUALLY(second.is_erased);
    switch_off(&echo);

    prepare(&echo, "32820205");
    echo.host.storage = &storage;
    REFUSED(epoc_terminal_start(echo.config, &echo.host, &echo.terminal), EPOC_ERROR_OTHER_ACCOUNT, "32820204");
    echo.host.audio = NULL;
    records.is_broken = true;
    REFUSED(epoc_terminal_start(echo.config, &echo.host, &echo.terminal), EPOC_ERROR_STORAGE, "`load` returned 5");
    switch_off(&echo);
}

void test_a_failing_module(void) {
    handset foxtrot;
    lab_module jammed = {.is_jammed = true};
    prepare(&foxtrot, "32820205");
    switch_on_with(&foxtrot, &jammed);
    EXPECT(&foxtrot, "'bearer':'cellular','reason':'crypto_module'");
    EXPECT(&foxtrot, "the card reader is jammed");
    jammed.is_jammed = false;
    OK(epoc_terminal_register(foxtrot.terminal));
    EXPECT(&foxtrot, "'registered','bearer':'cellular','auth':'mutual'");
    switch_off(&foxtrot);
}
