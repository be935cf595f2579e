/* Reads the whole contents of many files at once, from inodes that the caller has found. */
#ifndef FS_VOLUME_CONTENTS_WHOLE_H
#define FS_VOLUME_CONTENTS_WHOLE_H

#include "fs/volume/state/volume_parts.h"

struct whole_read {
    const struct inode *inode; /* of a regular file, and no link; NULL skips the entry */
    uint8_t *out;              /* has room for the inode's size */
    int error;
};

/*
 * Keeps the reads of all their blobs in flight together, and needs no references. Unless the volume
 * is read-only, the caller has been pinned since before it got the records. The call as a whole
 * gives -ENOMEM or -EINTR.
 */
int whole_read_many(struct volume *volume, struct whole_read *reads, size_t count);

#endif
