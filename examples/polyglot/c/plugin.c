#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "wfhost.h"

// The bindings free what the exported functions return.
static wfhost_string_t owned(const char *text) {
    wfhost_string_t string;
    wfhost_string_dup(&string, text);
    return string;
}

static uint32_t crc32(const wfhost_string_t *bytes) {
    uint32_t crc = UINT32_MAX;
    for (size_t at = 0; at < bytes->len; at++) {
        crc ^= bytes->ptr[at];
        for (int bit = 0; bit < 8; bit++) crc = (crc >> 1) ^ (crc & 1 ? 0xEDB88320 : 0);
    }
    return ~crc;
}

void exports_wfhost_activity_activities_describe(exports_wfhost_activity_activities_list_signature_t *list) {
    list->len = 1;
    list->ptr = malloc(sizeof *list->ptr);
    list->ptr[0] = (wfhost_activity_types_signature_t){
        .name = owned("checksum"),
        .summary = owned("Puts the CRC-32 of the ranking's JSON in state."),
    };
}

bool exports_wfhost_activity_activities_run(wfhost_string_t *activity, wfhost_string_t *input,
                                            wfhost_string_t *output, wfhost_activity_types_stop_t *stop) {
    (void)activity, (void)input;
    wfhost_string_t from = owned("ranking"), to = owned("checksum"), ranking;
    if (!wfhost_activity_state_get(&from, &ranking)) {
        stop->tag = WFHOST_ACTIVITY_TYPES_STOP_SKIP;
        stop->val.skip = owned("there is no ranking in state");
        return false;
    }
    char json[16];
    snprintf(json, sizeof json, "\"%08" PRIx32 "\"", crc32(&ranking));
    *output = owned(json);
    wfhost_activity_state_set(&to, output);
    return true;
}
