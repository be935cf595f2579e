/* Converts attributes between their public and their internal form. */
#ifndef FS_API_ATTR_H
#define FS_API_ATTR_H

#include "fs/api/handle.h"

struct phfs_volume_attr attr_to_public(const struct volume_attr *attr);
/* Both fail as sized_write() and sized_read() do. Taking refuses NULL. */
int attr_give(const struct volume_attr *attr, struct phfs_volume_attr *out);
int attr_take(const struct phfs_volume_attr *given, struct volume_attr *out);

#endif
