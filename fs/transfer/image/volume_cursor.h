/*
 * Resolves the paths of entries. It is a place in a volume: the chain of held directories from a
 * root down to it. Moving to a path costs only the names that differ.
 */
#ifndef FS_TRANSFER_IMAGE_VOLUME_CURSOR_H
#define FS_TRANSFER_IMAGE_VOLUME_CURSOR_H

#include "fs/transfer/common.h"
#include "fs/volume/bulk/merger.h"

struct volume_level {
    uint64_t ino;
    uint8_t name_length;
    uint8_t name[VOLUME_NAME_MAX];
};

/* Starts zeroed but for its first five members. */
struct volume_cursor {
    struct volume *volume;
    struct merger *merger;
    struct builder *builder;     /* of the merger's, for the directories that it makes */
    struct transfer_owner owner; /* of those; the effective user unless it is given */
    uint64_t root;               /* the caller holds it */
    struct volume_level *levels;
    size_t depth; /* below the root */
    size_t capacity;
};

/*
 * Goes to a directory; with `create` it makes those that are missing, with mode 0755.
 * It follows symlinks, but gives -EXDEV for one that is absolute or leaves the root.
 */
int volume_cursor_go(struct volume_cursor *cursor, struct slice path, bool create);
uint64_t volume_cursor_directory(const struct volume_cursor *cursor);
/* Leaves every directory and frees its memory. It can be used again. */
void volume_cursor_leave(struct volume_cursor *cursor);

#endif
