/*
 * Rehashing policies: how many functions to try with each number of pages. When all have failed,
 * trials go on with the largest number until one succeeds.
 */
#ifndef ENGINE_MODEL_POLICY_H
#define ENGINE_MODEL_POLICY_H

#include "engine/model/urn.h"

enum {
    POLICY_STAGES_MAX = 128,
    POLICY_TRIALS_MAX = 255,
};

struct policy {
    uint32_t keys;
    uint32_t low; /* pages in the first stage; each later stage has one more */
    uint32_t stages;
    uint8_t trials[POLICY_STAGES_MAX];
};

struct policy_goal {
    uint32_t trials; /* to share out, 1 to POLICY_TRIALS_MAX */
    double success;  /* the least chance of succeeding within them */
    uint32_t depth;  /* partial policies that the dynamic programme keeps for each trial count */
};

struct policy_outcome {
    double pages;
    double trials;
    double evaluations;
    double success;                 /* within the policy's trials */
    double ends[POLICY_STAGES_MAX]; /* the chance of ending in each stage */
};

/* The pages that a table needs for policies of up to this many keys: a load just under 55%. */
uint32_t policy_pages_max(uint32_t keys, uint32_t capacity);
/* Stages from full load to that, with no trials yet. -E2BIG if they outgrow table or policy. */
int policy_init(struct policy *policy, const struct urn_table *table, uint32_t keys);
struct policy_outcome policy_evaluate(const struct policy *policy, const struct urn_table *table);

/*
 * Both minimise the expected pages, and give -EDOM if no policy meets the goal. The first is close
 * to the optimum, the closer the greater the depth. The second is exact, or -E2BIG.
 */
int policy_optimise(struct policy *out, const struct urn_table *table, uint32_t keys,
                    const struct policy_goal *goal);
int policy_search(struct policy *out, const struct urn_table *table, uint32_t keys,
                  const struct policy_goal *goal);

#endif
