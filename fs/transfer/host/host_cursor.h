/*
 * A current directory in a tree of the host. The cursor moves one name at a time, follows no
 * symlink, and uses one descriptor at any depth. While it is in or below a directory, the owner has
 * full access to that directory. The final mode and times are set when the cursor leaves it.
 */
#ifndef FS_TRANSFER_HOST_HOST_CURSOR_H
#define FS_TRANSFER_HOST_HOST_CURSOR_H

#include <sys/stat.h>

#include "engine/base/assertion.h"
#include "fs/transfer/common.h"

struct host_name {
    char text[VOLUME_NAME_MAX + 1];
};

struct host_level {
    size_t path_end; /* in the cursor's `path` */
    dev_t filesystem;
    ino_t ino;
    mode_t mode;
    struct timespec times[2];
    bool set_mode;
    bool set_times;
    bool has_default_acl;
};

/* Starts zeroed but for `root_fd`, which it borrows. */
struct host_cursor {
    int root_fd;
    int fd; /* of the innermost level, if there is one */
    struct host_level *levels;
    size_t depth;
    size_t capacity;
    struct writer path; /* each level's path is a prefix of it */
};

static inline struct host_level *host_cursor_level(const struct host_cursor *cursor)
{
    ASSERT(cursor->depth > 0);
    return &cursor->levels[cursor->depth - 1];
}

/* The name must be valid. */
struct host_name host_name_of(struct slice name);

/* With `create` it makes the directories that are missing. A symlink gives -ENOTDIR. */
int host_cursor_go(struct host_cursor *cursor, struct slice path, bool create);
/* Leaves every directory and frees its memory. */
int host_cursor_leave(struct host_cursor *cursor);

#endif
