/* Tells whether the object behind a URL has been replaced; see RFC 9110, section 8.8. */
#ifndef ENGINE_DEVICE_REMOTE_HTTP_IDENTITY_H
#define ENGINE_DEVICE_REMOTE_HTTP_IDENTITY_H

#include <stdbool.h>
#include <stdint.h>

#define HTTP_UNKNOWN UINT64_MAX

enum {
    HTTP_VERSION_MAX = 512
};

/* A text that the server did not send is empty, and such a number is HTTP_UNKNOWN. */
struct http_identity {
    uint64_t size;
    char tag[HTTP_VERSION_MAX]; /* the ETag without "W/" and quotes */
    bool weak;
    char modified[64];   /* in decimal seconds, if it was a date */
    bool date_is_strong; /* it was modified before the second of the reply */
};

enum http_likeness {
    HTTP_SAME,
    HTTP_CHANGED,
    HTTP_UNPROVEN
};

enum http_likeness http_compare(const struct http_identity *pinned,
                                const struct http_identity *seen);

/* Empty if there is nothing to compare. */
static inline const char *http_version_of(const struct http_identity *identity)
{
    return identity->tag[0] != '\0' ? identity->tag : identity->modified;
}

#endif
