#include "fs/api/attr.h"

static struct phfs_volume_time public_time(struct volume_time time)
{
    return (struct phfs_volume_time){.seconds = time.seconds, .nanoseconds = time.nanoseconds};
}

struct phfs_volume_attr attr_to_public(const struct volume_attr *attr)
{
    return (struct phfs_volume_attr){.size = sizeof(struct phfs_volume_attr),
                                     .mode = attr->mode,
                                     .ino = attr->ino,
                                     .length = attr->size,
                                     .blocks = attr->blocks,
                                     .links = attr->links,
                                     .uid = attr->uid,
                                     .gid = attr->gid,
                                     .device_major = attr->device_major,
                                     .device_minor = attr->device_minor,
                                     .atime = public_time(attr->atime),
                                     .mtime = public_time(attr->mtime),
                                     .ctime = public_time(attr->ctime)};
}

int attr_give(const struct volume_attr *attr, struct phfs_volume_attr *out)
{
    const struct phfs_volume_attr own = attr_to_public(attr);
    return sized_write(out, SIZE_THROUGH(struct phfs_volume_attr, ctime), &own, sizeof own);
}

int attr_take(const struct phfs_volume_attr *given, struct volume_attr *out)
{
    struct phfs_volume_attr own;
    const int result =
        sized_read(&own, sizeof own, SIZE_THROUGH(struct phfs_volume_attr, ctime), given);
    *out = (struct volume_attr){.size = own.length,
                                .mode = own.mode,
                                .uid = own.uid,
                                .gid = own.gid,
                                .device_major = own.device_major,
                                .device_minor = own.device_minor,
                                .atime = {own.atime.seconds, own.atime.nanoseconds},
                                .mtime = {own.mtime.seconds, own.mtime.nanoseconds}};
    return given != NULL ? result : -EINVAL;
}
