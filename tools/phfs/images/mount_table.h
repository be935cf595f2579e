/*
 * Finds phfs mounts in the system's mount table. It does not touch them, so it also finds those
 * whose daemon is dead.
 */
#ifndef TOOLS_PHFS_IMAGES_MOUNT_TABLE_H
#define TOOLS_PHFS_IMAGES_MOUNT_TABLE_H

#include <limits.h>

#include "fs/fuse/control.h"
#include "fs/fuse/server.h"

struct mount_entry {
    char image[PATH_MAX];
    char directory[PATH_MAX];
    uint32_t flags; /* of enum server_flag, all but SERVER_UID and SERVER_GID */
    uint32_t owner;
    int32_t id;
    dev_t device;
    bool recorded;  /* by mount_table_record() */
    bool has_twin;  /* a bind mount shares its daemon */
    bool has_child; /* another mount is on it or inside it */
};

/*
 * These return 0, -ENOENT if the path does not exist, -EINVAL if it has no phfs mount, or another
 * error. A search by directory finds the mount that the path leads to. A search by image finds a
 * mount that another covers only if the image has no other. A search by device finds each of its
 * mounts in turn, as `skip` counts up from 0.
 */
int mount_table_find_directory(const char *directory, struct mount_entry *out);
int mount_table_find_image(const char *image, struct mount_entry *out);
int mount_table_find_device(dev_t device, uint32_t skip, struct mount_entry *out);
/* Prints why one of the searches above failed. */
void mount_table_complain(const char *path, int error);

/* Whether the mount's directory leads to it now, and whether a descriptor is on it. */
bool mount_table_reaches(const struct mount_entry *mount);
bool mount_table_holds(const struct mount_entry *mount, int fd);

/* The image's name as the table has it: absolute, or without its secrets. */
int mount_table_source_of(const char *image, char source[PATH_MAX]);

/* Whether the directory's line in fstab has this option, with whatever value. */
bool mount_table_fstab_has(const char *directory, const char *word);

/* After a remount, or through a bind mount, a read-only mount can have a daemon that writes. */
static inline bool mount_entry_has_writer(const struct mount_entry *mount,
                                          const struct control_status *status)
{
    return !(mount->flags & SERVER_READ_ONLY) || !status->stats.store.read_only;
}

/*
 * Given an absolute path, umount(8) learns only the type "fuse" and runs no helper, unless the
 * mount has a line in /run/mount/utab. The first function writes that line if the helper is
 * installed, and the second removes it. Only root can; if they fail, umount(8) just does not wait.
 */
void mount_table_record(const char *directory, bool needs_network);
void mount_table_forget(const struct mount_entry *mount);

/* Enters the mount namespace of this file, or does nothing if it is NULL. Prints any failure. */
bool mount_table_enter(const char *namespace_file);

#endif
