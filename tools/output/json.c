#include "tools/output/json.h"

#include <inttypes.h>

#include "engine/base/assertion.h"
#include "tools/output/text.h"

static void start_value(struct json *json, const char *name)
{
    if (json->depth > 0)
        printf("%s\n%*s", json->needs_comma ? "," : "", 2 * json->depth, "");
    if (name != NULL)
        printf("\"%s\": ", name);
    json->needs_comma = true;
}

void json_open(struct json *json, const char *name, char bracket)
{
    ASSERT(bracket == '{' || bracket == '[');
    start_value(json, name);
    putchar(bracket);
    json->depth++;
    json->needs_comma = false;
}

void json_close(struct json *json, char bracket)
{
    ASSERT(bracket == '}' || bracket == ']');
    ASSERT(json->depth > 0);
    json->depth--;
    if (json->needs_comma)
        printf("\n%*s", 2 * json->depth, "");
    printf("%c%s", bracket, json->depth == 0 ? "\n" : "");
    json->needs_comma = true;
}

void json_integer(struct json *json, const char *name, uint64_t value)
{
    start_value(json, name);
    printf("%" PRIu64, value);
}

void json_fraction(struct json *json, const char *name, double value)
{
    start_value(json, name);
    printf("%.4f", value);
}

void json_bool(struct json *json, const char *name, bool value)
{
    start_value(json, name);
    fputs(value ? "true" : "false", stdout);
}

void json_bytes(struct json *json, const char *name, struct slice value)
{
    start_value(json, name);
    putchar('"');
    text_escape(stdout, value, true);
    putchar('"');
}

void json_string(struct json *json, const char *name, const char *value)
{
    json_bytes(json, name, slice_of_string(value));
}
