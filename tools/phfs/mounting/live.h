/* Finds the daemon behind an operand that may be an image or a mount. */
#ifndef TOOLS_PHFS_MOUNTING_LIVE_H
#define TOOLS_PHFS_MOUNTING_LIVE_H

#include "fs/fuse/control.h"
#include "tools/phfs/images/mount_table.h"

/* Do not copy it: `directory` may point into `mount`. */
struct live_mount {
    const char *directory;
    struct control_status status; /* read-only if either the daemon or the mount is */
    struct mount_entry mount;
};

/*
 * Returns 1, and fills in `out`, for a directory on phfs or an image that a writable mount has
 * locked. Returns 0 for anything that is to be opened as an image. For any other directory it
 * prints an error and returns it.
 */
int live_find(const char *name, struct live_mount *out);
/* Makes durable all that the mount has acknowledged. */
int live_flush(const char *directory);

#endif
