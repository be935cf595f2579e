/* What bulk.c shares with builder.c. */
#ifndef FS_VOLUME_BULK_BULK_STATE_H
#define FS_VOLUME_BULK_BULK_STATE_H

#include "fs/volume/bulk/bulk.h"
#include "fs/volume/names/names.h"

struct bulk {
    struct volume *volume;
    struct store_load *load;
    struct volume_attr old_root;
    _Atomic uint64_t next_ino;
    uint64_t files;
    uint64_t directories;
};

#endif
