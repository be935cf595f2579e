/* What stands behind the volume's public handle. */
#ifndef FS_API_HANDLE_H
#define FS_API_HANDLE_H

#include <sys/stat.h>

#include "engine/api/boundary.h"
#include "fs/api/phfs/volume.h"
#include "fs/volume/names/path.h"

struct phfs_volume {
    struct device *device;
    struct volume *volume;
    bool read_only;
};

/* Checks the caller's options, and gives them both whole and as the volume takes them. */
int options_take(const struct phfs_volume_options *given, uint32_t known_flags,
                 struct phfs_volume_options *own, struct volume_options *out);
struct volume_format options_format(const struct phfs_volume_options *own);

/* 0 for a regular file, and otherwise what reading or writing it gives. */
static inline int expect_regular(uint32_t mode)
{
    if (S_ISREG(mode))
        return 0;
    return S_ISDIR(mode) ? -EISDIR : -EINVAL;
}

#endif
