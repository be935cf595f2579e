/* Compresses the blocks of one segment on several cores, for a source that has a single thread. */
#ifndef FS_VOLUME_BULK_SPREAD_H
#define FS_VOLUME_BULK_SPREAD_H

#include "fs/volume/state/volume_parts.h"

/* Starts zeroed. */
struct spread {
    struct encoder *encoders[MAP_BLOCKS];
    /* What repeated calls of encoder_next() would give. They last until the next call. */
    struct encoded parts[MAP_BLOCKS];
    uint32_t count;
};

/* `plain` starts at `start` in its file, and lies within one segment. */
int spread_encode(struct spread *spread, const struct volume *volume, uint32_t threads,
                  uint64_t start, struct slice plain);
void spread_release(struct spread *spread);

#endif
