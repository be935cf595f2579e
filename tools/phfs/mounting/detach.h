/* Takes mounts out of the tree. */
#ifndef TOOLS_PHFS_MOUNTING_DETACH_H
#define TOOLS_PHFS_MOUNTING_DETACH_H

#include "tools/phfs/images/mount_table.h"

/* Unmounts for a user whom umount2() refuses. Prints any failure. */
bool detach_as_user(struct mount_entry *mount, bool lazy);

/*
 * Lazily removes each mount of this server, wherever it is now. Linux cannot remove a mount from
 * under another. So a mount that is covered, or has an unrelated mount inside it, stays and is
 * reported.
 */
void detach_own_mounts(const struct server *server, const struct reporter *reporter);

#endif
