/*
 * Walks a path from record to record, with no references and no locks, and leaves the gets to the
 * caller. It handles the usual paths, and gives up on the rest: symlinks, "..", a slash at the end,
 * and whatever looks damaged. path_resolve() has the last word on those.
 *
 * A read-only volume remembers the directories that are passed, so most walks take one get.
 */
#ifndef FS_VOLUME_NAMES_DIRECT_H
#define FS_VOLUME_NAMES_DIRECT_H

#include "fs/volume/state/volume_parts.h"

enum {
    DIRECT_GOES_ON = 1,
    DIRECT_GIVES_UP = 2,
};

struct direct_walk {
    struct slice path;
    size_t walked;      /* bytes of the path */
    uint64_t number;    /* of the directory reached, or of the inode that a link names */
    uint32_t link_type; /* the type that the link promises, or 0 */
};

void direct_begin(struct volume *volume, struct slice path, struct direct_walk *out);
/* Gives the key to get next, and DIRECT_GOES_ON; or gives up. */
int direct_next_key(const struct volume *volume, struct direct_walk *walk, struct key *out);
/*
 * Takes the result of that get. Returns one of the above, an error, or 0 at the end of the path.
 * The inode then points into `value`, and may be of any type but a symlink.
 */
int direct_take(struct volume *volume, struct direct_walk *walk, struct slice key, int error,
                struct slice value, struct inode *out);

#endif
