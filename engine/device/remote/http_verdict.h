/* What a reply means: the bytes that were asked for, a passing failure, or a lasting one. */
#ifndef ENGINE_DEVICE_REMOTE_HTTP_VERDICT_H
#define ENGINE_DEVICE_REMOTE_HTTP_VERDICT_H

#include "engine/device/remote/http_exchange.h"

/* What a refusal says about the keys that signed the request. */
enum http_blame {
    HTTP_KEYS_BLAMELESS,
    HTTP_KEYS_DOUBTED,
    HTTP_KEYS_EXPIRED,
};

struct http_verdict {
    int error;
    bool may_pass;
    enum http_blame blame;
    char cause[256 + AWS_CAUSE_MAX]; /* never holds a URL or a key */
    /* If `error` is 0, the reply's `taken` bytes are good, and from an object of this size. */
    uint64_t size;
};

/* `pinned` is the object that the reply must come from, or NULL if this is the first. */
struct http_verdict http_judge(const struct libcurl *curl, const struct http_identity *pinned,
                               const struct http_range *range, const struct http_reply *reply);

struct http_verdict http_failure(int error, bool may_pass, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

#endif
