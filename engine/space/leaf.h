/* Neighbouring runs of a set of extents, packed into two or three bytes each. */
#ifndef ENGINE_SPACE_LEAF_H
#define ENGINE_SPACE_LEAF_H

#include "engine/base/format.h"

enum {
    LEAF_BYTES = 192,
    LEAF_RUNS_MAX = LEAF_BYTES / 2,
};

struct leaf {
    uint64_t start;   /* of the first run */
    uint64_t end;     /* of the last */
    uint64_t longest; /* run's length */
    uint32_t used;
    uint8_t bytes[LEAF_BYTES];
};

/* Fills the leaf with as many of the runs as fit, and says how many. They are in address order. */
size_t leaf_pack(struct leaf *leaf, const struct extent *runs, size_t count);
/* Writes at most LEAF_RUNS_MAX runs, and says how many. */
size_t leaf_unpack(const struct leaf *leaf, struct extent *runs);
/* The first run of at least `length` bytes that ends after `offset`. There must be one. */
struct extent leaf_find(const struct leaf *leaf, uint64_t offset, uint64_t length);

#endif
