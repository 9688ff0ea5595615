// Terminals on the simulator's network.
#include <stdio.h>

#include "support.h"

// From the simulator's file for this user. With one bearer, a slow machine cannot cause a failover.
static handset *cellular_handset(const char *user) {
    char file[32];
    epoc_config *config;
    snprintf(file, sizeof file, "%s.toml", user);
    OK(epoc_config_load(file, &config));
    OK(epoc_config_set(config, "radio.mode", "cellular_only"));
    return new_handset(config);
}

static epoc_bearer bearer_of(const handset *self) {
    epoc_status *status = status_of(self);
    epoc_bearer bearer = status->bearer;
    epoc_status_free(status);
    return bearer;
}

static void idle_terminal(const handset *alpha) {
    epoc_status *status = status_of(alpha);
    CHECK(same(status->number, ALPHA) && same(status->name, "Alpha") && same(status->group, TEAM));
    CHECK(status->bearer == EPOC_BEARER_CELLULAR && status->mode == EPOC_BEARER_MODE_CELLULAR_ONLY);
    CHECK(status->cellular == EPOC_AUTH_MUTUAL && status->radio == 0 && status->control == EPOC_CONTROL_STATE_ACTIVE);
    CHECK(!status->call && !status->microphone_open && status->outbox == 0);
    epoc_status_free(status);

    epoc_directory *directory;
    bool knows_bravo = false;
    OK(epoc_terminal_directory(alpha->terminal, &directory));
    CHECK(directory->size >= sizeof *directory && directory->group_count == 2 && directory->status_count == 1);
    CHECK(same(directory->groups[0]->number, TEAM) && same(directory->groups[0]->name, "Team"));
    CHECK(directory->statuses[0]->code == 1 && same(directory->statuses[0]->text, "On the way"));
    for (size_t at = 0; at < directory->contact_count; at++) {
        knows_bravo |= same(directory->contacts[at]->name, "Bravo");
    }
    CHECK(knows_bravo);
    epoc_directory_free(directory);

    const epoc_terminal *terminal = alpha->terminal;
    int64_t sleep_ms;
    OK(epoc_terminal_wake(terminal, &sleep_ms));
    CHECK(sleep_ms != EPOC_ABSENT);

    static char long_text[1 << 20];
    memset(long_text, 'x', sizeof long_text - 1);
    CHECK(epoc_terminal_send_text(terminal, BRAVO, long_text, NULL) == EPOC_ERROR_TEXT_TOO_LONG);
    CHECK(epoc_terminal_send_text(terminal, BRAVO, "", NULL) == EPOC_ERROR_EMPTY_TEXT);
    CHECK(epoc_terminal_select_group(terminal, "bob") == EPOC_ERROR_NUMBER);
    CHECK(epoc_terminal_hang_up(terminal) == EPOC_ERROR_NO_CALL);
    CHECK(epoc_terminal_call(terminal, NULL, EPOC_CALL_KIND_AMBIENT) == EPOC_ERROR_AMBIENT);
    CHECK(epoc_terminal_set_volume(terminal, -1) == EPOC_ERROR_VOLUME);
    const epoc_position impossible = {.size = sizeof impossible, .lat = 91};
    CHECK(epoc_terminal_set_position(terminal, &impossible) == EPOC_ERROR_POSITION);
}

