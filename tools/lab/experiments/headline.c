/* The thesis's headline on the real engine: 1,000,000 records, 40 to a page, 800 to a group. */
#include "tools/lab/apparatus/curve.h"
#include "tools/lab/apparatus/engine_run.h"
#include "tools/lab/experiments/experiments.h"

enum {
    CAPACITY = 40,
    GROUP_RECORDS = 800,
    PUBLISHED_RECORDS = 1000000,
    PUBLISHED_TRIALS = 8, /* for each size; its budget of trials is shared among sizes instead */
    SLICES = 100,
};

/* The share of insertions that rehash while groups grow through these hundredths of their size. */
static double mean_rehash(const struct curve *curve, double size, uint32_t from)
{
    double sum = 0;
    for (uint32_t i = from; i < SLICES; i++)
        sum += growth_of_file(curve->points, size * (i + 0.5) / SLICES).rehash;
    return sum / (SLICES - from);
}

static void add_rows(struct sheet *sheet, const struct engine_setup *setup,
                     const struct engine_result *result, const struct curve *curve)
{
    const double size = (double)setup->records / setup->buckets;
    const double load = size / (CAPACITY * growth_of_file(curve->points, size).pages);
    const double at = setup->trials;
    const double quoted = setup->trials <= PUBLISHED_TRIALS ? 1 : NAN;
    const double header = setup->records == PUBLISHED_RECORDS ? 6000 : NAN;
    sheet_add(sheet, (double[]){at, quoted * 0.80, load, result->load, NAN}, "load");
    sheet_add(sheet, (double[]){at, NAN, mean_rehash(curve, size, 0), result->rehashes, NAN},
              "rehashes, all insertions");
    sheet_add(sheet,
              (double[]){at, quoted * 0.04, mean_rehash(curve, size, SLICES - SLICES / 10),
                         result->late_rehashes, NAN},
              "rehashes, last tenth");
    sheet_add(sheet, (double[]){at, header, NAN, result->header_bytes, NAN}, "header bytes");
    sheet_add(sheet, (double[]){at, 1, NAN, result->hit_reads, NAN}, "reads for a hit");
    sheet_add(sheet, (double[]){at, 1, NAN, result->miss_reads, NAN}, "reads for a miss");
}

static int measure(struct lab *lab, uint32_t trials, struct sheet *sheet)
{
    const struct engine_setup setup = {
        .records = lab->records,
        .misses = lab->records / 10,
        .capacity = CAPACITY,
        .buckets = (uint32_t)divide_up(lab->records, GROUP_RECORDS),
        .trials = trials,
        .seed = 1 + random_below(&lab->random, UINT32_MAX),
    };
    struct engine_result result;
    struct curve curve;
    int error =
        curve_compute(&curve, CURVE_UPWARD, CAPACITY, trials, growth_keys_max(GROUP_RECORDS));
    if (error == 0)
        error = engine_run(&setup, &result);
    if (error == 0)
        add_rows(sheet, &setup, &result, &curve);
    curve_release(&curve);
    return error;
}

int experiment_headline(struct lab *lab, struct sheet *sheet)
{
    static const uint32_t several[] = {4, 8, 32, 256};
    sheet_compare(sheet, "trials", "the thesis, 2.3");
    sheet->drawn = "load";
    sheet->drawn_axis = "load of the file";
    sheet->logarithmic = true;
    if (lab->trials != 0)
        return measure(lab, lab->trials, sheet);
    int error = 0;
    for (size_t i = 0; error == 0 && i < sizeof several / sizeof *several; i++)
        error = measure(lab, several[i], sheet);
    return error;
}
