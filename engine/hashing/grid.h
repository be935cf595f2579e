/*
 * How a store with a hashed header spreads its keys.
 *
 * Each key is stored behind a 4-byte big-endian position, taken from its hash. The top bits are one
 * of the first buckets, and the rest are the bits by which linear hashing splits that bucket, in
 * the order in which it uses them. Every bucket is thereby a range of keys, with fences that follow
 * from its number, and all that works on ordered groups works on these.
 */
#ifndef ENGINE_HASHING_GRID_H
#define ENGINE_HASHING_GRID_H

#include "engine/base/format.h"

enum {
    GRID_PREFIX = 4,
    GRID_BUCKETS_MAX = 1 << 24,
};

/* All zero for an ordered header. */
struct grid {
    uint32_t buckets; /* at first */
    uint32_t shift;   /* the bits of a position that lie within one of them */
    bool fixed;
};

static inline struct grid grid_of(uint32_t buckets, bool fixed)
{
    const uint32_t shift = buckets > 1 ? (uint32_t)__builtin_clz(buckets - 1) : 32;
    return (struct grid){buckets, shift, fixed};
}

/* Positions are below this. */
static inline uint64_t grid_end(const struct grid *grid)
{
    return (uint64_t)grid->buckets << grid->shift;
}

static inline uint64_t grid_position_of_hash(const struct grid *grid, uint64_t hash)
{
    const uint64_t bucket = (hash >> 32) * grid->buckets >> 32;
    return bucket << grid->shift | (hash & UINT32_MAX) >> (32 - grid->shift);
}

/* Of a stored key, or a fence below; the empty one gives 0. */
static inline uint64_t grid_position(struct slice key)
{
    return slice_word(key) >> 32;
}

/* Of a fence above, for which empty is the end. */
static inline uint64_t grid_limit(const struct grid *grid, struct slice fence)
{
    return fence.length > 0 ? grid_position(fence) : grid_end(grid);
}

static inline struct slice grid_prefix(uint64_t position, uint8_t room[GRID_PREFIX])
{
    const uint32_t bytes = htobe32((uint32_t)position);
    return slice_copy(room, slice_of(&bytes, sizeof bytes));
}

static inline struct slice grid_fence(const struct grid *grid, uint64_t position,
                                      uint8_t room[GRID_PREFIX])
{
    return position > 0 && position < grid_end(grid) ? grid_prefix(position, room) : slice_empty();
}

/* The key as its user knows it. */
static inline struct slice grid_strip(const struct grid *grid, struct slice key)
{
    const size_t prefix = grid->buckets > 0 && key.length >= GRID_PREFIX ? GRID_PREFIX : 0;
    return slice_of(key.data + prefix, key.length - prefix);
}

#endif
