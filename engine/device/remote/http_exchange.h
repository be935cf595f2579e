/* One range request and its reply: no retry, and no following of a redirect. */
#ifndef ENGINE_DEVICE_REMOTE_HTTP_EXCHANGE_H
#define ENGINE_DEVICE_REMOTE_HTTP_EXCHANGE_H

#include <stdbool.h>

#include "engine/device/remote/http_identity.h"
#include "engine/device/remote/http_target.h"
#include "engine/device/remote/libcurl.h"

enum {
    HTTP_SKIP_MAX = 16 << 20 /* bytes before the range that are worth reading past */
};

struct http_range {
    uint8_t *buffer;
    size_t length; /* not 0 */
    uint64_t offset;
};

/* libcurl's handles, which keep connections open between requests. NULL until the first. */
struct http_line {
    CURLM *multi;
    CURL *easy;
};

/* A number that the server did not send is HTTP_UNKNOWN. */
struct http_reply {
    CURLcode code; /* CURLE_ABORTED_BY_CALLBACK if the caller has given up */
    uint32_t status;
    bool from_proxy; /* the status is its refusal of a tunnel */
    bool was_signed;
    uint64_t received; /* bytes of the body */
    uint64_t taken;    /* of those, into the start of the range's buffer */
    bool broken_off;   /* since the rest was of no use */
    uint64_t length;
    uint64_t first; /* these two and the identity's size are from Content-Range */
    uint64_t last;
    struct http_identity identity;
    bool is_web_page;
    uint64_t retry_after; /* seconds, or 0 */
    const char *location; /* absolute, or NULL; lasts until the line is used again */
    char region[64];
    char complaint[512]; /* how the body of a refusal starts */
};

static inline bool http_has_data(const struct http_reply *reply)
{
    return reply->status == 200 || reply->status == 203 || reply->status == 206;
}

/*
 * Asks `moved`, the URL to which a redirect led, or the target if that is NULL. Credentials are
 * sent only to the target's own origin.
 */
void http_exchange(const struct libcurl *curl, struct http_line *line,
                   const struct http_target *target, const struct aws_keys *keys, const char *moved,
                   const struct http_range *range, struct http_reply *out);
void http_line_close(const struct libcurl *curl, const struct http_line *line);

#endif
