#include "tests/support/random.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct rng rng_start(const char *test, uint64_t stream)
{
    const char *text = getenv("PHFS_SEED");
    const uint64_t seed = text != NULL ? strtoull(text, NULL, 0) : 1;
    printf("%s: PHFS_SEED=%" PRIu64 ", stream %" PRIu64 "\n", test, seed, stream);
    (void)fflush(stdout);
    struct rng rng = {seed};
    rng.state = rng_next(&rng) ^ stream * 0xd1342543de82ef95;
    return rng;
}

/* SplitMix64. */
uint64_t rng_next(struct rng *rng)
{
    uint64_t mixed = rng->state += 0x9e3779b97f4a7c15;
    mixed = (mixed ^ mixed >> 30) * 0xbf58476d1ce4e5b9;
    mixed = (mixed ^ mixed >> 27) * 0x94d049bb133111eb;
    return mixed ^ mixed >> 31;
}

uint64_t rng_below(struct rng *rng, uint64_t limit)
{
    return limit > 0 ? rng_next(rng) % limit : 0;
}

uint64_t rng_between(struct rng *rng, uint64_t low, uint64_t high)
{
    return low + rng_below(rng, high - low + 1);
}

void rng_fill(struct rng *rng, void *buffer, size_t length)
{
    for (size_t at = 0; at < length; at += sizeof(uint64_t)) {
        const uint64_t word = rng_next(rng);
        memcpy((char *)buffer + at, &word, length - at < sizeof word ? length - at : sizeof word);
    }
}
