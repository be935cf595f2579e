/* stat, read and list by path, for the library's users. */
#include "fs/api/attr.h"
#include "fs/volume/names/each.h"

int phfs_volume_stat(struct phfs_volume *volume, const char *path, uint32_t flags,
                     struct phfs_volume_attr *out)
{
    struct volume_attr attr;
    int result = check_flags(flags, PHFS_VOLUME_NO_FOLLOW);
    if (result == 0)
        result = path_resolve(volume->volume, slice_of_string(path),
                              !(flags & PHFS_VOLUME_NO_FOLLOW), &attr);
    if (result != 0)
        return result;
    volume_forget(volume->volume, attr.ino, 1);
    return attr_give(&attr, out);
}

int phfs_volume_read(struct phfs_volume *volume, const char *path, uint64_t offset, void *buffer,
                     size_t length, size_t *done)
{
    struct volume_attr attr;
    *done = 0;
    int result = path_resolve(volume->volume, slice_of_string(path), true, &attr);
    if (result != 0)
        return result;
    result = volume_read(volume->volume, attr.ino, offset, buffer, length, done);
    volume_forget(volume->volume, attr.ino, 1);
    return result;
}

struct public_listing {
    phfs_volume_visitor visit;
    void *context;
};

static int visit_entry(void *context, const char *name, const struct volume_attr *attr)
{
    const struct public_listing *listing = context;
    const struct phfs_volume_attr own = attr_to_public(attr);
    return listing->visit(listing->context, name, &own);
}

int phfs_volume_list(struct phfs_volume *volume, const char *path, phfs_volume_visitor visit,
                     void *context)
{
    struct volume_attr attr;
    int result = path_resolve(volume->volume, slice_of_string(path), true, &attr);
    if (result != 0)
        return result;
    result = volume_each(volume->volume, attr.ino, true, visit_entry,
                         &(struct public_listing){visit, context});
    volume_forget(volume->volume, attr.ino, 1);
    return result;
}
