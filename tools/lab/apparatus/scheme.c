#include "tools/lab/apparatus/scheme.h"

struct scheme_group {
    const uint32_t *keys;
    uint32_t capacity;
    struct h1 function;
    uint32_t pages;
    uint32_t loads[GROWTH_PAGES_MAX];
    uint64_t evaluations;
};

static bool admit(struct scheme_group *group, uint32_t key)
{
    return ++group->loads[h1_page(group->function, key, group->pages)] <= group->capacity;
}

static bool trial(struct scheme_group *group, struct random_source *random, uint32_t count)
{
    group->function = random_function(random);
    memset(group->loads, 0, group->pages * sizeof *group->loads);
    for (uint32_t i = 0; i < count; i++) {
        group->evaluations++;
        if (!admit(group, group->keys[i]))
            return false;
    }
    return true;
}

static void rehash(struct scheme_group *group, struct random_source *random,
                   const struct policy *policy)
{
    for (uint32_t stage = 0; stage < policy->stages; stage++) {
        group->pages = policy->low + stage;
        for (uint32_t i = 0; i < policy->trials[stage] || stage + 1 == policy->stages; i++)
            if (trial(group, random, policy->keys))
                return;
    }
}

void scheme_grow(const struct curve *curve, struct random_source *random, const uint32_t *keys,
                 uint32_t count, struct scheme_costs *costs)
{
    struct scheme_group group = {keys, curve->table.capacity, random_function(random), .pages = 1};
    const uint32_t late = (uint32_t)min_u64(count, group.capacity);
    uint32_t rehashes = 0;
    for (uint32_t i = 0; i < count; i++) {
        if (i == count - late)
            group.evaluations = rehashes = 0;
        if (!admit(&group, keys[i])) {
            rehash(&group, random, &curve->policies[i + 1]);
            rehashes++;
        }
    }
    sample_add(&costs->load, (double)count / (group.pages * group.capacity));
    sample_add(&costs->rehash, (double)rehashes / late);
    sample_add(&costs->evaluations, (double)group.evaluations / late);
}
