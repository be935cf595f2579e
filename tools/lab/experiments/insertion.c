/* Table 8.1.2 of the thesis: accesses beyond the usual two, for an insertion at a given load. */
#include "tools/lab/apparatus/analysis.h"
#include "tools/lab/apparatus/scheme.h"
#include "tools/lab/experiments/experiments.h"
#include "tools/lab/rivals/rival.h"

enum {
    CAPACITY = 50,
    PAGES = 401,
    WINDOW = PAGES * CAPACITY / 100, /* insertions that are sampled on each side of a load */
    LOADS = 3,
    RUNS_FOR_A_TABLE = 5, /* one table gives as much as that many runs of other experiments */
};

static const double loads[LOADS] = {0.765, 0.80, 0.85};

static const struct rival_case {
    const char *label;
    const struct rival_kind *kind;
    uint32_t bits;
    double published[LOADS];
} rival_cases[] = {
    {"double hashing accesses", &double_hashing, 0, {0.042, 0.081, 0.192}},
    {"4-bit separators accesses", &separator_hashing, 4, {0.128, 0.242, 0.582}},
    {"6-bit separators accesses", &separator_hashing, 6, {0.090, 0.137, 0.408}},
};

/* The table gives no group size, but it follows from the header's RAM. */
static const struct scheme_case {
    uint32_t trials;
    double kilobytes; /* 4 bytes for each group of 1,000,000 records, and 1 KB for the functions */
    double load;
    double accesses;
    double evaluations;
} scheme_cases[] = {
    {5, 4.2, 0.765, 0.016, 35},  {20, 4.2, 0.80, 0.030, 270},  {10, 5.4, 0.80, 0.030, 100},
    {20, 8.4, 0.85, 0.061, 300}, {10, 14.0, 0.85, 0.065, 107},
};

static uint32_t records_at(uint32_t step)
{
    return (uint32_t)(loads[step] * PAGES * CAPACITY);
}

static int fill(struct lab *lab, const struct rival_case *it, struct sample samples[LOADS])
{
    const struct rival_shape shape = {CAPACITY, PAGES, .separator_bits = it->bits};
    struct rival *table = NULL;
    int error = rival_create(it->kind, &shape, &lab->random, &table);
    for (uint32_t step = 0, next = 0; error == 0 && step < LOADS; step++) {
        for (; error == 0 && next < records_at(step) + WINDOW; next++) {
            if (next == records_at(step) - WINDOW)
                table->reads = table->writes = 0;
            error = rival_insert(table, lab->integers[next], next);
        }
        sample_add(&samples[step], (double)(table->reads + table->writes) / (2 * WINDOW) - 2);
    }
    rival_destroy(table);
    return error;
}

static int measure_rival(struct lab *lab, const struct rival_case *it, struct sheet *sheet)
{
    struct sample samples[LOADS] = {0};
    int error = 0;
    if (!lab_has_keys(lab, records_at(LOADS - 1) + WINDOW))
        return 0;
    for (uint32_t run = 0; error == 0 && run < lab->runs; run += RUNS_FOR_A_TABLE)
        error = fill(lab, it, samples);
    for (uint32_t step = 0; error == 0 && step < LOADS; step++) {
        const double computed =
            it->bits == 0 ? analyse_uniform(loads[step], PAGES, CAPACITY).miss - 1 : NAN;
        sheet_add(sheet,
                  (double[]){loads[step], it->published[step], computed,
                             sample_mean(&samples[step]), sample_band(&samples[step])},
                  "%s", it->label);
    }
    return error;
}

/* A group's size under a hashed header. */
static uint32_t draw_size(struct random_source *random, double mean)
{
    double left = random_below(random, UINT32_MAX) / (double)UINT32_MAX;
    uint32_t size = 1;
    while (size < growth_keys_max(mean) && (left -= poisson(mean, size)) > 0)
        size++;
    return size;
}

static void add_cost(struct sheet *sheet, const struct scheme_case *it, const char *name,
                     const double values[2], const struct sample *sample)
{
    sheet_add(sheet,
              (double[]){it->load, values[0], values[1], sample_mean(sample), sample_band(sample)},
              "perfect t=%u %s", it->trials, name);
}

static int measure_scheme(struct lab *lab, const struct scheme_case *it, struct sheet *sheet)
{
    const double mean = 4e6 / ((it->kilobytes - 1) * 1000);
    if (!lab_has_keys(lab, growth_keys_max(mean)))
        return 0;
    struct curve curve;
    struct scheme_costs costs = {0};
    const int error =
        curve_compute(&curve, CURVE_OPTIMAL, CAPACITY, it->trials, growth_keys_max(mean));
    for (uint32_t run = 0; error == 0 && run < lab->runs; run++) {
        const uint32_t size = draw_size(&lab->random, mean);
        const uint32_t first = random_below(&lab->random, lab->integer_count - size + 1);
        scheme_grow(&curve, &lab->random, lab->integers + first, size, &costs);
    }
    if (error == 0) {
        const struct growth_point file = growth_of_file(curve.points, mean);
        add_cost(sheet, it, "load", (double[]){it->load, mean / (CAPACITY * file.pages)},
                 &costs.load);
        add_cost(sheet, it, "accesses", (double[]){it->accesses, file.rehash}, &costs.rehash);
        add_cost(sheet, it, "evaluations", (double[]){it->evaluations, file.evaluations},
                 &costs.evaluations);
    }
    curve_release(&curve);
    return error;
}

int experiment_insertion(struct lab *lab, struct sheet *sheet)
{
    sheet_compare(sheet, "load", "the thesis, table 8.1.2");
    int error = 0;
    for (size_t i = 0; error == 0 && i < sizeof rival_cases / sizeof *rival_cases; i++)
        error = measure_rival(lab, &rival_cases[i], sheet);
    for (size_t i = 0; error == 0 && i < sizeof scheme_cases / sizeof *scheme_cases; i++)
        error = measure_scheme(lab, &scheme_cases[i], sheet);
    return error;
}
