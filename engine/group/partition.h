/*
 * Rebuilds groups through k + 1 buffers, with only the keys in core.
 *
 * The old pages pass through one read buffer, and k write buffers stream their records into
 * subgroups of ceil(m / k) new pages, each stream lying where its subgroup will. Each subgroup is
 * then read back and redistributed in place. Where k is below the square root of m, subgroups stay
 * at k pages and the old pages are read once for each k of them, so no scratch space is needed.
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
