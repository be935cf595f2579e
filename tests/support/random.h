/* Seeded random numbers for tests. */
#ifndef TESTS_SUPPORT_RANDOM_H
#define TESTS_SUPPORT_RANDOM_H

#include <stddef.h>
#include <stdint.h>

struct rng {
    uint64_t state;
};

/* Starts from PHFS_SEED (default 1) and `stream`, and prints the seed under the test's name. */
struct rng rng_start(const char *test, uint64_t stream);
uint64_t rng_next(struct rng *rng);
/* Uniform in [0, limit). */
uint64_t rng_below(struct rng *rng, uint64_t limit);
/* Uniform in [low, high]. */
uint64_t rng_between(struct rng *rng, uint64_t low, uint64_t high);
void rng_fill(struct rng *rng, void *buffer, size_t length);

#endif
