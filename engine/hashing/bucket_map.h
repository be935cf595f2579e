/*
 * How a store with a hashed header maps its keys to buckets.
 *
 * Each key is stored with a prefix: its *position*, 4 big-endian bytes taken from its hash. The top
 * bits of a position choose one of the buckets that the store was created with. The other bits are
 * those by which linear hashing splits that bucket, in the order in which it uses them.
 *
 * So every bucket is a range of stored keys, whose fences can be computed from its number. The code
 * for ordered groups therefore works on buckets unchanged.
 */
#ifndef ENGINE_HASHING_BUCKET_MAP_H
#define ENGINE_HASHING_BUCKET_MAP_H

#include "engine/base/format.h"

enum {
    POSITION_BYTES = 4,
    FIRST_BUCKETS_MAX = 1 << 24,
};

/* All zero for an ordered header. */
struct bucket_map {
    uint32_t buckets; /* how many the store was created with */
    uint32_t shift;   /* the bits of a position that lie within one of them */
    bool fixed;
};

static inline struct bucket_map bucket_map_of(uint32_t buckets, bool fixed)
{
    const uint32_t shift = buckets > 1 ? (uint32_t)__builtin_clz(buckets - 1) : 32;
    return (struct bucket_map){buckets, shift, fixed};
}

/* Positions are below this. */
static inline uint64_t bucket_map_end(const struct bucket_map *bucket_map)
{
    return (uint64_t)bucket_map->buckets << bucket_map->shift;
}

static inline uint64_t bucket_map_position(const struct bucket_map *bucket_map, uint64_t hash)
{
    const uint64_t bucket = (hash >> 32) * bucket_map->buckets >> 32;
    return bucket << bucket_map->shift | (hash & UINT32_MAX) >> (32 - bucket_map->shift);
}

/* The position of a stored key or of a low fence. The empty fence gives 0. */
static inline uint64_t key_position(struct slice key)
{
    return slice_word(key) >> 32;
}

/* The position of a high fence. The empty fence gives bucket_map_end(). */
static inline uint64_t bucket_map_limit(const struct bucket_map *bucket_map, struct slice fence)
{
    return fence.length > 0 ? key_position(fence) : bucket_map_end(bucket_map);
}

static inline struct slice position_prefix(uint64_t position, uint8_t buffer[POSITION_BYTES])
{
    const uint32_t bytes = htobe32((uint32_t)position);
    return slice_copy(buffer, slice_of(&bytes, sizeof bytes));
}

static inline struct slice bucket_map_fence(const struct bucket_map *bucket_map, uint64_t position,
                                            uint8_t buffer[POSITION_BYTES])
{
    return position > 0 && position < bucket_map_end(bucket_map) ? position_prefix(position, buffer)
                                                                 : slice_empty();
}

/* The key as its user knows it. */
static inline struct slice bucket_map_strip(const struct bucket_map *bucket_map, struct slice key)
{
    const size_t prefix =
        bucket_map->buckets > 0 && key.length >= POSITION_BYTES ? POSITION_BYTES : 0;
    return slice_of(key.data + prefix, key.length - prefix);
}

#endif
