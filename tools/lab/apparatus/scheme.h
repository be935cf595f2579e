/* The thesis's scheme with its own policies, reduced to what decides its costs: keys in groups. */
#ifndef TOOLS_LAB_APPARATUS_SCHEME_H
#define TOOLS_LAB_APPARATUS_SCHEME_H

#include "tools/lab/apparatus/curve.h"
#include "tools/lab/apparatus/random.h"
#include "tools/lab/apparatus/sample.h"

struct scheme_costs {
    struct sample load;
    struct sample rehash;      /* for each of the last insertions */
    struct sample evaluations; /* likewise */
};

/* Grows one group to `count` keys, which the curve must cover, and samples its end. */
void scheme_grow(const struct curve *curve, struct random_source *random, const uint32_t *keys,
                 uint32_t count, struct scheme_costs *costs);

#endif
