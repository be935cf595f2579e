/* A source that reads a directory tree of the host. It never follows a symlink below the root. */
#ifndef FS_TRANSFER_HOST_WALK_H
#define FS_TRANSFER_HOST_WALK_H

#include "fs/transfer/transfer.h"

/* A field that is zero takes its default. */
struct walk_options {
    /* One file to leave out, so that an image inside the tree is not fed to itself. */
    uint64_t skip_filesystem;
    uint64_t skip_ino;
    struct transfer_filter filter; /* what it leaves out is never opened */
    /* Files with several names are matched up by a sort; see sorter_create(). */
    uint64_t memory_bytes; /* 8 MiB */
    const char *directory;
    struct reporter reporter;
};

/*
 * Sends the tree, but does not finish the sink. The number of descriptors is bounded at any depth,
 * and memory grows only with the depth. A file that is unreadable, or changes while it is read, is
 * told to the listener as a problem. Returns 0, or the error of the sink or of the sort.
 */
int walk_directory(const char *root, const struct walk_options *options,
                   const struct transfer_listener *listener, struct sink *sink);

#endif
