// A crypto module in C. It knows the simulator's algorithm, which is not the ePDT one.
#include <openssl/crypto.h>
#include <openssl/hmac.h>
#include <stdio.h>

#include "rig.h"

// The simulator's keys are the users' numbers, read as hex and filled with zeros on the left.
static void mac(const lab_module *self, const char *label, epoc_bytes rand, int32_t sequence, uint8_t out[32]) {
    uint8_t key[16] = {0}, input[128];
    CHECK(sscanf(self->number, "%2hhx%2hhx%2hhx%2hhx", &key[12], &key[13], &key[14], &key[15]) == 4);
    CHECK(rand.length <= sizeof self->rand);
    size_t length = (size_t)snprintf((char *)input, 64, "%s%c%s", label, 0, self->number) + 1;
    memcpy(input + length, rand.data, rand.length);
    length += rand.length;
    input[length++] = (uint8_t)(sequence >> 8);
    input[length++] = (uint8_t)sequence;
    CHECK(HMAC(EVP_sha256(), key, sizeof key, input, length, out, NULL));
    // Frees OpenSSL's state for this thread now. Freeing it when the thread ends would race with the leak check.
    OPENSSL_thread_stop();
}

// Codes compare as numbers, since leading zeros are optional.
static uint64_t value_of(epoc_bytes code) {
    uint64_t value = 0;
    for (size_t at = 0; at < code.length; at++) value = value << 8 | code.data[at];
    return value;
}

static epoc_result verify(const lab_module *self, const char *label, const epoc_challenge *challenge, size_t length,
                          epoc_bytes code) {
    uint8_t expected[32];
    mac(self, label, challenge->rand, challenge->sequence, expected);
    return value_of((epoc_bytes){expected, length}) == value_of(code) ? EPOC_OK : EPOC_ERROR_NOT_AUTHENTIC;
}

static epoc_result answer_challenge(void *context, const epoc_challenge *challenge, epoc_buffer *code) {
    lab_module *self = context;
    uint8_t answer[32];
    self->busy++;
    pause_ms(self->delay_ms);
    self->busy--;
    if (self->is_jammed) return epoc_fail("the card reader is jammed");
    if (self->is_erased) return EPOC_ERROR_NO_KEY;
    if (verify(self, "TS", challenge, 3, challenge->system_code)) return EPOC_ERROR_NOT_AUTHENTIC;
    self->sequence = challenge->sequence;
    self->rand_length = challenge->rand.length;
    memcpy(self->rand, challenge->rand.data, challenge->rand.length);
    mac(self, "MS", challenge->rand, challenge->sequence, answer);
    answer[0] &= 0x3F;
    self->answered++;
    return epoc_buffer_append(code, answer, 5);
}

static epoc_result confirm_system(void *context, const epoc_challenge *challenge, epoc_bytes code) {
    lab_module *self = context;
    self->confirmed++;
    return verify(self, "CONF", challenge, 3, code);
}

static epoc_result check_token(void *context, epoc_control_order order, epoc_bytes token) {
    lab_module *self = context;
    epoc_challenge last = {.sequence = self->sequence, .rand = {self->rand, self->rand_length}};
    const char *label = order == EPOC_CONTROL_ORDER_STUN ? "stun" : order == EPOC_CONTROL_ORDER_KILL ? "kill" : "revive";
    self->tokens++;
    return verify(self, label, &last, 5, token);
}

static epoc_result erase(void *context) {
    ((lab_module *)context)->is_erased = true;
    return EPOC_OK;
}

static epoc_result has_key(void *context, const epoc_scope *scope) {
    (void)context;
    CHECK(scope->type == EPOC_SCOPE_VOICE ? !scope->from : strlen(scope->from) == 8);
    return same(scope->type == EPOC_SCOPE_VOICE ? scope->group : scope->to, GROUP) ? EPOC_OK : EPOC_ERROR_NO_KEY;
}

static epoc_result scramble(const uint8_t *from, size_t length, epoc_buffer *to) {
    for (size_t at = 0; at < length; at++) OK(epoc_buffer_append(to, &(uint8_t){from[at] ^ 0x5A}, 1));
    return EPOC_OK;
}

static epoc_result protect(void *context, const epoc_scope *scope, epoc_bytes clear, epoc_buffer *sealed) {
    ((lab_module *)context)->sealed++;
    const uint8_t mark = (uint8_t)scope->type;
    OK(epoc_buffer_append(sealed, &mark, 1));
    return scramble(clear.data, clear.length, sealed);
}

static epoc_result open_sealed(void *context, const epoc_scope *scope, epoc_bytes sealed, epoc_buffer *clear) {
    if (sealed.length == 0 || sealed.data[0] != scope->type) return EPOC_ERROR_NOT_AUTHENTIC;
    ((lab_module *)context)->opened++;
    return scramble(sealed.data + 1, sealed.length - 1, clear);
}

static epoc_result memory(void *context, epoc_buffer *out) {
    const lab_module *self = context;
    return epoc_buffer_append(out, &self->sequence, sizeof self->sequence);
}

static epoc_result restore(void *context, epoc_bytes stored) {
    lab_module *self = context;
    CHECK(stored.length == sizeof self->sequence);
    memcpy(&self->sequence, stored.data, stored.length);
    self->restored++;
    return EPOC_OK;
}

epoc_crypto_module lab_module_table(lab_module *self) {
    return (epoc_crypto_module){
        .size = sizeof(epoc_crypto_module),
        .context = self,
        .answer_challenge = answer_challenge,
        .confirm_system = confirm_system,
        .check_token = check_token,
        .erase = erase,
        .has_key = has_key,
        .protect = protect,
        .open = open_sealed,
        .memory = memory,
        .restore = restore,
    };
}
