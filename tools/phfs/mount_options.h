/* The words after -o. */
#ifndef TOOLS_PHFS_MOUNT_OPTIONS_H
#define TOOLS_PHFS_MOUNT_OPTIONS_H

#include "fs/fuse/server.h"

struct mount_options {
    struct server_options server;
    struct volume_options volume;
    bool direct;
    const char *disk_cache; /* points into the list; may be NULL */
    uint64_t disk_cache_bytes;
};

/* Cuts up `list`, which may be NULL. A later word overrides an earlier one. Complains if wrong. */
bool mount_options_parse(char *list, struct mount_options *out);
void mount_options_help(void);

#endif
