/*
 * Finds inodes by path, as Linux does inside a chroot. Every path starts at the root, with a
 * leading slash or without; so does an absolute symlink; and the root's ".." is the root.
 */
#ifndef FS_VOLUME_NAMES_PATH_H
#define FS_VOLUME_NAMES_PATH_H

#include "fs/volume/volume.h"

enum {
    PATH_SYMLINKS_MAX = 40 /* more in one path are -ELOOP */
};

/*
 * Adds a reference. It costs a lookup for each name, and the path may be of any length. A symlink
 * at the end is followed with `follow`, or if a slash comes after it.
 */
int path_resolve(struct volume *volume, struct slice path, bool follow, struct volume_attr *out);

/* Takes the next name off the front of a path. It is empty if only slashes are left. */
struct slice path_next_name(struct slice *rest);

/* The last name of a path, which need not exist. */
struct path_end {
    uint64_t directory;
    struct slice name; /* points into the path; empty for the root, "." and ".." */
    bool has_slash;    /* after the name, which must therefore be a directory's */
};

/* Adds a reference to the directory. */
int path_resolve_end(struct volume *volume, struct slice path, struct path_end *out);

#endif
