/* A source that reads a directory tree of the host. It never follows a symlink below the root. */
#ifndef FS_TRANSFER_WALK_H
#define FS_TRANSFER_WALK_H

#include "fs/transfer/sink.h"

struct walk_totals {
    uint64_t names;
    uint64_t bytes;
    uint64_t problems;
};

struct walk_options {
    /* One file to leave out, so that an image inside the tree is not fed to itself; 0 is none. */
    uint64_t skip_filesystem;
    uint64_t skip_ino;
    /* Gets each file that is unreadable, or changes while it is read. The walk goes on. */
    void (*problem)(void *context, const char *path, const char *cause);
    /* Called after each name and each piece of data. May be NULL. */
    void (*progress)(void *context, const struct walk_totals *totals);
    void *context;
};

/*
 * Feeds the tree to the sink, at any depth with a fixed number of descriptors. Memory follows the
 * depth and the subdirectories of the directories being read, not the number of files.
 *
 * Returns the sink's error, or -ENOMEM, or else 0; the copy is true only if `problems` is 0 too.
 */
int walk_directory(const char *root, const struct walk_options *options, struct sink *sink,
                   struct walk_totals *totals);

#endif
