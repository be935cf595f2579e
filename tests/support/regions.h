/* Where the engine's structures lie in an image. */
#ifndef TESTS_SUPPORT_REGIONS_H
#define TESTS_SUPPORT_REGIONS_H

#include "tests/support/memory_device.h"

enum region_kind {
    REGION_SUPERBLOCK,
    REGION_SNAPSHOT,
    REGION_DELTAS,
    REGION_LOG, /* from where replay starts to the end of that chunk, then each later chunk */
    REGION_PAGE,
    REGION_PATCH, /* a page's newer image */
    REGION_STRANDED,
    REGION_RUN,
    REGION_KINDS,
};

struct region {
    enum region_kind kind;
    uint64_t offset;
    uint64_t length;
};

struct regions {
    uint32_t count;
    uint32_t counts[REGION_KINDS];
    struct region items[4096];
};

/* Aborts unless the image opens. */
void regions_find(struct memory_device *device, struct regions *out);
/* The n-th region of a kind, counting round. */
struct region regions_pick(const struct regions *regions, enum region_kind kind, uint64_t n);

#endif
