// The app's own radio driver, which also plays the network's part.
#include "support.h"

#define UNKNOWN_GROUP "32820999"
enum { FRAME = 160, CAUSE_NO_SUCH_GROUP = 28, CAUSE_OF_RELEASE = 36 };

typedef struct {
    const epoc_radio_events *_Atomic events;
    atomic_int seen[EPOC_RADIO_COMMAND_CONTROL_RESULT + 1], stops;
} driver;

#define SEND(self, what, ...)                                                                    \
    OK(epoc_radio_events_send((self)->events, &(epoc_radio_event){.size = sizeof(epoc_radio_event), \
                                                                  .type = EPOC_RADIO_EVENT_##what, __VA_ARGS__}))

static void challenge(const driver *self, int32_t sequence) {
    epoc_challenge it = {.size = sizeof it, .sequence = sequence, .rand = BYTES("rand!"), .system_code = BYTES("sys")};
    SEND(self, CHALLENGE, .challenge = &it);
}

static epoc_result start_radio(void *context, const epoc_radio_events *events) {
    driver *self = context;
    self->events = events;
    SEND(self, READY, .vocoder = "TOP8", .max_text = 100, .carries_encrypted_voice = true,
         .lacks = EPOC_RADIO_FEATURE_BROADCAST_CALL | EPOC_RADIO_FEATURE_STATUS);
    SEND(self, SIGNAL, .has_signal = true, .signal = -85);
    return EPOC_OK;
}

static epoc_result command(void *context, const epoc_radio_command *c) {
    driver *self = context;
    CHECK(c->size >= sizeof *c);
    switch (c->type) {
    case EPOC_RADIO_COMMAND_REGISTER:
        CHECK(same(c->number, ALPHA) && c->group);
        challenge(self, 1);
        break;
    case EPOC_RADIO_COMMAND_PROOF:
        CHECK(c->accepted && same_bytes(c->data, "proof"));
        SEND(self, REGISTERED, .data = BYTES("con"));
        break;
    case EPOC_RADIO_COMMAND_CALL:
        CHECK(!c->encrypted);
        if (same(c->group, UNKNOWN_GROUP)) {
            CHECK(c->kind == EPOC_CALL_KIND_PREEMPTIVE);
            SEND(self, CALL_FAILED, .has_cause = true, .cause = CAUSE_NO_SUCH_GROUP);
            break;
        }
        SEND(self, CALL_CONNECTED, );
        if (c->talk) SEND(self, FLOOR_GRANTED, );
        break;
    case EPOC_RADIO_COMMAND_REQUEST_FLOOR: SEND(self, FLOOR_DENIED, ); break;
    case EPOC_RADIO_COMMAND_RELEASE_FLOOR: SEND(self, FLOOR_IDLE, ); break;
    case EPOC_RADIO_COMMAND_VOICE: CHECK(c->data.length == FRAME); break;
    case EPOC_RADIO_COMMAND_HANGUP: SEND(self, CALL_ENDED, .has_cause = true, .cause = CAUSE_OF_RELEASE); break;
    case EPOC_RADIO_COMMAND_MESSAGE:
        SEND(self, MESSAGE_RESULT, .id = c->id, .delivered = true);
        SEND(self, MESSAGE, .number = DISPATCHER, .group = c->to_group ? c->to : NULL, .text = c->text,
             .code = c->code);
        break;
    case EPOC_RADIO_COMMAND_POSITION: {
        const epoc_position *fix = c->position;
        if (!fix || !c->valid) return EPOC_OK;
        CHECK(c->time_ms > 0 && fix->lat == 39.5 && fix->lon == 116.25 && fix->has_altitude && fix->altitude == 50);
        CHECK(fix->has_speed && fix->speed == 3 && fix->has_heading && fix->heading == 90);
        CHECK(fix->has_accuracy && fix->accuracy == 5);
        break;
    }
    case EPOC_RADIO_COMMAND_CONTROL_RESULT: CHECK(c->accepted); break;
    default: break;
    }
    if (c->type > 0 && c->type < (int)COUNT(self->seen)) self->seen[c->type]++;
    return EPOC_OK;
}

static void stop_radio(void *context) { ((driver *)context)->stops++; }

static epoc_result start_with(handset **self, const char *user, driver *radio, card *its_card,
                              memory_storage *records) {
    const epoc_radio table = {
        .size = sizeof table, .context = radio, .start = start_radio, .command = command, .stop = stop_radio};
    const epoc_crypto_module module = card_module(its_card);
    const epoc_storage storage = storage_of(records);
    const epoc_vocoder *const vocoders[] = {epoc_vocoder_entry()};
    epoc_config *config;
    OK(epoc_config_new(user, "", &config));
    OK(epoc_config_set(config, "radio.mode", "radio_only"));
    OK(epoc_config_set(config, "account.group", TEAM));
    *self = new_handset(config);
    epoc_host *host = &(*self)->host;
    host->radio = &table;
    host->crypto_module = &module;
    host->storage = &storage;
    host->vocoders = vocoders;
    host->vocoder_count = COUNT(vocoders);
    // The storage belongs to Alpha, so no other user can start.
    if (!same(user, ALPHA)) return epoc_terminal_start(config, host, &(*self)->terminal);
    start(*self);
    TAKE(*self, REGISTERED, e->bearer == EPOC_BEARER_RADIO && e->auth == EPOC_AUTH_MUTUAL);
    return EPOC_OK;
}

static bool floor_is_idle(const handset *self) {
    epoc_status *status = status_of(self);
    bool is_idle = status->call && status->call->floor == EPOC_FLOOR_IDLE;
    epoc_status_free(status);
    return is_idle;
}

static void calls(handset *self, const driver *radio) {
    const epoc_terminal *terminal = self->terminal;
    OK(epoc_terminal_press(terminal));
    TAKE(self, FLOOR, e->state == EPOC_FLOOR_GRANTED);
    EVENTUALLY(radio->seen[EPOC_RADIO_COMMAND_VOICE]);
    OK(epoc_terminal_release(terminal));
    EVENTUALLY(radio->seen[EPOC_RADIO_COMMAND_RELEASE_FLOOR] && floor_is_idle(self));

    OK(epoc_terminal_press(terminal));
    TAKE(self, FLOOR, e->state == EPOC_FLOOR_DENIED);
    OK(epoc_terminal_release(terminal));
    OK(epoc_terminal_hang_up(terminal));
    TAKE(self, CALL_ENDED, e->cause == CAUSE_OF_RELEASE);

    OK(epoc_terminal_call(terminal, UNKNOWN_GROUP, EPOC_CALL_KIND_PREEMPTIVE));
    TAKE(self, CALL_FAILED, same(e->group, UNKNOWN_GROUP) && e->cause == CAUSE_NO_SUCH_GROUP);

    OK(epoc_terminal_press(terminal));
    TAKE(self, FLOOR, e->state == EPOC_FLOOR_GRANTED);
    SEND(radio, FLOOR_REVOKED, );
    TAKE(self, FLOOR, e->state == EPOC_FLOOR_REVOKED);
    OK(epoc_terminal_release(terminal));
    OK(epoc_terminal_leave(terminal));
    EVENTUALLY(radio->seen[EPOC_RADIO_COMMAND_LEAVE]);
    TAKE(self, CALL_ENDED, true);

    uint8_t packet[FRAME];
    for (int at = 0; at < FRAME; at++) packet[at] = at % 16 < 8 ? 160 : 96;
    SEND(radio, INCOMING_CALL, .group = TEAM, .kind = EPOC_CALL_KIND_EMERGENCY, .encrypted = false, .number = BRAVO);
    TAKE(self, CALL_STARTED, e->kind == EPOC_CALL_KIND_EMERGENCY && same(e->caller, BRAVO));
    SEND(radio, FLOOR_TAKEN, .number = BRAVO);
    for (uint16_t at = 0; at < 20; at++) SEND(radio, VOICE, .sequence = at, .data = {packet, FRAME});
    EVENTUALLY(self->loud_frames > 0);
    SEND(radio, FLOOR_IDLE, );
    TAKE(self, HEARD, same(e->number, BRAVO));
    SEND(radio, CALL_ENDED, );
    TAKE(self, CALL_ENDED, true);
}

static void services(handset *self, const driver *radio) {
    const epoc_terminal *terminal = self->terminal;
    OK(epoc_terminal_send_text(terminal, TEAM, "收到", NULL));
    TAKE(self, MESSAGE_SENT, true);
    TAKE(self, MESSAGE, same(e->from, DISPATCHER) && same(e->group, TEAM) && same(e->text, "收到"));

    const epoc_position fix = {
        .size = sizeof fix, .lat = 39.5, .lon = 116.25, .time_ms = 0,
        .has_altitude = true, .altitude = 50, .has_speed = true, .speed = 3,
        .has_heading = true, .heading = 90, .has_accuracy = true, .accuracy = 5,
    };
    OK(epoc_terminal_set_position(terminal, &fix));
    SEND(radio, POSITION_REQUEST, );
    EVENTUALLY(radio->seen[EPOC_RADIO_COMMAND_POSITION]);

    const epoc_group_change add = {sizeof add, EPOC_GROUP_CHANGE_ADD, "32820905", "new"},
                            add_brief = {sizeof add, EPOC_GROUP_CHANGE_ADD, "32820906", NULL},
                            change_name = {sizeof add, EPOC_GROUP_CHANGE_RENAME, "32820905", "医疗"},
                            remove_brief = {sizeof add, EPOC_GROUP_CHANGE_REMOVE, "32820906", NULL};
    const epoc_group_change *const changes[] = {&add, &add_brief, &change_name, &remove_brief};
    SEND(radio, REGROUP, .replace = false, .changes = changes, .change_count = COUNT(changes));
    TAKE(self, GROUPS, same(kept->last_group.number, "32820905") && same(kept->last_group.name, "医疗"));
    OK(epoc_terminal_select_group(terminal, "32820905"));
    TAKE(self, WORKING_GROUP, same(e->group, "32820905"));
    EVENTUALLY(radio->seen[EPOC_RADIO_COMMAND_SELECT_GROUP]);

    SEND(radio, SIGNAL, .has_signal = false);
    TAKE(self, BEARER, e->bearer == EPOC_BEARER_NONE && e->reason == EPOC_SWITCH_REASON_NO_COVERAGE);
    SEND(radio, SIGNAL, .has_signal = true, .signal = -85);
    challenge(radio, 2);
    TAKE(self, BEARER, e->bearer == EPOC_BEARER_RADIO);
}

void own_radio(void) {
    static memory_storage records;
    static driver radio;
    static card its_card;
    handset *self;
    OK(start_with(&self, ALPHA, &radio, &its_card, &records));
    TAKE(self, RADIO_READY, (e->lacks & EPOC_RADIO_FEATURE_BROADCAST_CALL) && e->carries_encrypted_voice);
    TAKE(self, BEARER, e->bearer == EPOC_BEARER_RADIO);
    epoc_status *status = status_of(self);
    CHECK(status->mode == EPOC_BEARER_MODE_RADIO_ONLY && status->has_radio_signal && status->radio_signal == -85);
    epoc_status_free(status);
    CHECK(epoc_terminal_call(self->terminal, NULL, EPOC_CALL_KIND_BROADCAST) == EPOC_ERROR_RADIO_LACKS);
    CHECK(epoc_terminal_set_bearer_mode(self->terminal, EPOC_BEARER_MODE_CELLULAR_ONLY) == EPOC_ERROR_NO_SUCH_BEARER);

    calls(self, &radio);
    services(self, &radio);

    SEND(&radio, CONTROL, .order = EPOC_CONTROL_ORDER_STUN, .data = BYTES("stun"));
    EVENTUALLY(radio.seen[EPOC_RADIO_COMMAND_CONTROL_RESULT]);
    TAKE(self, CONTROL, e->state == EPOC_CONTROL_STATE_STUNNED);
    free_handset(self);
    CHECK(radio.seen[EPOC_RADIO_COMMAND_DEREGISTER] && radio.stops == 1);

    OK(start_with(&self, ALPHA, &radio, &its_card, &records));
    CHECK(its_card.restored > 0 && epoc_terminal_press(self->terminal) == EPOC_ERROR_STUNNED);
    SEND(&radio, CONTROL, .order = EPOC_CONTROL_ORDER_REVIVE, .data = BYTES("revive"));
    TAKE(self, CONTROL, e->state == EPOC_CONTROL_STATE_ACTIVE);
    SEND(&radio, CONTROL, .order = EPOC_CONTROL_ORDER_KILL, .data = BYTES("kill"));
    TAKE(self, CONTROL, e->state == EPOC_CONTROL_STATE_KILLED);
    EVENTUALLY(its_card.erased);
    CHECK(epoc_terminal_press(self->terminal) == EPOC_ERROR_KILLED);
    SEND(&radio, HANGUP_REFUSED, );
    SEND(&radio, UNREGISTERED, );
    SEND(&radio, FAULT, .text = "too hot");
    free_handset(self);

    CHECK(start_with(&self, BRAVO, &radio, &its_card, &records) == EPOC_ERROR_OTHER_ACCOUNT);
    free_handset(self);
    clear_storage(&records);
}
