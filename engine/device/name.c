#include "engine/device/name.h"

#include <stdio.h>
#include <string.h>
#include <strings.h>

static bool starts_with(const char *name, const char *prefix)
{
    return strncasecmp(name, prefix, strlen(prefix)) == 0;
}

enum device_kind device_kind_of(const char *name)
{
    if (starts_with(name, "http://") || starts_with(name, "https://"))
        return DEVICE_HTTP;
    if (starts_with(name, "s3://"))
        return DEVICE_S3;
    return starts_with(name, "rbd:") ? DEVICE_RBD : DEVICE_LOCAL;
}

bool device_is_read_only(const char *name)
{
    const enum device_kind kind = device_kind_of(name);
    return kind == DEVICE_RBD ? strchr(name, '@') != NULL : kind != DEVICE_LOCAL;
}

/* A password with a bare slash in it makes no valid URL, but is a secret all the same. */
static const char *skip_user(const char *authority)
{
    const size_t length = strcspn(authority, "/?#");
    const char *at = memrchr(authority, '@', length);
    const char *colon = authority[0] != '[' ? memchr(authority, ':', length) : NULL;
    if (at == NULL && colon != NULL &&
        colon + 1 + strspn(colon + 1, "0123456789") != authority + length)
        at = strrchr(authority, '@');
    return at != NULL ? at + 1 : authority;
}

struct device_label device_label_of(const char *name)
{
    struct device_label label;
    const enum device_kind kind = device_kind_of(name);
    if (kind == DEVICE_LOCAL) {
        (void)snprintf(label.text, sizeof label.text, "%s", name);
    } else if (kind == DEVICE_RBD) {
        /* Other programs take options, keys among them, after a second colon. */
        const char *image = strchr(name, ':') + 1;
        (void)snprintf(label.text, sizeof label.text, "rbd:%.*s", (int)strcspn(image, ":"), image);
    } else {
        const char *authority = strchr(name, '/') + 2;
        const char *host = skip_user(authority);
        (void)snprintf(label.text, sizeof label.text, "%.*s%.*s", (int)(authority - name), name,
                       (int)strcspn(host, "?#"), host);
    }
    return label;
}
