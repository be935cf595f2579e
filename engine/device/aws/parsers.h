/*
 * The functions of inih and Jansson that are used here. Each library is loaded when it is first
 * needed. Their sonames fix these few types, so a build needs no header of theirs.
 */
#ifndef ENGINE_DEVICE_AWS_PARSERS_H
#define ENGINE_DEVICE_AWS_PARSERS_H

#include <stddef.h>

#include "engine/base/report.h"

struct inih {
    int (*parse_stream)(char *(*read)(char *line, int capacity, void *stream), void *stream,
                        int (*handle)(void *context, const char *section, const char *name,
                                      const char *value),
                        void *context);
};

struct json_t;
struct json_error_t;

struct jansson {
    struct json_t *(*loadb)(const char *text, size_t length, size_t flags, struct json_error_t *);
    int (*unpack)(struct json_t *root, const char *format, ...);
    void (*destroy)(struct json_t *root);
};

/* These report why not, and return NULL. */
const struct inih *inih_load(const struct reporter *reporter);
const struct jansson *jansson_load(const struct reporter *reporter);

#endif
