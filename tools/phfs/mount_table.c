#include "tools/phfs/mount_table.h"

#include <errno.h>
#include <mntent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "engine/device/name.h"

/* A trailing slash would make realpath() look inside the mount, which fails if it is dead. */
static int resolve(const char *path, char resolved[PATH_MAX])
{
    char trimmed[PATH_MAX];
    size_t length = strlen(path);
    if (length >= sizeof trimmed)
        return -ENAMETOOLONG;
    while (length > 1 && path[length - 1] == '/')
        length--;
    memcpy(trimmed, path, length);
    trimmed[length] = '\0';
    return realpath(trimmed, resolved) != NULL ? 0 : -errno;
}

/* The last match wins, since on one directory it hides the earlier ones. */
static int find(const char *path, bool by_image, struct mount_entry *out)
{
    char wanted[PATH_MAX];
    int error = 0;
    if (by_image && device_kind_of(path) != DEVICE_LOCAL)
        snprintf(wanted, sizeof wanted, "%s", device_label_of(path).text);
    else
        error = resolve(path, wanted);
    if (error < 0)
        return error;
    FILE *table = setmntent("/proc/self/mounts", "re");
    if (table == NULL)
        return -EINVAL;
    error = -EINVAL;
    struct mntent entry;
    char strings[9 * PATH_MAX]; /* two paths, with every byte escaped as four */
    while (getmntent_r(table, &entry, strings, sizeof strings) != NULL) {
        if (strcmp(by_image ? entry.mnt_fsname : entry.mnt_dir, wanted) != 0)
            continue;
        error = strcmp(entry.mnt_type, "fuse.phfs") == 0 ? 0 : -EINVAL;
        snprintf(out->image, sizeof out->image, "%s", entry.mnt_fsname);
        snprintf(out->directory, sizeof out->directory, "%s", entry.mnt_dir);
        out->read_only = hasmntopt(&entry, MNTOPT_RO) != NULL;
    }
    endmntent(table);
    return error;
}

int mount_table_find_directory(const char *directory, struct mount_entry *out)
{
    return find(directory, false, out);
}

int mount_table_find_image(const char *image, struct mount_entry *out)
{
    return find(image, true, out);
}
