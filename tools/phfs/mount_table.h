/* Finds phfs mounts in the kernel's table, without touching them, so dead ones too. */
#ifndef TOOLS_PHFS_MOUNT_TABLE_H
#define TOOLS_PHFS_MOUNT_TABLE_H

#include <limits.h>
#include <stdbool.h>

struct mount_entry {
    char image[PATH_MAX];
    char directory[PATH_MAX];
    bool read_only;
};

/* Both return 0, -ENOENT if the path does not exist, -EINVAL if it has no phfs mount, and so on. */
int mount_table_find_directory(const char *directory, struct mount_entry *out);
int mount_table_find_image(const char *image, struct mount_entry *out);

#endif
