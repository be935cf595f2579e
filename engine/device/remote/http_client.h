/* Fetches ranges of one object, from any thread: keeps connections, follows redirects, retries. */
#ifndef ENGINE_DEVICE_REMOTE_HTTP_CLIENT_H
#define ENGINE_DEVICE_REMOTE_HTTP_CLIENT_H

#include "engine/device/remote/http_exchange.h"

struct http_client;

/* These three report every failure except -EINTR; see engine/base/cancellation.h. */
int http_client_create(const char *name, const struct reporter *reporter, struct http_client **out);
/* Gets as much of a range at offset 0 as the object has, and says which object that is. */
int http_client_pin(struct http_client *client, struct http_range range, struct http_identity *out);
/* Gets a range that lies in the object. -ESTALE if that has changed. */
int http_client_get(struct http_client *client, const struct http_identity *pinned,
                    struct http_range range);
void http_client_destroy(struct http_client *client);

#endif
