/* Changes what the kernel enforces on a live mount. The daemon's own options stay as they are. */
#ifndef TOOLS_PHFS_MOUNTING_REMOUNT_H
#define TOOLS_PHFS_MOUNTING_REMOUNT_H

#include "tools/phfs/mounting/mount_options.h"

/* Prints any failure, and warns of options that do not change as the user might expect. */
bool remount(const char *directory, const struct mount_options *options);

#endif
