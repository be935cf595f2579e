/*
 * An archive or a listing spells out each path, so its size grows with the square of the depth.
 * Those who write one look ahead where a path grows long, and refuse before they have written much.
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

/* As volume_send_tree(), but a path past the limit is told, and ends it with -ECANCELED. */
int volume_send_limited_tree(struct volume *volume, uint64_t root,
                             const struct transfer_listener *listener, struct sink *sink);

#endif
