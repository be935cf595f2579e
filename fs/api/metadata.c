/* Symlinks' targets, attributes and xattrs by path, for the library's users. */
#include <sys/xattr.h>

#include "fs/api/attr.h"

/* Adds a reference. */
static int find(struct phfs_volume *volume, const char *path, uint32_t flags,
                struct volume_attr *out)
{
    const int result = check_flags(flags, PHFS_VOLUME_NO_FOLLOW);
    return result != 0 ? result
                       : path_resolve(volume->volume, slice_of_string(path),
                                      !(flags & PHFS_VOLUME_NO_FOLLOW), out);
}

/* Drops the reference, and passes `result` on. */
static int done_with(struct phfs_volume *volume, const struct volume_attr *found, int result)
{
    volume_forget(volume->volume, found->ino, 1);
    return result;
}

int phfs_volume_readlink(struct phfs_volume *volume, const char *path, char *target,
                         size_t capacity)
{
    char whole[VOLUME_SYMLINK_MAX + 1];
    struct volume_attr found;
    int result = find(volume, path, PHFS_VOLUME_NO_FOLLOW, &found);
    if (result == 0)
        result = done_with(volume, &found, volume_readlink(volume->volume, found.ino, whole));
    if (result != 0 || strlen(whole) >= capacity)
        return first_error(result, -ERANGE);
    memcpy(target, whole, strlen(whole) + 1);
    return 0;
}

int phfs_volume_set_attr(struct phfs_volume *volume, const char *path, uint32_t flags,
                         uint32_t which, const struct phfs_volume_attr *values)
{
    UNCANCELLED;
    static const uint32_t fields[][2] = {
        {PHFS_VOLUME_SET_MODE, VOLUME_SET_MODE},   {PHFS_VOLUME_SET_UID, VOLUME_SET_UID},
        {PHFS_VOLUME_SET_GID, VOLUME_SET_GID},     {PHFS_VOLUME_SET_LENGTH, VOLUME_SET_SIZE},
        {PHFS_VOLUME_SET_ATIME, VOLUME_SET_ATIME}, {PHFS_VOLUME_SET_MTIME, VOLUME_SET_MTIME},
    };
    uint32_t known = 0;
    uint32_t wanted = 0;
    for (size_t i = 0; i < sizeof fields / sizeof *fields; i++) {
        known |= fields[i][0];
        wanted |= which & fields[i][0] ? fields[i][1] : 0;
    }
    struct volume_attr own;
    struct volume_attr found;
    int result = first_error(check_flags(which, known), attr_take(values, &own));
    if (result == 0)
        result = find(volume, path, flags, &found);
    if (result != 0)
        return result;
    return done_with(
        volume, &found,
        volume_setattr(volume->volume, found.ino, wanted, &own, &(struct volume_attr){0}));
}

int phfs_volume_get_xattr(struct phfs_volume *volume, const char *path, uint32_t flags,
                          const char *name, void *value, size_t capacity, size_t *length)
{
    struct volume_attr found;
    int result = find(volume, path, flags, &found);
    if (result != 0)
        return result;
    result =
        volume_getxattr(volume->volume, found.ino, slice_of_string(name), value, capacity, length);
    return done_with(volume, &found, result);
}

int phfs_volume_list_xattrs(struct phfs_volume *volume, const char *path, uint32_t flags,
                            char *names, size_t capacity, size_t *length)
{
    struct volume_attr found;
    int result = find(volume, path, flags, &found);
    if (result != 0)
        return result;
    result = volume_listxattr(volume->volume, found.ino, names, capacity, length);
    return done_with(volume, &found, result);
}

int phfs_volume_set_xattr(struct phfs_volume *volume, const char *path, uint32_t flags,
                          const char *name, const void *value, size_t length)
{
    UNCANCELLED;
    struct volume_attr found;
    int result = find(volume, path, flags & ~PHFS_VOLUME_EXCLUSIVE, &found);
    if (result != 0)
        return result;
    /* Linux has these only on files and directories, so no mount or export could show it. */
    if (strncmp(name, "user.", strlen("user.")) == 0 && !S_ISREG(found.mode) &&
        !S_ISDIR(found.mode))
        return done_with(volume, &found, -EPERM);
    result = volume_setxattr(volume->volume, found.ino, slice_of_string(name),
                             slice_of_nullable(value, length),
                             flags & PHFS_VOLUME_EXCLUSIVE ? XATTR_CREATE : 0);
    return done_with(volume, &found, result);
}

int phfs_volume_remove_xattr(struct phfs_volume *volume, const char *path, uint32_t flags,
                             const char *name)
{
    UNCANCELLED;
    struct volume_attr found;
    int result = find(volume, path, flags, &found);
    if (result != 0)
        return result;
    result = volume_removexattr(volume->volume, found.ino, slice_of_string(name));
    return done_with(volume, &found, result);
}
