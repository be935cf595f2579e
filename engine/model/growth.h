/* A group that grows one key at a time, and a file of such groups behind a hashed header. */
#ifndef ENGINE_MODEL_GROWTH_H
#define ENGINE_MODEL_GROWTH_H

#include "engine/model/policy.h"

enum {
    GROWTH_PAGES_MAX = 512
};

/* Expectations for a group of some number of keys, or for the mean group of a file. */
struct growth_point {
    double pages;        /* if built incrementally */
    double loaded_pages; /* if built at once */
    double rehash;       /* the chance that the last insertion rehashed */
    double evaluations;  /* of hash functions in trials, by the last insertion */
};

struct growth {
    const struct urn_table *table;
    uint32_t keys;
    double chances[GROWTH_PAGES_MAX + 1]; /* of each number of pages */
};

/* An empty group of one page. -E2BIG for a table of more than GROWTH_PAGES_MAX pages. */
int growth_init(struct growth *growth, const struct urn_table *table);
/* Adds a key. A rehash follows `policy`, which is for the new number of keys. */
struct growth_point growth_step(struct growth *growth, const struct policy *policy);
/*
 * Likewise, but a rehash starts at the group's present size and makes `trials` trials with each
 * size, as the engine can. It leaves `loaded_pages` 0.
 */
struct growth_point growth_step_upward(struct growth *growth, uint32_t trials);

/* The largest group worth counting in a file whose groups have `mean` keys. */
uint32_t growth_keys_max(double mean);
/* points[n] is a group of n keys, up to growth_keys_max(). `rehash` is for the next insertion. */
struct growth_point growth_of_file(const struct growth_point *points, double mean);

#endif
