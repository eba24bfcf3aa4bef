// Values cross as JSON text. The bindings free what the two exported functions return, so that must come from
// malloc. Nothing else needs freeing: each attempt has an instance of its own.

#define _GNU_SOURCE
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "wfhost.h"

static wfhost_string_t owned(const char *text) {
    wfhost_string_t string;
    wfhost_string_dup(&string, text);
    return string;
}

// The host's strings have a length and no terminator.
static char *terminated(const wfhost_string_t *string) { return strndup((const char *)string->ptr, string->len); }

static bool fail(wfhost_activity_types_stop_t *stop, const char *kind, const char *message) {
    stop->tag = WFHOST_ACTIVITY_TYPES_STOP_FAIL;
    stop->val.fail = (wfhost_activity_types_failure_t){.kind = owned(kind), .message = owned(message)};
    return false;
}

static void count_greeting(void) {
    wfhost_string_t key = owned("greeted"), value;
    long long greeted = wfhost_activity_state_get(&key, &value) ? atoll(terminated(&value)) : 0;
    char digits[24];
    snprintf(digits, sizeof digits, "%lld", greeted + 1);
    wfhost_string_set(&value, digits);
    wfhost_activity_state_set(&key, &value);
}

void exports_wfhost_activity_activities_describe(exports_wfhost_activity_activities_list_signature_t *list) {
    list->len = 1;
    list->ptr = malloc(sizeof *list->ptr);
    list->ptr[0] = (wfhost_activity_types_signature_t){
        .name = owned("greet"),
        .summary = owned("Greets someone, and counts the greetings in state."),
        .input_schema = {true, owned("{\"type\": \"object\", \"properties\": {\"name\": {\"type\": \"string\"}},"
                                     " \"required\": [\"name\"], \"additionalProperties\": false}")},
        .output_schema = {true, owned("{\"type\": \"object\", \"properties\": {\"greeting\": {\"type\": \"string\"}},"
                                      " \"additionalProperties\": false}")},
    };
}

bool exports_wfhost_activity_activities_run(wfhost_string_t *activity, wfhost_string_t *input,
                                            wfhost_string_t *output, wfhost_activity_types_stop_t *stop) {
    if (strcmp(terminated(activity), "greet") != 0) return fail(stop, "invalid-input", "there is no such activity");

    // The host has held the input against the schema, so it is {"name": "..."}, and the name can stay escaped.
    // For any richer input, add a JSON parser to this folder.
    char *json = terminated(input);
    char *name = strchr(strchr(json, ':'), '"') + 1;
    *strrchr(name, '"') = '\0';
    if (*name == '\0') return fail(stop, "no-name", "there is nobody to greet");

    count_greeting();
    char *greeting;
    if (asprintf(&greeting, "{\"greeting\": \"Hello, %s!\"}", name) < 0) return fail(stop, "error", "out of memory");
    wfhost_string_set(output, greeting);
    return true;
}
