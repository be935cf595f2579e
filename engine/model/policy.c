#include "engine/model/policy.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

static const double searched_policies_max = 1e8;

uint32_t policy_pages_max(uint32_t keys, uint32_t capacity)
{
    return (uint32_t)(UINT64_C(20) * keys / (UINT64_C(11) * capacity)) + 1;
}

int policy_init(struct policy *policy, const struct urn_table *table, uint32_t keys)
{
    const uint32_t low = keys > 0 ? (keys - 1) / table->capacity + 1 : 1;
    const uint32_t high = policy_pages_max(keys, table->capacity);
    *policy = (struct policy){.keys = keys, .low = low, .stages = high - low + 1};
    return high > table->pages || policy->stages > POLICY_STAGES_MAX ? -E2BIG : 0;
}

static double failure_in(const struct policy *policy, const struct urn_table *table, uint32_t stage)
{
    return 1 - urn_fits(table, policy->keys, policy->low + stage);
}

struct policy_outcome policy_evaluate(const struct policy *policy, const struct urn_table *table)
{
    struct policy_outcome outcome = {0};
    double reached = 1;
    for (uint32_t stage = 0; stage < policy->stages; stage++) {
        const uint32_t pages = policy->low + stage;
        const double failure = failure_in(policy, table, stage);
        double trials = 0;
        outcome.ends[stage] = reached;
        for (uint32_t i = 0; i < policy->trials[stage]; i++) {
            trials += reached;
            reached *= failure;
        }
        if (stage + 1 < policy->stages)
            outcome.ends[stage] -= reached;
        else
            trials += reached / urn_fits(table, policy->keys, pages);
        outcome.pages += outcome.ends[stage] * pages;
        outcome.trials += trials;
        if (trials > 0)
            outcome.evaluations += trials * urn_trial_cost(table, policy->keys, pages);
    }
    outcome.success = 1 - reached;
    return outcome;
}

/* A policy for one stage and those after it. */
struct tail {
    double pages; /* expected; 0 in an unused slot */
    double failure;
    uint32_t trials; /* in this stage */
    const struct tail *rest;
};

/* Keeps the `depth` best in order. */
static void offer(struct tail *best, uint32_t depth, struct tail tail)
{
    for (uint32_t i = 0; i < depth && tail.pages > 0; i++) {
        if (best[i].pages == 0 || tail.pages < best[i].pages) {
            const struct tail displaced = best[i];
            best[i] = tail;
            tail = displaced;
        }
    }
}

/* `tails` and `later` hold `depth` slots for each number of trials. */
static void extend(struct tail *tails, const struct tail *later, uint32_t pages, double failure,
                   const struct policy_goal *goal)
{
    for (uint32_t total = 0; total <= goal->trials; total++) {
        double all_fail = 1;
        for (uint32_t here = 0; here <= total; here++) {
            const struct tail *rest = later + (total - here) * goal->depth;
            for (uint32_t i = 0; i < goal->depth && rest[i].pages > 0; i++) {
                const struct tail tail = {pages + all_fail * (rest[i].pages - pages),
                                          all_fail * rest[i].failure, here, &rest[i]};
                /* With no trials left for earlier stages, it must meet the goal by itself. */
                if (total < goal->trials || tail.failure <= 1 - goal->success)
                    offer(tails + total * goal->depth, goal->depth, tail);
            }
            all_fail *= failure;
        }
    }
}

static int begin(struct policy *out, const struct urn_table *table, uint32_t keys,
                 const struct policy_goal *goal)
{
    if (goal->trials == 0 || goal->trials > POLICY_TRIALS_MAX)
        return -EINVAL;
    const int error = policy_init(out, table, keys);
    if (error < 0)
        return error;
    return pow(failure_in(out, table, out->stages - 1), goal->trials) > 1 - goal->success ? -EDOM
                                                                                          : 0;
}

int policy_optimise(struct policy *out, const struct urn_table *table, uint32_t keys,
                    const struct policy_goal *goal)
{
    const int error = goal->depth > 0 ? begin(out, table, keys, goal) : -EINVAL;
    if (error < 0)
        return error;
    const size_t width = (goal->trials + (size_t)1) * goal->depth;
    struct tail *tails = calloc(out->stages * width, sizeof *tails);
    if (tails == NULL)
        return -ENOMEM;
    const uint32_t last = out->stages - 1;
    for (uint32_t total = 0; total <= goal->trials; total++)
        tails[last * width + total * goal->depth] =
            (struct tail){out->low + last, pow(failure_in(out, table, last), total), total, NULL};
    for (uint32_t stage = last; stage-- > 0;)
        extend(tails + stage * width, tails + (stage + 1) * width, out->low + stage,
               failure_in(out, table, stage), goal);
    uint32_t stage = 0;
    for (const struct tail *it = tails + goal->trials * goal->depth; it != NULL; it = it->rest)
        out->trials[stage++] = (uint8_t)it->trials;
    free(tails);
    return 0;
}

struct enumeration {
    const struct urn_table *table;
    double failure_max;
    struct policy present;
    struct policy *best;
    double best_pages;
};

static void enumerate(struct enumeration *self, uint32_t stage, uint32_t left, double reached,
                      double pages)
{
    struct policy *policy = &self->present;
    const double failure = failure_in(policy, self->table, stage);
    if (stage + 1 < policy->stages) {
        /* Each stage that is passed without success adds a page. */
        for (uint32_t here = 0; here <= left; here++) {
            policy->trials[stage] = (uint8_t)here;
            enumerate(self, stage + 1, left - here, reached, pages + reached);
            reached *= failure;
        }
    } else if (pages < self->best_pages && reached * pow(failure, left) <= self->failure_max) {
        policy->trials[stage] = (uint8_t)left;
        *self->best = *policy;
        self->best_pages = pages;
    }
}

int policy_search(struct policy *out, const struct urn_table *table, uint32_t keys,
                  const struct policy_goal *goal)
{
    const int error = begin(out, table, keys, goal);
    if (error < 0)
        return error;
    double policies = 1;
    for (uint32_t i = 1; i < out->stages; i++)
        policies *= (double)(goal->trials + i) / i;
    if (policies > searched_policies_max)
        return -E2BIG;
    struct enumeration enumeration = {table, 1 - goal->success, *out, out, INFINITY};
    enumerate(&enumeration, 0, goal->trials, 1, out->low);
    return 0;
}
