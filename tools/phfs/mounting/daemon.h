/* The process that opens an image, serves its mount and closes it. */
#ifndef TOOLS_PHFS_MOUNTING_DAEMON_H
#define TOOLS_PHFS_MOUNTING_DAEMON_H

#include "tools/phfs/mounting/mount_options.h"

/*
 * In the background it returns once the mount is usable, and otherwise once the image is closed.
 * `directory` is absolute. A failure has been told.
 */
bool daemon_run(const char *image, const char *directory, const struct mount_options *options,
                bool background);

#endif
