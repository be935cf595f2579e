/* What the name of an image says. A file whose name looks remote is reached as ./NAME. */
#ifndef ENGINE_DEVICE_NAME_H
#define ENGINE_DEVICE_NAME_H

#include <limits.h>
#include <stdbool.h>

enum device_kind {
    DEVICE_LOCAL,
    DEVICE_HTTP, /* http://… or https://… */
    DEVICE_S3,   /* s3://bucket/key */
    DEVICE_RBD,  /* rbd:pool/image, with @snapshot or without */
};

enum device_kind device_kind_of(const char *name);
/* Whether nobody can ever write through this name. */
bool device_is_read_only(const char *name);

struct device_label {
    char text[PATH_MAX];
};

/* The name as others may see it: a URL loses its user, password, query and fragment. */
struct device_label device_label_of(const char *name);

#endif
