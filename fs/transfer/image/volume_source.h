/* A source that reads a volume. Damage is a problem of the entry that it hits. */
#ifndef FS_TRANSFER_IMAGE_VOLUME_SOURCE_H
#define FS_TRANSFER_IMAGE_VOLUME_SOURCE_H

#include "fs/transfer/transfer.h"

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

#endif
