/* A source that reads a directory tree of the host. It never follows a symlink below the root. */
#ifndef FS_TRANSFER_HOST_WALK_H
#define FS_TRANSFER_HOST_WALK_H

#include "fs/transfer/transfer.h"

/* Zero means the default. */
struct walk_options {
    /* One file to leave out, so that an image inside the tree is not fed to itself. */
    uint64_t skip_filesystem;
    uint64_t skip_ino;
    /* Files with several names are matched up by a sort; see sorter_create(). */
    uint64_t memory_bytes; /* 8 MiB */
    const char *directory;
    struct reporter reporter;
};

/*
 * Sends the tree, at any depth with a bounded number of descriptors, in memory that follows only
 * the depth. It does not finish the sink. A file that is unreadable, or changes while it is read,
 * is a problem for the listener; the result is the sink's error, or the sort's, or 0.
 */
int walk_directory(const char *root, const struct walk_options *options,
                   const struct transfer_listener *listener, struct sink *sink);

#endif
