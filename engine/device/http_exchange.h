/* One range request and its reply: no retry, and no following of a redirect. */
#ifndef ENGINE_DEVICE_HTTP_EXCHANGE_H
#define ENGINE_DEVICE_HTTP_EXCHANGE_H

#include <stdbool.h>

#include "engine/device/http_target.h"
#include "engine/device/libcurl.h"

enum {
    HTTP_VERSION_MAX = 512
};

struct http_range {
    uint8_t *buffer;
    size_t length; /* not 0 */
    uint64_t offset;
};

struct http_reply {
    CURLcode code;
    uint32_t status;
    uint64_t received; /* bytes of the body */
    bool too_long;     /* and so it was broken off */
    bool has_range;
    uint64_t first;
    uint64_t last;
    uint64_t total;
    uint64_t retry_after; /* seconds */
    const char *location; /* absolute, or NULL; lasts until the handle is used again */
    char etag[HTTP_VERSION_MAX];
    char modified[64];
    char region[64];
    char complaint[512]; /* how the body of a refusal starts */
};

/* `moved` is where a redirect led, and gets no keys. If it is NULL, the target is asked. */
void http_exchange(const struct libcurl *curl, CURL *handle, const struct http_target *target,
                   const char *moved, const struct http_range *range, struct http_reply *out);

#endif
