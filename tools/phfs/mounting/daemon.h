/* The process that opens an image, serves its mount and closes it. */
#ifndef TOOLS_PHFS_MOUNTING_DAEMON_H
#define TOOLS_PHFS_MOUNTING_DAEMON_H

#include "tools/phfs/mounting/mount_options.h"

/*
 * With `background` it returns once the mount is usable, and otherwise once the image is closed.
 * `directory` is absolute, or what inherited_descriptor() has taken. On failure it prints why and
 * returns false.
 */
bool daemon_run(const char *image, const char *directory, const struct mount_options *options,
                bool background);

#endif
