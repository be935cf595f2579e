/*
 * An inherited mount is one that another program, such as Apptainer, has made and will remove. That
 * program leaves its descriptor of /dev/fuse open, and gives /dev/fd/N as the mount point.
 */
#ifndef TOOLS_PHFS_MOUNTING_INHERITED_H
#define TOOLS_PHFS_MOUNTING_INHERITED_H

#include "fs/fuse/server.h"

#define INHERITED_PREFIX "/dev/fd/"

/* N, or -1 for an ordinary mount point. A descriptor of a directory is an ordinary one. */
int inherited_descriptor(const char *mount_point);
/* Readies the descriptor and the options for server_mount(). On failure it prints why. */
bool inherited_take(int fd, const char *mount_point, struct server_options *options);

#endif
