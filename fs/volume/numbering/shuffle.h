/*
 * A rank's share of a shuffled pass over numbered files, as a function from its positions to their
 * numbers. It is released behaviour: users resume by it, so it never changes.
 *
 * The numbers are cut into *chunks* of neighbours, which share pages. The chunks are shuffled, and
 * each rank takes a stretch of the result. That is cut into *windows*, and a window into
 * SHUFFLE_LANES *lanes*, each about a chunk long and shuffled again. Positions take the lanes in
 * turn.
 */
#ifndef FS_VOLUME_NUMBERING_SHUFFLE_H
#define FS_VOLUME_NUMBERING_SHUFFLE_H

#include <stdint.h>

enum {
    SHUFFLE_LANES = 240 /* has many divisors, so that workers who take turns keep to their lanes */
};

struct shuffle {
    uint64_t count;
    uint64_t key;
    uint64_t chunk;  /* numbers in one */
    uint64_t first;  /* where the rank's stretch starts */
    uint64_t length; /* of the stretch */
};

struct shuffle shuffle_of(uint64_t count, uint64_t seed, uint32_t rank, uint32_t world_size);
/* Both take a position below the length. */
uint64_t shuffle_number(const struct shuffle *shuffle, uint64_t position);
uint64_t shuffle_window_end(const struct shuffle *shuffle, uint64_t position);

#endif
