#include "engine/model/growth.h"

#include <errno.h>
#include <math.h>

#include "engine/base/assertion.h"

int growth_init(struct growth *growth, const struct urn_table *table)
{
    *growth = (struct growth){.table = table, .chances[1] = 1};
    return table->pages > GROWTH_PAGES_MAX ? -E2BIG : 0;
}

/* Takes out, and returns, the chance that the group had this size and the new key overflowed. */
static double take_overflow(struct growth *growth, uint32_t pages)
{
    const double chance = growth->chances[pages] * urn_overflow(growth->table, growth->keys, pages);
    growth->chances[pages] -= chance;
    return chance;
}

static double mean_pages(const struct growth *growth)
{
    double mean = 0;
    for (uint32_t pages = 1; pages <= growth->table->pages; pages++)
        mean += pages * growth->chances[pages];
    return mean;
}

struct growth_point growth_step(struct growth *growth, const struct policy *policy)
{
    growth->keys++;
    ASSERT(policy->keys == growth->keys);
    const struct policy_outcome outcome = policy_evaluate(policy, growth->table);
    double rehash = 0;
    for (uint32_t pages = 1; pages <= growth->table->pages; pages++)
        rehash += take_overflow(growth, pages);
    for (uint32_t stage = 0; stage < policy->stages; stage++)
        growth->chances[policy->low + stage] += rehash * outcome.ends[stage];
    return (struct growth_point){mean_pages(growth), outcome.pages, rehash,
                                 rehash * outcome.evaluations};
}

struct growth_point growth_step_upward(struct growth *growth, uint32_t trials)
{
    const struct urn_table *table = growth->table;
    struct growth_point point = {0};
    double searching = 0;
    growth->keys++;
    for (uint32_t pages = 1; pages <= table->pages; pages++) {
        const double overflow = take_overflow(growth, pages);
        const double fits = urn_fits(table, growth->keys, pages);
        const double found = pages < table->pages ? -expm1(trials * log1p(-fits)) : 1;
        point.rehash += overflow;
        searching += overflow;
        if (searching > 1e-12)
            point.evaluations += searching * (fits > 0 ? found / fits : trials) *
                                 urn_trial_cost(table, growth->keys, pages);
        growth->chances[pages] += searching * found;
        searching *= 1 - found;
    }
    point.pages = mean_pages(growth);
    return point;
}

uint32_t growth_keys_max(double mean)
{
    return (uint32_t)(mean + 6 * sqrt(mean)) + 8;
}

struct growth_point growth_of_file(const struct growth_point *points, double mean)
{
    struct growth_point file = {0};
    for (uint32_t keys = 0; keys < growth_keys_max(mean); keys++) {
        const double share = poisson(mean, keys);
        file.pages += share * points[keys].pages;
        file.loaded_pages += share * points[keys].loaded_pages;
        file.rehash += share * points[keys + 1].rehash;
        file.evaluations += share * points[keys + 1].evaluations;
    }
    return file;
}
