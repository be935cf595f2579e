/* A source that reads a volume. Damage is a problem of the entry that it hits. */
#ifndef FS_TRANSFER_IMAGE_VOLUME_SOURCE_H
#define FS_TRANSFER_IMAGE_VOLUME_SOURCE_H

#include "fs/transfer/transfer.h"

/* Appends a held inode's xattrs, as pairs of strings. */
int volume_gather_xattrs(struct volume *volume, uint64_t ino, struct writer *out);

/* Sends one held inode, without its children, under this path. Gives ENTRY_MISSING as a sink does.
 */
int volume_send_inode(struct volume *volume, uint64_t ino, struct slice path,
                      const struct transfer_listener *listener, struct sink *sink);

/*
 * Sends a held directory as the root, then all below it, depth first. Memory follows the depth, and
 * the files of which some names have been sent and some not. It does not call finish().
 */
int volume_send_tree(struct volume *volume, uint64_t root, const struct transfer_listener *listener,
                     struct sink *sink);

/* Which part of a volume to send. Zeroed, it is all. */
struct volume_part {
    struct transfer_filter filter;
    /*
     * If there are any, only these paths, their parents and all below them. They are sorted by
     * path_compare(). The parents are not listed, so their size does not matter.
     */
    const struct slice *paths;
    size_t path_count;
    /* A path over PATH_LIMIT is told to the listener, and ends the transfer with -ECANCELED. */
    bool limited;
    /* If not NULL, the transfer ends likewise once this is set: each file would wait in vain. */
    const _Atomic bool *unreached;
};

/* As volume_send_tree() from the volume's root. */
int volume_send_part(struct volume *volume, const struct volume_part *part,
                     const struct transfer_listener *listener, struct sink *sink);

#endif
