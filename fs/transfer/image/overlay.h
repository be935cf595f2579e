/* For the entries that change an inode which is there already, rather than replace it. */
#ifndef FS_TRANSFER_IMAGE_OVERLAY_H
#define FS_TRANSFER_IMAGE_OVERLAY_H

#include "fs/transfer/transfer.h"

/*
 * Gives the held inode `onto` the owner, mode, times and xattrs of the held inode `ino`. A regular
 * file also takes its contents, and a directory loses its own ACLs. The path is for the listener.
 * Gives ENTRY_MISSING as a sink does.
 */
int overlay_inode(struct volume *volume, uint64_t ino, uint64_t onto, struct slice path,
                  const struct transfer_listener *listener);

#endif
