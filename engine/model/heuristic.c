#include "engine/model/heuristic.h"

#include <errno.h>
#include <math.h>

#include "engine/model/growth.h"

static uint32_t row_of(const struct heuristic *heuristic, uint32_t keys)
{
    uint32_t row = 0;
    while (row + 1 < HEURISTIC_ROWS && keys > heuristic->keys[row + 1])
        row++;
    return row;
}

/* Divides `amount` between the two cells around a fractional position. */
static void spread(double *cells, uint32_t count, double position, double amount)
{
    const double inside = fmin(fmax(position, 0), count - 1);
    const uint32_t below = (uint32_t)inside;
    cells[below] += amount * (below + 1 - inside);
    if (below + 1 < count)
        cells[below + 1] += amount * (inside - below);
}

static void absorb(struct heuristic *heuristic, const struct policy *policy, double expected)
{
    const uint32_t row = row_of(heuristic, policy->keys);
    const double weight =
        1.0 / heuristic->trials / (heuristic->keys[row + 1] - heuristic->keys[row]);
    for (uint32_t stage = 0; stage < policy->stages; stage++) {
        const double column = policy->low + stage - expected + 1;
        const double share = policy->trials[stage] * weight;
        if (column < HEURISTIC_NEAR)
            spread(heuristic->shares[row], HEURISTIC_NEAR, column, share);
        else
            heuristic->shares[row][HEURISTIC_NEAR + (stage + 1 == policy->stages)] += share;
    }
}

int heuristic_generate(struct heuristic *out, const struct urn_table *table, uint32_t keys_max,
                       const struct policy_goal *goal)
{
    const uint32_t first = table->capacity;
    if (keys_max < first + HEURISTIC_ROWS)
        return -EINVAL;
    *out = (struct heuristic){.trials = goal->trials};
    /* Rows widen with the group, as policies change ever more slowly. */
    for (uint32_t row = 0; row <= HEURISTIC_ROWS; row++)
        out->keys[row] =
            first + row +
            (keys_max - first - HEURISTIC_ROWS) * row * row / (HEURISTIC_ROWS * HEURISTIC_ROWS);
    struct growth growth;
    int error = growth_init(&growth, table);
    for (uint32_t keys = 1, row = 0; error == 0 && keys <= keys_max; keys++) {
        struct policy policy;
        if ((error = policy_optimise(&policy, table, keys, goal)) < 0)
            break;
        const double pages = growth_step(&growth, &policy).pages;
        if (keys > first)
            absorb(out, &policy, pages);
        if (keys == out->keys[row])
            out->pages[row++] = pages;
    }
    return error;
}

int heuristic_policy(struct policy *out, const struct heuristic *heuristic,
                     const struct urn_table *table, uint32_t keys)
{
    const int error = policy_init(out, table, keys);
    if (error < 0)
        return error;
    const uint32_t row = row_of(heuristic, keys);
    const double *pages = &heuristic->pages[row];
    const double along =
        ((double)keys - heuristic->keys[row]) / (heuristic->keys[row + 1] - heuristic->keys[row]);
    const double expected = pages[0] + along * (pages[1] - pages[0]) - out->low;
    double shares[POLICY_STAGES_MAX] = {0};
    for (uint32_t column = 0; column < HEURISTIC_COLUMNS; column++) {
        const double stage = column < HEURISTIC_NEAR
                                 ? expected + column - 1
                                 : (double)out->stages + column - HEURISTIC_COLUMNS;
        spread(shares, out->stages, stage, heuristic->shares[row][column]);
    }
    /* Rounding the running sum keeps the total. */
    double sum = 0;
    for (uint32_t stage = 0, given = 0; stage < out->stages; stage++) {
        sum += shares[stage];
        out->trials[stage] = (uint8_t)((uint32_t)lround(sum * heuristic->trials) - given);
        given += out->trials[stage];
    }
    return 0;
}
