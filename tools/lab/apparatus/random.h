/* Seeded random choices, so that every experiment can be repeated. */
#ifndef TOOLS_LAB_APPARATUS_RANDOM_H
#define TOOLS_LAB_APPARATUS_RANDOM_H

#include <xxhash.h>

#include "engine/hashing/hasher.h"

struct random_source {
    uint64_t seed;
    uint64_t draws;
};

static inline uint32_t random_below(struct random_source *random, uint32_t limit)
{
    le64 counter;
    le64_set(&counter, random->draws++);
    return (uint32_t)((XXH3_64bits_withSeed(&counter, sizeof counter, random->seed) >> 32) *
                          limit >>
                      32);
}

static inline struct h1 random_function(struct random_source *random)
{
    const uint32_t c = 1 + random_below(random, H1_PRIME - 1);
    return (struct h1){c, random_below(random, H1_PRIME)};
}

#endif
