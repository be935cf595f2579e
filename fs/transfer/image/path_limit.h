/*
 * Limits the length of paths in an archive, a listing or a load from an image. These spell out each
 * path, so their size grows with the square of the tree's depth. When a path grows long, the writer
 * therefore looks ahead, and refuses a tree that is too deep before it has written much.
 */
#ifndef FS_TRANSFER_IMAGE_PATH_LIMIT_H
#define FS_TRANSFER_IMAGE_PATH_LIMIT_H

#include "fs/transfer/transfer.h"

enum {
    PATH_LIMIT = 64 << 10
};

/*
 * Call it on entering each held directory, with the length of its path and of its parent's. It is
 * false if it finds a path below that is longer than PATH_LIMIT. Each name is read at most once
 * more.
 */
bool path_limit_allows(struct volume *volume, uint64_t directory, size_t parent_length,
                       size_t length);

#endif
