// The app's own crypto module and storage.
#include <stdio.h>
#include <stdlib.h>

#include "support.h"

static epoc_result verify(epoc_bytes given, const char *wanted) {
    return same_bytes(given, wanted) ? EPOC_OK : EPOC_ERROR_NOT_AUTHENTIC;
}

static epoc_result answer_challenge(void *context, const epoc_challenge *challenge, epoc_buffer *code) {
    (void)context;
    CHECK(challenge->size >= sizeof *challenge);
    if (challenge->sequence == 0) return EPOC_ERROR_OUT_OF_SEQUENCE;
    if (verify(challenge->rand, "rand!") || verify(challenge->system_code, "sys")) return EPOC_ERROR_NOT_AUTHENTIC;
    return epoc_buffer_append(code, "proof", 5);
}

static epoc_result confirm_system(void *context, const epoc_challenge *challenge, epoc_bytes code) {
    (void)context, (void)challenge;
    return verify(code, "con");
}

static epoc_result check_token(void *context, epoc_control_order order, epoc_bytes token) {
    (void)context;
    switch (order) {
    case EPOC_CONTROL_ORDER_STUN: return verify(token, "stun");
    case EPOC_CONTROL_ORDER_KILL: return verify(token, "kill");
    case EPOC_CONTROL_ORDER_REVIVE: return verify(token, "revive");
    default: return epoc_fail("the order is unknown");
    }
}

static epoc_result erase(void *context) {
    ((card *)context)->erased++;
    return EPOC_OK;
}

static epoc_result has_key(void *context, const epoc_scope *scope) {
    (void)context;
    bool is_known = scope->type == EPOC_SCOPE_VOICE ? scope->group != NULL
                                                    : scope->type == EPOC_SCOPE_MESSAGE && scope->from && scope->to;
    return is_known ? EPOC_OK : EPOC_ERROR_NO_KEY;
}

static epoc_result invert(void *context, const epoc_scope *scope, epoc_bytes from, epoc_buffer *to) {
    (void)context;
    CHECK(scope->size >= sizeof *scope);
    for (size_t at = 0; at < from.length; at++) {
        const uint8_t byte = (uint8_t)~from.data[at];
        OK(epoc_buffer_append(to, &byte, 1));
    }
    return EPOC_OK;
}

static epoc_result open_sealed(void *context, const epoc_scope *scope, epoc_bytes sealed, epoc_buffer *clear) {
    ((card *)context)->opened++;
    return invert(context, scope, sealed, clear);
}

static epoc_result memory(void *context, epoc_buffer *out) {
    (void)context;
    return epoc_buffer_append(out, "counters", 8);
}

static epoc_result restore(void *context, epoc_bytes stored) {
    ((card *)context)->restored++;
    return verify(stored, "counters");
}

epoc_crypto_module card_module(card *self) {
    return (epoc_crypto_module){
        .size = sizeof(epoc_crypto_module),
        .context = self,
        .answer_challenge = answer_challenge,
        .confirm_system = confirm_system,
        .check_token = check_token,
        .erase = erase,
        .has_key = has_key,
        .protect = invert,
        .open = open_sealed,
        .memory = memory,
        .restore = restore,
    };
}

static int index_of(const memory_storage *self, const char *name) {
    for (int at = 0; at < (int)COUNT(self->records); at++) {
        if (same(self->records[at].name, name)) return at;
    }
    return -1;
}

static epoc_result load(void *context, const char *name, epoc_buffer *record) {
    const memory_storage *self = context;
    int at = index_of(self, name);
    if (at < 0) return EPOC_ERROR_NO_RECORD;
    return epoc_buffer_append(record, self->records[at].bytes, self->records[at].length);
}

static epoc_result store(void *context, const char *name, epoc_bytes record) {
    memory_storage *self = context;
    int at = index_of(self, name);
    if (at < 0) at = index_of(self, "");
    if (at < 0) return epoc_fail("the storage is full");
    free(self->records[at].bytes);
    self->records[at].bytes = malloc(record.length + 1);
    CHECK(self->records[at].bytes);
    if (record.length > 0) memcpy(self->records[at].bytes, record.data, record.length);
    self->records[at].length = record.length;
    snprintf(self->records[at].name, sizeof self->records->name, "%s", name);
    return EPOC_OK;
}

static epoc_result remove_record(void *context, const char *name) {
    memory_storage *self = context;
    int at = index_of(self, name);
    if (at >= 0) self->records[at].name[0] = 0;
    return EPOC_OK;
}

epoc_storage storage_of(memory_storage *self) {
    return (epoc_storage){
        .size = sizeof(epoc_storage), .context = self, .load = load, .store = store, .remove = remove_record};
}

void clear_storage(memory_storage *self) {
    for (size_t at = 0; at < COUNT(self->records); at++) free(self->records[at].bytes);
    memset(self, 0, sizeof *self);
}
