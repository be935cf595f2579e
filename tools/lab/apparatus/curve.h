/* The model's policies and expectations for every size of a group, up to some limit. */
#ifndef TOOLS_LAB_APPARATUS_CURVE_H
#define TOOLS_LAB_APPARATUS_CURVE_H

#include "engine/model/growth.h"

enum curve_policy {
    CURVE_OPTIMAL,   /* to depth 3, with a 99% chance of success within `trials` */
    CURVE_HEURISTIC, /* condensed from those */
    CURVE_UPWARD,    /* `trials` for each size, from the present one; `policies` stay empty */
};

/* The arrays are indexed by the number of keys. */
struct curve {
    struct urn_table table;
    struct policy *policies;
    struct growth_point *points;
    struct growth growth; /* after the last key */
};

/* Release it even on failure. */
int curve_compute(struct curve *out, enum curve_policy kind, uint32_t capacity, uint32_t trials,
                  uint32_t keys_max);
void curve_release(struct curve *curve);

#endif
