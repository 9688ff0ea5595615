// A radio written in C, which plays the network's part too.
#include "rig.h"

enum { PACKET = 320, KEPT = 40 };

typedef struct {
    const epoc_radio_events *_Atomic events;
    atomic_int starts, stops, seen[EPOC_RADIO_COMMAND_CONTROL_RESULT + 1], packets;
    atomic_bool fails_next;
    uint8_t voice[KEPT][PACKET];
} radio;

#define SEND(self, what, ...) \
    OK(epoc_radio_events_send((self)->events, \
                              &(epoc_radio_event){.type = EPOC_RADIO_EVENT_##what, .size = sizeof(epoc_radio_event), __VA_ARGS__}))

static epoc_result start(void *context, const epoc_radio_events *events) {
    radio *self = context;
    CHECK(!self->events || self->events == events);
    self->events = events;
    self->starts++;
    SEND(self, READY, .lacks = EPOC_RADIO_FEATURE_BROADCAST_CALL, .max_text = 20);
    SEND(self, SIGNAL, .has_signal = true, .signal = -85);
    return EPOC_OK;
}

static epoc_result command(void *context, const epoc_radio_command *order) {
    radio *self = context;
    if (atomic_exchange(&self->fails_next, false)) return epoc_fail("the aerial fell off");
    switch (order->type) {
    case EPOC_RADIO_COMMAND_REGISTER:
        CHECK(same(order->number, "32820206") && order->group);
        SEND(self, REGISTERED, );
        break;
    case EPOC_RADIO_COMMAND_SELECT_GROUP:
    case EPOC_RADIO_COMMAND_LEAVE:
        CHECK(strlen(order->group) == 8);
        break;
    case EPOC_RADIO_COMMAND_CALL:
        if (same(order->group, "32820999")) {
            CHECK(order->kind == EPOC_CALL_KIND_PREEMPTIVE && !order->talk);
            SEND(self, CALL_FAILED, .has_cause = true, .cause = 0x1C);
            break;
        }
        SEND(self, CALL_CONNECTED, );
        if (order->talk) SEND(self, FLOOR_GRANTED, );
        break;
    case EPOC_RADIO_COMMAND_REQUEST_FLOOR:
        SEND(self, FLOOR_DENIED, );
        break;
    case EPOC_RADIO_COMMAND_VOICE:
        CHECK(order->data.length == PACKET);
        if (self->packets < KEPT) memcpy(self->voice[self->packets], order->data.data, PACKET), self->packets++;
        break;
    case EPOC_RADIO_COMMAND_RELEASE_FLOOR:
        SEND(self, FLOOR_IDLE, );
        break;
    case EPOC_RADIO_COMMAND_HANGUP:
        SEND(self, CALL_ENDED, .has_cause = true, .cause = 0x24);
        break;
    case EPOC_RADIO_COMMAND_MESSAGE:
        SEND(self, MESSAGE_RESULT, .id = order->id, .delivered = true);
        SEND(self, MESSAGE, .number = "328100", .group = order->to_group ? order->to : NULL, .text = order->text,
             .code = order->code);
        break;
    case EPOC_RADIO_COMMAND_POSITION:
        if (!order->position) return EPOC_OK;
        CHECK(order->valid && order->time_ms > 0 && order->position->lat == 39.5);
        CHECK(order->position->has_speed && order->position->speed == 3 && !order->position->has_heading);
        break;
    case EPOC_RADIO_COMMAND_PROOF:
    case EPOC_RADIO_COMMAND_CONTROL_RESULT:
        CHECK(!order->accepted);
        break;
    }
    CHECK(order->type > 0 && order->type < (int)COUNT(self->seen));
    self->seen[order->type]++;
    return EPOC_OK;
}

static void stop(void *context) { ((radio *)context)->stops++; }

static void switch_on_with(handset *self, radio *its_radio) {
    epoc_radio table = {.size = sizeof table, .context = its_radio, .start = start, .command = command, .stop = stop};
    prepare(self, "32820206");
    OK(epoc_config_set(self->config, "radio.mode", "radio_only"));
    self->host.radio = &table;
    switch_on(self);
    self->host.radio = NULL;
    EXPECT(self, "'radio_ready','lacks':['broadcast_call']");
    EXPECT(self, "'event':'bearer','bearer':'radio'");
}

void test_radio_calls(void) {
    static radio module;
    handset golf;
    switch_on_with(&golf, &module);
    OK(epoc_terminal_press(golf.terminal));
    EVENTUALLY(module.packets == KEPT);
    OK(epoc_terminal_release(golf.terminal));
    EVENTUALLY(module.seen[EPOC_RADIO_COMMAND_RELEASE_FLOOR]);

    SEND(&module, FLOOR_TAKEN, .number = "32820207");
    EXPECT(&golf, "'state':'taken','number':'32820207'");
    epoc_status *status;
    OK(epoc_terminal_status(golf.terminal, &status));
    CHECK(status->radio == EPOC_AUTH_NONE && status->cellular == 0 && status->radio_signal == -85);
    CHECK(status->call && status->call->started && status->call->direction == EPOC_DIRECTION_OUTGOING);
    CHECK(status->call->floor == EPOC_FLOOR_TAKEN && same(status->call->number, "32820207"));
    epoc_status_free(status);
    for (uint16_t at = 0; at < KEPT; at++, pause_ms(20)) {
        SEND(&module, VOICE, .sequence = at, .data = {module.voice[at], PACKET});
    }
    SEND(&module, FLOOR_IDLE, );
    EXPECT(&golf, "'heard','number':'32820207'");
    CHECK(golf.tone_ms >= 200);

    OK(epoc_terminal_press(golf.terminal));
    EXPECT(&golf, "'state':'denied'");
    OK(epoc_terminal_release(golf.terminal));
    OK(epoc_terminal_hang_up(golf.terminal));
    EXPECT(&golf, "'call_ended','group':'32820900','cause':36");
    OK(epoc_terminal_call(golf.terminal, "32820999", EPOC_CALL_KIND_PREEMPTIVE));
    EXPECT(&golf, "'cause':28");
    SAME(epoc_cause_text(28), "no such group");
    SEND(&module, INCOMING_CALL, .group = GROUP, .kind = EPOC_CALL_KIND_EMERGENCY, .number = "32820208");
    EXPECT(&golf, "'kind':'emergency','direction':'incoming','encrypted':false,'caller':'32820208'");
    OK(epoc_terminal_leave(golf.terminal));
    EVENTUALLY(module.seen[EPOC_RADIO_COMMAND_LEAVE]);
    switch_off(&golf);
    CHECK(module.stops == 1 && module.seen[EPOC_RADIO_COMMAND_DEREGISTER] == 1);
}

void test_radio_services(void) {
    static radio module;
    handset golf;
    switch_on_with(&golf, &module);
    OK(epoc_terminal_send_text(golf.terminal, GROUP, "收到", NULL));
    EXPECT(&golf, "'message_sent'");
    EXPECT(&golf, "'from':'328100','group':'32820900','text':'收到'");
    OK(epoc_terminal_send_status(golf.terminal, "32820207", 7, NULL));
    EXPECT(&golf, "'from':'328100','code':7");

    epoc_position fix = {.size = sizeof fix, .lat = 39.5, .lon = 116.25, .has_speed = true, .speed = 3};
    OK(epoc_terminal_set_position(golf.terminal, &fix));
    SEND(&module, POSITION_REQUEST, );
    EVENTUALLY(module.seen[EPOC_RADIO_COMMAND_POSITION]);

    epoc_group_change add = {.size = sizeof add, .type = EPOC_GROUP_CHANGE_ADD, .number = "32820905", .name = "医疗"};
    const epoc_group_change *changes[] = {&add};
    SEND(&module, REGROUP, .changes = changes, .change_count = 1);
    EXPECT(&golf, "{'number':'32820905','name':'医疗'}");
    OK(epoc_terminal_select_group(golf.terminal, "32820905"));
    EVENTUALLY(module.seen[EPOC_RADIO_COMMAND_SELECT_GROUP]);

    const epoc_bytes forged = {(const uint8_t *)"forged", 5};
    SEND(&module, CONTROL, .order = EPOC_CONTROL_ORDER_STUN, .data = forged);
    EVENTUALLY(module.seen[EPOC_RADIO_COMMAND_CONTROL_RESULT]);

    epoc_radio_event bad = {.size = sizeof bad, .type = EPOC_RADIO_EVENT_VOICE, .data = {NULL, 3}};
    REFUSED(epoc_radio_events_send(module.events, &bad), EPOC_ERROR_ARGUMENT, "`data` is NULL");
    bad.type = 99;
    REFUSED(epoc_radio_events_send(module.events, &bad), EPOC_ERROR_ARGUMENT, "`type` is 99");

    module.fails_next = true;
    OK(epoc_terminal_select_group(golf.terminal, GROUP));
    EXPECT(&golf, "the aerial fell off");
    EXPECT(&golf, "'event':'bearer','bearer':'radio'");
    CHECK(module.starts == 2);

    epoc_challenge challenge = {.size = sizeof challenge, .sequence = 1, .rand = forged, .system_code = forged};
    SEND(&module, CHALLENGE, .challenge = &challenge);
    EVENTUALLY(module.seen[EPOC_RADIO_COMMAND_PROOF]);
    SEND(&module, SIGNAL, .has_signal = false);
    EXPECT(&golf, "'bearer':'none','reason':'no_coverage'");
    switch_off(&golf);
    CHECK(module.stops == 1);
}
