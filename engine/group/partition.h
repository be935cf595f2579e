/*
 * Rebuilds groups of m pages with only k + 1 page buffers. Only the keys stay in memory.
 *
 * The new pages are divided into subgroups of ceil(m / k) pages. The old pages pass through one
 * read buffer, and k write buffers each collect one subgroup's records into a stream. Each stream
 * is written to the place that its subgroup will occupy, so no scratch space is needed. Each
 * subgroup is then read back and redistributed in place.
 *
 * If k is below the square root of m, such a subgroup would not fit the buffers. Subgroups then
 * have k pages, and the old pages are read once for every k subgroups.
 */
#ifndef ENGINE_GROUP_PARTITION_H
#define ENGINE_GROUP_PARTITION_H

#include "engine/group/layout.h"

struct partition {
    struct image *image;
    uint8_t *buffers;
    uint32_t buffer_count; /* k + 1, at least 3 */
    /* Reads and checks the old page that ON_DISK records name as their source. */
    int (*read_source)(void *context, uint32_t source, uint8_t *page);
    void *context;
    uint32_t sources;
};

int partition(const struct partition *self, struct records *records, const struct layout *layout);

#endif
