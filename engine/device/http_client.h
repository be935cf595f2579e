/* Fetches ranges of one object, from any thread: keeps connections, follows redirects, retries. */
#ifndef ENGINE_DEVICE_HTTP_CLIENT_H
#define ENGINE_DEVICE_HTTP_CLIENT_H

#include "engine/device/http_exchange.h"

struct http_client;

/* What tells one object from the next under the same name. */
struct http_identity {
    uint64_t size;
    char version[HTTP_VERSION_MAX]; /* the ETag, else the time of modification, else empty */
};

/* These two report their failures. */
int http_client_create(const char *name, const struct reporter *reporter, struct http_client **out);
/* Gets as much of the range as the object has, and says which object that was. */
int http_client_get(struct http_client *client, const struct http_range *range,
                    struct http_identity *out);
void http_client_destroy(struct http_client *client);

#endif
