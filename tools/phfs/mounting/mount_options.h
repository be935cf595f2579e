/* Parses the mount options: the comma-separated words after -o. */
#ifndef TOOLS_PHFS_MOUNTING_MOUNT_OPTIONS_H
#define TOOLS_PHFS_MOUNTING_MOUNT_OPTIONS_H

#include "fs/fuse/server.h"

/* The strings point into the list, and may be NULL. */
struct mount_options {
    struct server_options server;
    struct volume_options volume;
    bool direct;
    const char *disk_cache;
    uint64_t disk_cache_bytes;
    bool remount;
    bool may_be_missing;
    bool needs_network;
    uint32_t named_flags;    /* those of the server that some word set or cleared */
    const char *daemon_word; /* one whose effect the mount table does not show */
};

enum mount_caller {
    MOUNT_BY_HAND,
    MOUNT_BY_SYSTEM, /* through mount(8), whose defaults are those of the kernel's filesystems */
    MOUNT_BY_SYSTEM_SLOPPILY,
};

/*
 * Parses `list`, which may be NULL, and modifies it in place. A later word overrides an earlier
 * one. If a word is wrong, it prints why and returns false.
 */
bool mount_options_parse(char *list, enum mount_caller caller, struct mount_options *out);
void mount_options_help(void);

#endif
