/*
 * A place in a volume: the chain of held directories from a root down to it. Moving to a path
 * costs only the names that differ. A directory gets its times back when the cursor leaves it, so
 * entries may come in any order and nothing is remembered but the chain.
 */
#ifndef FS_TRANSFER_IMAGE_VOLUME_CURSOR_H
#define FS_TRANSFER_IMAGE_VOLUME_CURSOR_H

#include "fs/transfer/common.h"

struct volume_level {
    struct volume_attr attr; /* as it was found */
    bool modified;           /* its names have changed since */
    bool has_default_acl;
    uint8_t name_length;
    uint8_t name[VOLUME_NAME_MAX];
};

/* Starts zeroed but for `volume` and `root`, which the caller holds. */
struct volume_cursor {
    struct volume *volume;
    uint64_t root;
    struct volume_level *levels;
    size_t depth;
    size_t capacity;
};

/*
 * Goes to a directory; with `create` it makes those that are missing, as the effective user's with
 * mode 0755. It follows symlinks, but gives -EXDEV for one that is absolute or leaves the root.
 */
int volume_cursor_go(struct volume_cursor *cursor, struct slice path, bool create);
uint64_t volume_cursor_directory(const struct volume_cursor *cursor);
/* As volume_cursor_directory(), for a caller that is about to add or remove names there. */
uint64_t volume_cursor_modify(struct volume_cursor *cursor);
/* Makes a held inode here with this owner and mode, whatever the directory would hand down. */
int volume_cursor_make(struct volume_cursor *cursor, struct slice name,
                       const struct volume_attr *wanted, struct slice target,
                       struct volume_attr *out);
/* Leaves every directory and frees its memory. It can be used again. */
int volume_cursor_leave(struct volume_cursor *cursor);

int volume_drop_acls(struct volume *volume, uint64_t ino);

#endif