static void speech(handset *alpha, handset *bravo) {
    const epoc_position fix = {.size = sizeof fix, .lat = 39.5, .lon = 116.25};
    OK(epoc_terminal_set_cell(alpha->terminal, "46000", 1));
    OK(epoc_terminal_set_position(alpha->terminal, &fix));
    OK(epoc_terminal_set_audio_active(alpha->terminal, true));
    OK(epoc_terminal_call(alpha->terminal, NULL, EPOC_CALL_KIND_NORMAL));
    TAKE(alpha, CALL_STARTED, e->direction == EPOC_DIRECTION_OUTGOING && e->kind == EPOC_CALL_KIND_NORMAL);
    TAKE(bravo, CALL_STARTED,
         e->direction == EPOC_DIRECTION_INCOMING && same(e->group, TEAM) && same(e->caller, ALPHA) && !e->encrypted);

    OK(epoc_terminal_press(alpha->terminal));
    TAKE(alpha, FLOOR, e->state == EPOC_FLOOR_GRANTED && e->seconds > 0 && e->position == EPOC_ABSENT);
    TAKE(bravo, FLOOR, e->state == EPOC_FLOOR_TAKEN && same(e->number, ALPHA) && same(e->name, "Alpha"));
    TAKE(bravo, TALKERS,
         same(kept->talker.number, ALPHA) && same(kept->talker.name, "Alpha") &&
             same(kept->talker.alias, "sip:chief@example.com") && (int)kept->talker_position.lon == 116);
    epoc_status *status = status_of(bravo);
    CHECK(status->call);
    const epoc_call_status *call = status->call;
    CHECK(call->size >= sizeof *call && same(call->group, TEAM) && call->started && !call->encrypted);
    CHECK(call->kind == EPOC_CALL_KIND_NORMAL && call->direction == EPOC_DIRECTION_INCOMING);
    CHECK(call->floor == EPOC_FLOOR_TAKEN && same(call->number, ALPHA) && same(call->name, "Alpha"));
    CHECK(call->seconds == 0 && call->talker_count == 1 && same(call->talkers[0]->number, ALPHA));
    epoc_status_free(status);

    float level;
    EVENTUALLY(bravo->loud_frames >= 10);
    EVENTUALLY(epoc_terminal_levels(alpha->terminal, &level, NULL) == EPOC_OK && level > 0.1f);
    EVENTUALLY(epoc_terminal_levels(bravo->terminal, NULL, &level) == EPOC_OK && level > 0.1f);
    OK(epoc_terminal_release(alpha->terminal));
    TAKE(bravo, HEARD, same(e->number, ALPHA) && kept->statistics.packets > 0 && kept->statistics.duration_ms > 0);
    TAKE(bravo, FLOOR, e->state == EPOC_FLOOR_IDLE);
    CHECK(alpha->requests[EPOC_AUDIO_REQUEST_START_CAPTURE] && bravo->requests[EPOC_AUDIO_REQUEST_START_PLAYBACK]);

    int before = bravo->loud_frames;
    OK(epoc_terminal_set_volume(bravo->terminal, 2));
    OK(epoc_terminal_replay(bravo->terminal, 0));
    EVENTUALLY(bravo->loud_frames >= before + 5);
    OK(epoc_terminal_replay(bravo->terminal, 1000));
    TAKE(bravo, ERROR, e->part >= EPOC_PART_AUDIO && *e->message);

    OK(epoc_terminal_hang_up(alpha->terminal));
    TAKE(alpha, CALL_ENDED, true);
    TAKE(bravo, CALL_ENDED, same(e->group, TEAM));
    EVENTUALLY(alpha->requests[EPOC_AUDIO_REQUEST_STOP_CAPTURE] && bravo->requests[EPOC_AUDIO_REQUEST_STOP_PLAYBACK]);
}

static void messages(handset *alpha, handset *bravo) {
    uint64_t id;
    OK(epoc_terminal_send_text(alpha->terminal, BRAVO, "三号门 🚒", &id));
    TAKE(alpha, MESSAGE_QUEUED, e->id == id && same(e->to, BRAVO));
    TAKE(alpha, MESSAGE_SENT, e->id == id && same(e->to, BRAVO));
    TAKE(bravo, MESSAGE, same(e->from, ALPHA) && !e->group && same(e->text, "三号门 🚒") && e->code == EPOC_ABSENT);
    OK(epoc_terminal_send_status(bravo->terminal, TEAM, 1, NULL));
    TAKE(alpha, MESSAGE, same(e->group, TEAM) && e->code == 1 && same(e->meaning, "On the way"));
    OK(epoc_terminal_send_text(alpha->terminal, "32820299", "anyone?", &id));
    TAKE(alpha, MESSAGE_FAILED, e->id == id && e->status == 404);
}

