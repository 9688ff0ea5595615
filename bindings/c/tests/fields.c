// Every event of every test passes through here, so that the tests themselves can look for JSON.
// The lists of names also pin the constants' values, which may never change.
#include <stdio.h>
#include <stdlib.h>

#include "rig.h"

static const char *find(const epoc_event *event, const char *key) {
    char label[40];
    snprintf(label, sizeof label, "\"%s\":", key);
    const char *found = strstr(event->json, label);
    return found ? found + strlen(label) : NULL;
}

static void check_text(const epoc_event *event, const char *key, const char *text) {
    const char *json = find(event, key);
    CHECK(!json == !text);
    if (!json || !text || strchr(json, '\\')) return;
    CHECK(strncmp(json + 1, text, strlen(text)) == 0 && json[1 + strlen(text)] == '"');
}

static void check_integer(const epoc_event *event, const char *key, long long value, long long absent) {
    const char *json = find(event, key);
    CHECK(value == (json ? atoll(json) : absent));
}

static void check_switch(const epoc_event *event, const char *key, bool value) {
    const char *json = find(event, key);
    CHECK(value == (json && *json == 't'));
}

// `names` lists the values from 1, with a space after each.
static void check_name(const epoc_event *event, const char *key, int32_t value, const char *names) {
    char name[40];
    for (int32_t at = 1; at < value && *names; at++) names += strcspn(names, " ") + 1;
    snprintf(name, sizeof name, "%.*s", (int)strcspn(names, " "), names);
    check_text(event, key, value > 0 ? name : NULL);
}

void check_against_json(const epoc_event *event) {
    CHECK(event->size == sizeof *event);
    check_name(event, "event", event->type,
               "registered registration_failed unregistered bearer radio_ready groups working_group "
               "directory_updated call_started call_failed call_ended floor talk_time_ending heard message "
               "message_queued message_sent message_failed control error talkers spoken ");
    if (event->type == EPOC_EVENT_GROUPS) {
        for (size_t at = 0; at < event->group_count; at++) {
            CHECK(strstr(event->json, event->groups[at]->number) && strstr(event->json, event->groups[at]->name));
        }
        CHECK((event->group_count > 0) == (find(event, "number") != NULL));
        return;
    }
    check_name(event, "bearer", event->bearer + (find(event, "bearer") != NULL), "none cellular radio ");
    check_name(event, "auth", event->auth, "none digest mutual ");
    check_name(event, "kind", event->kind, "normal emergency preemptive broadcast ambient ");
    check_name(event, "direction", event->direction, "incoming outgoing ");
    check_name(event, "part", event->part,
               "audio call directory events location message radio security storage network terminal ");
    check_name(event, "delivery", event->delivery, "unconfirmed confirmed incomplete ");
    check_name(event, "state", event->state,
               event->type == EPOC_EVENT_FLOOR ? "idle granted taken queued denied revoked " : "active stunned killed ");
    if (event->type == EPOC_EVENT_BEARER) {
        check_name(event, "reason", event->reason,
                   "available preferred disabled no_network no_answer not_registered no_coverage radio_fault "
                   "poor_voice missed_call emergency_refused server_fault media_fault ");
    } else if (event->type == EPOC_EVENT_REGISTRATION_FAILED) {
        check_name(event, "reason", event->reason,
                   "credentials unknown_user server_not_authentic unreachable refused crypto_module ");
    } else {
        check_integer(event, "reason", event->reason, EPOC_ABSENT);
    }

    if (event->type == EPOC_EVENT_TALKERS) {
        CHECK(!event->talker_count == !strstr(event->json, "[{"));
        for (size_t at = 0; at < event->talker_count; at++) CHECK(strstr(event->json, event->talkers[at]->number));
        return;
    }

#define TEXT(field) check_text(event, #field, event->field)
    TEXT(number), TEXT(name), TEXT(group), TEXT(caller), TEXT(from), TEXT(to);
    TEXT(text), TEXT(meaning), TEXT(detail), TEXT(message);
#define OPTIONAL(field) check_integer(event, #field, event->field, EPOC_ABSENT)
    OPTIONAL(cause), OPTIONAL(status), OPTIONAL(code), OPTIONAL(position);
    check_integer(event, "id", (long long)event->id, 0);
    check_integer(event, "seconds", (long long)event->seconds, 0);
    check_switch(event, "encrypted", event->encrypted);
    check_switch(event, "carries_encrypted_voice", event->carries_encrypted_voice);
    CHECK(!(event->lacks & EPOC_RADIO_FEATURE_BROADCAST_CALL) == !strstr(event->json, "\"broadcast_call\""));

    CHECK(!event->statistics == (event->type != EPOC_EVENT_HEARD));
    if (!event->statistics) return;
#define FIGURE(field) check_integer(event, #field, event->statistics->field, -1)
    FIGURE(duration_ms), FIGURE(packets), FIGURE(lost), FIGURE(late);
    FIGURE(concealed_ms), FIGURE(jitter_ms), FIGURE(delay_ms);
}
