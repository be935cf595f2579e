/* Seeded random choices, so that every experiment can be repeated. */
#ifndef TOOLS_LAB_APPARATUS_RANDOM_H
#define TOOLS_LAB_APPARATUS_RANDOM_H

#include <xxhash.h>

#include "engine/hashing/hasher.h"

struct dice {
    uint64_t seed;
    uint64_t throws;
};

static inline uint32_t dice_below(struct dice *dice, uint32_t limit)
{
    le64 counter;
    le64_set(&counter, dice->throws++);
    return (uint32_t)((XXH3_64bits_withSeed(&counter, sizeof counter, dice->seed) >> 32) * limit >>
                      32);
}

static inline struct h1 dice_function(struct dice *dice)
{
    const uint32_t c = 1 + dice_below(dice, H1_PRIME - 1);
    return (struct h1){c, dice_below(dice, H1_PRIME)};
}

#endif
