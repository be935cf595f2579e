/* Where requests go and how they are made, from the name, the environment and AWS's files. */
#ifndef ENGINE_DEVICE_REMOTE_HTTP_TARGET_H
#define ENGINE_DEVICE_REMOTE_HTTP_TARGET_H

#include <stdint.h>

#include "engine/base/report.h"
#include "engine/device/aws/keyring.h"

/* Owns its strings. All but `url` may be NULL. */
struct http_target {
    char *url;
    char *authorities; /* a file of certificates to trust instead of the system's */
    uint32_t timeout_seconds;
    uint32_t retries;
    /* The rest is for s3:// names. */
    struct aws_keyring *keyring;
    char *object;   /* "bucket/key" */
    char *endpoint; /* NULL for Amazon's */
    char *region;
    bool is_region_fixed; /* by the environment */
    char *signing;        /* for CURLOPT_AWS_SIGV4 */
};

/* Contacts nobody, and runs nothing. Reports its failure. `out` needs releasing either way. */
int http_target_parse(const char *name, const struct reporter *reporter, struct http_target *out);
/* Turns an S3 target to the region that the server has named. False if it may not. */
bool http_target_move(struct http_target *target, const char *region);
void http_target_release(struct http_target *target);

#endif