static void registration_and_failover(handset *alpha) {
    dispatch("{\"cmd\":\"kick_off\",\"user\":\"" ALPHA "\",\"cause\":25}");
    TAKE(alpha, UNREGISTERED, e->bearer == EPOC_BEARER_CELLULAR && e->cause == 25);
    OK(epoc_terminal_register(alpha->terminal));
    TAKE(alpha, REGISTERED, e->bearer == EPOC_BEARER_CELLULAR);

    OK(epoc_terminal_set_bearer_mode(alpha->terminal, EPOC_BEARER_MODE_PREFER_CELLULAR));
    TAKE(alpha, REGISTERED, e->bearer == EPOC_BEARER_RADIO);
    OK(epoc_terminal_set_network(alpha->terminal, EPOC_NETWORK_NONE));
    EVENTUALLY(bearer_of(alpha) == EPOC_BEARER_RADIO);
    static const epoc_network networks[] = {
        EPOC_NETWORK_2G, EPOC_NETWORK_3G, EPOC_NETWORK_4G, EPOC_NETWORK_5G, EPOC_NETWORK_WIFI,
    };
    for (size_t at = 0; at < COUNT(networks); at++) OK(epoc_terminal_set_network(alpha->terminal, networks[at]));
    OK(epoc_terminal_set_bearer_mode(alpha->terminal, EPOC_BEARER_MODE_PREFER_RADIO));
    OK(epoc_terminal_set_bearer_mode(alpha->terminal, EPOC_BEARER_MODE_CELLULAR_ONLY));
    EVENTUALLY(bearer_of(alpha) == EPOC_BEARER_CELLULAR);
}

void group_call(void) {
    handset *alpha = cellular_handset(ALPHA), *bravo = cellular_handset(BRAVO), *both[] = {alpha, bravo};
    OK(epoc_config_set(alpha->config, "account.functional_alias", "sip:chief@example.com"));
    OK(epoc_config_set(alpha->config, "location.share_when_talking", "true"));
    for (size_t index = 0; index < COUNT(both); index++) {
        start(both[index]);
        TAKE(both[index], REGISTERED, e->bearer == EPOC_BEARER_CELLULAR && e->auth == EPOC_AUTH_MUTUAL && e->name);
        TAKE(both[index], BEARER, e->bearer == EPOC_BEARER_CELLULAR && e->reason == EPOC_SWITCH_REASON_AVAILABLE);
        TAKE(both[index], GROUPS, e->group_count == 2 && same(kept->last_group.name, "Everyone"));
        TAKE(both[index], DIRECTORY_UPDATED, true);
    }
    handset *twin = cellular_handset(ALPHA);
    CHECK(epoc_terminal_start(twin->config, &twin->host, &twin->terminal) == EPOC_ERROR_IN_USE);
    free_handset(twin);

    idle_terminal(alpha);
    speech(alpha, bravo);
    messages(alpha, bravo);
    registration_and_failover(alpha);

    OK(epoc_terminal_close(bravo->terminal));
    CHECK(epoc_terminal_press(bravo->terminal) == EPOC_ERROR_CLOSED);
    free_handset(alpha);
    free_handset(bravo);
}

void encrypted_call(void) {
    card shared = {0};
    const epoc_crypto_module module = card_module(&shared);
    handset *charlie = cellular_handset(CHARLIE), *delta = cellular_handset(DELTA), *both[] = {charlie, delta};
    for (size_t index = 0; index < COUNT(both); index++) {
        OK(epoc_config_set(both[index]->config, "security.encrypt", "true"));
        OK(epoc_config_set(both[index]->config, "server.floor_protocol", "tbcp"));
        both[index]->host.crypto_module = &module;
        start(both[index]);
        TAKE(both[index], REGISTERED, e->auth == EPOC_AUTH_DIGEST);
        TAKE(both[index], BEARER, e->bearer == EPOC_BEARER_CELLULAR);
    }
    OK(epoc_terminal_press(charlie->terminal));
    TAKE(delta, CALL_STARTED, e->encrypted);
    EVENTUALLY(delta->loud_frames >= 10 && shared.opened > 0);
    OK(epoc_terminal_release(charlie->terminal));
    OK(epoc_terminal_send_text(charlie->terminal, DELTA, "sealed", NULL));
    TAKE(delta, MESSAGE, e->encrypted && same(e->text, "sealed"));

    OK(epoc_terminal_leave(delta->terminal));
    TAKE(delta, CALL_ENDED, true);
    dispatch("{\"cmd\":\"release\",\"group\":\"32820901\"}");
    TAKE(charlie, CALL_ENDED, true);
    free_handset(charlie);
    free_handset(delta);
}

void wrong_password(void) {
    handset *delta = cellular_handset(DELTA);
    OK(epoc_config_set(delta->config, "account.password", "wrong"));
    start(delta);
    TAKE(delta, REGISTRATION_FAILED, e->reason == EPOC_REGISTRATION_FAILURE_CREDENTIALS && *e->detail);
    CHECK(epoc_terminal_press(delta->terminal) == EPOC_ERROR_NO_SERVICE);
    free_handset(delta);
}
