/* A source that reads a volume. */
#ifndef FS_TRANSFER_VOLUME_SOURCE_H
#define FS_TRANSFER_VOLUME_SOURCE_H

#include "fs/transfer/transfer.h"

/* Sends one held inode, without its children, under this path; as a hard link if one is given. */
int volume_send_inode(struct volume *volume, uint64_t ino, struct slice path, struct slice hard_link,
                      const struct listener *listener, struct sink *sink);

#endif
