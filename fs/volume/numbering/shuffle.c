#include "fs/volume/numbering/shuffle.h"

#include "engine/base/assertion.h"
#include "engine/base/bytes.h"

enum {
    CHUNK_MAX = 128,
    CHUNKS_MIN = 2048, /* chunks shrink until there are so many */
    ROUNDS = 6,
};

/* SplitMix64's step. */
static uint64_t mix(uint64_t value)
{
    value += UINT64_C(0x9e3779b97f4a7c15);
    value = (value ^ value >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    value = (value ^ value >> 27) * UINT64_C(0x94d049bb133111eb);
    return value ^ value >> 31;
}

/* A Feistel network on the bits of `count` - 1, repeated until the value is below `count`. */
static uint64_t permute(uint64_t key, uint64_t count, uint64_t value)
{
    if (count < 2)
        return value;
    const uint32_t bits = 64 - (uint32_t)__builtin_clzll((count - 1) | 2);
    const uint32_t low_bits = bits / 2;
    const uint64_t low_mask = (UINT64_C(1) << low_bits) - 1;
    const uint64_t high_mask = (UINT64_C(1) << (bits - low_bits)) - 1;
    do {
        uint64_t low = value & low_mask;
        uint64_t high = value >> low_bits;
        for (uint64_t round = 0; round < ROUNDS; round += 2) {
            high = (high + mix(key ^ (round << 32 | low))) & high_mask;
            low = (low + mix(key ^ ((round + 1) << 32 | high))) & low_mask;
        }
        value = high << low_bits | low;
    } while (value >= count);
    return value;
}

struct shuffle shuffle_of(uint64_t count, uint64_t seed, uint32_t rank, uint32_t world_size)
{
    ASSERT(rank < world_size);
    const uint64_t share = count / world_size;
    const uint64_t chunk = min_u64(count / CHUNKS_MIN, share / SHUFFLE_LANES);
    return (struct shuffle){.count = count,
                            .key = mix(seed),
                            .chunk = max_u64(min_u64(chunk, CHUNK_MAX), 1),
                            .first = rank * share + min_u64(rank, count % world_size),
                            .length = share + (rank < count % world_size)};
}

/* The last window takes the remainder too, so that none is too short to mix well. */
static uint64_t window_start(const struct shuffle *shuffle, uint64_t position)
{
    const uint64_t size = shuffle->chunk * SHUFFLE_LANES;
    return min_u64(position / size, max_u64(shuffle->length / size, 1) - 1) * size;
}

uint64_t shuffle_window_end(const struct shuffle *shuffle, uint64_t position)
{
    const uint64_t size = shuffle->chunk * SHUFFLE_LANES;
    const uint64_t start = window_start(shuffle, position);
    return shuffle->length - start < 2 * size ? shuffle->length : start + size;
}

/* The place in the shuffled chunks that a position stands for. */
static uint64_t place_of(const struct shuffle *shuffle, uint64_t position)
{
    const uint64_t start = window_start(shuffle, position);
    const uint64_t size = shuffle_window_end(shuffle, position) - start;
    const uint64_t key = mix(mix(shuffle->key) ^ (shuffle->first + start));
    const uint64_t lane = (position - start) % SHUFFLE_LANES;
    const uint64_t long_lanes = size % SHUFFLE_LANES;
    const uint64_t length = size / SHUFFLE_LANES + (lane < long_lanes);
    const uint64_t lane_start =
        lane < long_lanes
            ? permute(key, long_lanes, lane) * length
            : long_lanes * (length + 1) +
                  permute(key, SHUFFLE_LANES - long_lanes, lane - long_lanes) * length;
    return shuffle->first + start + lane_start +
           permute(mix(key + lane), length, (position - start) / SHUFFLE_LANES);
}

uint64_t shuffle_number(const struct shuffle *shuffle, uint64_t position)
{
    ASSERT(position < shuffle->length);
    const uint64_t chunks = shuffle->count / shuffle->chunk;
    const uint64_t place = place_of(shuffle, position);
    const uint64_t chunk = place / shuffle->chunk;
    const uint64_t moved = chunk < chunks ? permute(shuffle->key, chunks, chunk) : chunk;
    /* Each seed cuts the chunks at other places. */
    const uint64_t shift = mix(~shuffle->key) % shuffle->count;
    return (moved * shuffle->chunk + place % shuffle->chunk + shift) % shuffle->count;
}
