#include "tools/lab/apparatus/analysis.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

#include "engine/model/urn.h"

enum {
    STEPS = 400,
    PROBES_MAX = 400,
};

static double poisson_below(double mean, uint32_t limit)
{
    double sum = 0;
    for (uint32_t k = 0; k < limit; k++)
        sum += poisson(mean, k);
    return fmin(sum, 1);
}

/* The probes that the mean page has had when the table reaches this load. */
static double probes_at(double load, uint32_t capacity)
{
    double low = 0;
    double high = capacity + 50.0;
    while (high - low > 1e-10) {
        const double middle = (low + high) / 2;
        double vacant = 0;
        for (uint32_t k = 0; k < capacity; k++)
            vacant += (capacity - k) * poisson(middle, k);
        *(capacity - vacant < load * capacity ? &low : &high) = middle;
    }
    return low;
}

/*
 * Probes reach each page as a Poisson stream, and it keeps the first b. An insertion takes more
 * than k probes with the k-th power of the share of full pages; those that do are Poisson too.
 */
struct search_lengths analyse_uniform(double load, uint32_t pages, uint32_t capacity)
{
    const double probes = probes_at(load, capacity);
    double longer[PROBES_MAX] = {0};
    for (uint32_t step = 0; step < STEPS; step++) {
        const double open = poisson_below(probes * (step + 0.5) / STEPS, capacity);
        double insertions = pages * open * probes / STEPS;
        for (uint32_t k = 0; k < PROBES_MAX && insertions > 1e-15; k++) {
            longer[k] += insertions;
            insertions *= 1 - open;
        }
    }
    struct search_lengths lengths = {probes / (load * capacity),
                                     1 / poisson_below(probes, capacity), 0};
    for (uint32_t k = 0; k < PROBES_MAX; k++)
        lengths.longest -= expm1(-longer[k]);
    return lengths;
}

double analyse_longest_chain(double load, uint32_t pages, uint32_t capacity)
{
    double longest = 1;
    for (uint32_t k = capacity; k < 2 * capacity + 60; k++)
        longest += 1 - pow(poisson_below(load * capacity, k + 1), pages);
    return longest;
}

/* Independent Poisson pages, given their total. A cell is (records, those that overflowed). */
int analyse_node(uint32_t records, uint32_t pages, uint32_t capacity, double *out)
{
    const size_t width = capacity + (size_t)1;
    const size_t cells = (records + (size_t)1) * width;
    double *memory = calloc((pages + (size_t)1) * cells, sizeof *memory);
    if (memory == NULL)
        return -ENOMEM;
    double *before = memory;
    before[0] = 1;
    for (uint32_t page = 0; page < pages; page++, before += cells) {
        for (uint32_t k = 0; k <= 2 * capacity; k++) {
            const double chance = poisson((double)records / pages, k);
            const size_t excess = k > capacity ? k - capacity : 0;
            for (size_t n = 0; n + k <= records; n++)
                for (size_t over = 0; over + excess < width; over++)
                    before[cells + (n + k) * width + over + excess] +=
                        before[n * width + over] * chance;
        }
    }
    *out = 0;
    for (size_t over = 0; over < width; over++)
        *out += before[records * width + over] / poisson(records, records);
    free(memory);
    return 0;
}
