/* Streams JSON to standard output. `name` is NULL for the outermost value and inside an array. */
#ifndef TOOLS_OUTPUT_JSON_H
#define TOOLS_OUTPUT_JSON_H

#include "engine/base/slice.h"

/* Starts zeroed. */
struct json {
    int depth;
    bool needs_comma;
};

/* `bracket` is '{' or '[', and '}' or ']'. */
void json_open(struct json *json, const char *name, char bracket);
void json_close(struct json *json, char bracket);
void json_integer(struct json *json, const char *name, uint64_t value);
void json_fraction(struct json *json, const char *name, double value);
void json_bool(struct json *json, const char *name, bool value);
/* Any bytes, in the form of text_escape(). */
void json_bytes(struct json *json, const char *name, struct slice value);
void json_string(struct json *json, const char *name, const char *value);

#endif
