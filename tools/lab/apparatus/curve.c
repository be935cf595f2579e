#include "tools/lab/apparatus/curve.h"

#include <errno.h>
#include <stdlib.h>

#include "engine/model/heuristic.h"

int curve_compute(struct curve *out, enum curve_policy kind, uint32_t capacity, uint32_t trials,
                  uint32_t keys_max)
{
    const struct policy_goal goal = {trials, 0.99, 3};
    struct heuristic heuristic;
    *out = (struct curve){
        .policies = calloc(keys_max + (size_t)1, sizeof *out->policies),
        .points = calloc(keys_max + (size_t)1, sizeof *out->points),
    };
    if (out->policies == NULL || out->points == NULL)
        return -ENOMEM;
    out->points[0] = (struct growth_point){.pages = 1, .loaded_pages = 1};
    int error = urn_table_init(&out->table, policy_pages_max(keys_max, capacity), capacity);
    if (error == 0)
        error = growth_init(&out->growth, &out->table);
    if (error == 0 && kind == CURVE_HEURISTIC)
        error = heuristic_generate(&heuristic, &out->table, keys_max, &goal);
    for (uint32_t keys = 1; error == 0 && keys <= keys_max; keys++) {
        struct policy *policy = &out->policies[keys];
        if (kind == CURVE_UPWARD) {
            out->points[keys] = growth_step_upward(&out->growth, trials);
            continue;
        }
        error = kind == CURVE_OPTIMAL ? policy_optimise(policy, &out->table, keys, &goal)
                                      : heuristic_policy(policy, &heuristic, &out->table, keys);
        if (error == 0)
            out->points[keys] = growth_step(&out->growth, policy);
    }
    return error;
}

void curve_release(struct curve *curve)
{
    urn_table_release(&curve->table);
    free(curve->policies);
    free(curve->points);
}
