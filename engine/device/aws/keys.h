/* The keys that sign a request to S3. */
#ifndef ENGINE_DEVICE_AWS_KEYS_H
#define ENGINE_DEVICE_AWS_KEYS_H

#include <stdbool.h>
#include <stdint.h>

#include "engine/base/report.h"

#define AWS_NEVER INT64_MAX

/* Owns its strings. Without an `id` there are no keys, and requests are anonymous. */
struct aws_keys {
    char *id;
    char *secret;
    char *token;     /* or NULL */
    int64_t expires; /* in seconds since 1970, or AWS_NEVER */
};

/* These fail with -ENOMEM, or -EINVAL for a line break. `out` needs releasing either way. */
int aws_keys_make(const char *id, const char *secret, const char *token, struct aws_keys *out);
int aws_keys_copy(const struct aws_keys *keys, struct aws_keys *out);
/* Finds none if none are set. It reports -EINVAL. */
int aws_keys_from_environment(const struct reporter *reporter, struct aws_keys *out);

bool aws_keys_equal(const struct aws_keys *one, const struct aws_keys *other);
void aws_keys_release(struct aws_keys *keys);

#endif
