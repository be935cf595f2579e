/*
 * A policy without optimisation, from two small tables that the optimal policies are condensed
 * into. The Em-table gives a group's expected pages, and the policy table shares trials out around
 * them.
 */
#ifndef ENGINE_MODEL_HEURISTIC_H
#define ENGINE_MODEL_HEURISTIC_H

#include "engine/model/policy.h"

enum {
    HEURISTIC_ROWS = 12,
    HEURISTIC_NEAR = 5,                     /* columns for E(m) - 1 to E(m) + 3 pages */
    HEURISTIC_COLUMNS = HEURISTIC_NEAR + 2, /* and for the last two stages */
};

struct heuristic {
    uint32_t trials;
    uint32_t keys[HEURISTIC_ROWS + 1]; /* row i is for keys[i] < n <= keys[i + 1] */
    double pages[HEURISTIC_ROWS + 1];
    double shares[HEURISTIC_ROWS][HEURISTIC_COLUMNS];
};

/* For groups of up to `keys_max` keys, which is at least a page's capacity + HEURISTIC_ROWS. */
int heuristic_generate(struct heuristic *out, const struct urn_table *table, uint32_t keys_max,
                       const struct policy_goal *goal);
/* The table only gives the range of pages; no probability is consulted. */
int heuristic_policy(struct policy *out, const struct heuristic *heuristic,
                     const struct urn_table *table, uint32_t keys);

#endif
