/* Where requests go and how they are made, from the image's name and the environment. */
#ifndef ENGINE_DEVICE_REMOTE_HTTP_TARGET_H
#define ENGINE_DEVICE_REMOTE_HTTP_TARGET_H

#include <stdint.h>

#include "engine/base/report.h"

/* Owns its strings. All but `url` may be NULL. */
struct http_target {
    char *url;
    char *signing; /* for CURLOPT_AWS_SIGV4; with it come `key` and `secret` */
    char *key;
    char *secret;
    char *token_header;
    char *authorities; /* a file of certificates to trust instead of the system's */
    uint32_t timeout_seconds;
    uint32_t retries;
};

/* Contacts nobody. Reports its failure. `out` needs releasing either way. */
int http_target_parse(const char *name, const struct reporter *reporter, struct http_target *out);
void http_target_release(struct http_target *target);

#endif
