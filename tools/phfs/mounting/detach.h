/* Takes mounts out of the tree. */
#ifndef TOOLS_PHFS_MOUNTING_DETACH_H
#define TOOLS_PHFS_MOUNTING_DETACH_H

#include "tools/phfs/images/mount_table.h"

/* For a caller that umount2() refuses. Complains. */
bool detach_as_user(struct mount_entry *mount, bool lazy);

/*
 * Lazily removes each mount of this server, wherever it is now. Linux cannot remove a mount from
 * under another, so one that is covered or has a stranger inside stays, and is reported.
 */
void detach_own_mounts(const struct server *server, const struct reporter *reporter);

#endif
