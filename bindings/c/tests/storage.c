// A storage in C.
#include <errno.h>
#include <stdio.h>

#include "rig.h"

static int index_of(const memory_storage *self, const char *name) {
    for (int at = 0; at < (int)COUNT(self->records); at++) {
        if (same(self->records[at].name, name)) return at;
    }
    return -1;
}

static epoc_result load(void *context, const char *name, epoc_buffer *record) {
    const memory_storage *self = context;
    int at = index_of(self, name);
    if (self->is_broken) return EIO;
    if (at < 0) return EPOC_ERROR_NO_RECORD;
    return epoc_buffer_append(record, self->records[at].bytes, self->records[at].length);
}

static epoc_result store(void *context, const char *name, epoc_bytes record) {
    memory_storage *self = context;
    int at = index_of(self, name);
    if (at < 0) at = index_of(self, "");
    if (at < 0 || record.length > sizeof self->records->bytes) return epoc_fail("the storage is full");
    snprintf(self->records[at].name, sizeof self->records->name, "%s", name);
    memcpy(self->records[at].bytes, record.data, record.length);
    self->records[at].length = record.length;
    return EPOC_OK;
}

static epoc_result remove_record(void *context, const char *name) {
    memory_storage *self = context;
    int at = index_of(self, name);
    if (at >= 0) self->records[at].name[0] = 0;
    return EPOC_OK;
}

epoc_storage memory_storage_table(memory_storage *self) {
    return (epoc_storage){
        .size = sizeof(epoc_storage), .context = self, .load = load, .store = store, .remove = remove_record};
}
