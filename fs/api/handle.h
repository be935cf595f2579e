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
};

#endif
