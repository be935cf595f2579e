/* One of the sources that a user names: a directory, an archive, or an image. */
#ifndef TOOLS_PHFS_IMAGES_ORIGIN_H
#define TOOLS_PHFS_IMAGES_ORIGIN_H

#include "engine/device/name.h"
#include "fs/transfer/host/walk.h"

enum origin_kind {
    ORIGIN_DIRECTORY,
    ORIGIN_ARCHIVE, /* any other file, and also a name that leads nowhere */
    ORIGIN_STREAM,  /* an archive that can be opened only once; "-" is standard input */
    ORIGIN_IMAGE,
};

struct origin_options {
    struct transfer_filter filter;
    struct walk_options walk; /* but for its filter */
    bool ignores_zeros;
};

struct origin;

/* It opens no stream. */
enum origin_kind origin_kind_of(const char *name);
/* Whether the name, which may be "-", leads to the same file or device as `image`. */
bool origin_is(const char *name, const char *image);
/* Whether it is a file that starts as an archive does. It prints nothing. */
bool origin_is_archive(const char *name);

/*
 * Borrows all that it is given. If the source as a whole is bad, this and origin_send() tell that
 * as a problem whose path is its label, and give -EBADMSG.
 */
int origin_open(const char *name, const struct origin_options *options,
                const struct transfer_listener *listener, struct origin **out);
/* Whether reading it takes much more than copying its bytes. */
bool origin_is_costly(const struct origin *origin);
/* Call it only once. It does not call the sink's finish(). */
int origin_send(struct origin *origin, struct sink *sink);
void origin_close(struct origin *origin);

/* The name for messages, without the secrets that a URL may hold. */
struct device_label origin_label_of(const char *name);

#endif
