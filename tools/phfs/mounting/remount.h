/* Changes what the kernel enforces on a live mount. The daemon's own options stay as they are. */
#ifndef TOOLS_PHFS_MOUNTING_REMOUNT_H
#define TOOLS_PHFS_MOUNTING_REMOUNT_H

#include "tools/phfs/mounting/mount_options.h"

/* Complains if it cannot, and warns of what stays otherwise than one might think. */
bool remount(const char *directory, const struct mount_options *options);

#endif
