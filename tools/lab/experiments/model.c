/* The model beside the figures that the papers print. Nothing here is measured. */
#include "tools/lab/apparatus/curve.h"
#include "tools/lab/experiments/experiments.h"

static void compare(struct sheet *sheet, const char *label, double at, double published,
                    double computed)
{
    sheet_add(sheet, (double[]){at, published, computed, NAN, NAN}, "%s", label);
}

static int compare_distribution(struct sheet *sheet)
{
    static const double published[] = {0.0001, 0.0042, 0.0441, 0.1717, 0.3767, 0.5895, 0.7571,
                                       0.8675, 0.9321, 0.9670, 0.9846, 0.9931, 0.9970};
    int error = 0;
    double chance = 0;
    for (uint32_t i = 0; error == 0 && i < sizeof published / sizeof *published; i++) {
        error = urn_probability(400, 30, 16 + i, &chance);
        compare(sheet, "P(400,30,x)", 16 + i, published[i], chance);
    }
    if (error == 0)
        error = urn_probability(5000, 500, 20, &chance);
    compare(sheet, "P(5000,500,x)", 20, 0.4520, chance);
    compare(sheet, "P(5000,500,x), closed form", 20, NAN, urn_approximate(5000, 500, 20));
    return error;
}

static int compare_example(struct sheet *sheet, const struct curve *curve)
{
    static const double fits[] = {NAN, 0.005, 0.100, 0.331, 0.578, 0.758, 0.867, 0.929, 0.962};
    static const double sizes[] = {0, 0.035, 0.540, 0.298, 0.062, 0.028, 0.026, 0.008, 0.002};
    static const double best[] = {0, 0, 3, 5, 1, 1, 0, 0, 0};
    static const double deep[] = {0, 0, 4, 4, 1, 0, 1, 0, 0};
    const struct urn_table *table = &curve->table;
    struct policy optimum;
    const int error = policy_search(&optimum, table, 180, &(struct policy_goal){10, 0.99, 0});
    if (error < 0)
        return error;
    for (uint32_t i = 0; i < 9; i++)
        compare(sheet, "P(180,x,20)", 9 + i, fits[i], urn_fits(table, 180, 9 + i));
    for (uint32_t i = 0; i < 9; i++)
        compare(sheet, "optimal policy: trials with x pages", 9 + i, best[i], optimum.trials[i]);
    for (uint32_t i = 0; i < 9; i++)
        compare(sheet, "depth 3: trials with x pages", 9 + i, deep[i],
                curve->policies[180].trials[i]);
    const struct policy_outcome outcome = policy_evaluate(&optimum, table);
    compare(sheet, "optimal policy: pages for x keys", 180, 11.8993, outcome.pages);
    compare(sheet, "optimal policy: trials for x keys", 180, NAN, outcome.trials);
    compare(sheet, "optimal policy: evaluations for x keys", 180, NAN, outcome.evaluations);
    compare(sheet, "depth 3: pages for x keys", 180, 11.9152, curve->points[180].loaded_pages);
    for (uint32_t i = 0; i < 9; i++)
        compare(sheet, "grown to 180 keys: chance of x pages", 9 + i, sizes[i],
                curve->growth.chances[9 + i]);
    compare(sheet, "grown to x keys: pages", 180, 11.629, curve->points[180].pages);
    compare(sheet, "grown to x keys: rehash", 180, 0.094, curve->points[180].rehash);
    return 0;
}

static int compare_clusters(struct sheet *sheet)
{
    static const double published[] = {14.7, 15.2};
    struct urn_table table;
    const int error = urn_table_init(&table, 10, 10);
    for (uint32_t size = 1; error == 0 && size <= 4; size++)
        compare(sheet, "trials for n=80 m=10 b=10 with an x-cluster", size,
                size <= 2 ? published[size - 1] : NAN, 1 / urn_fits_cluster(&table, 80, 10, size));
    urn_table_release(&table);
    return error;
}

int experiment_model(struct lab *lab, struct sheet *sheet)
{
    (void)lab;
    sheet_compare(sheet, "x", "the 1987 paper, table I; the thesis, 4.2, 4.4, 5.1 and 6.5");
    struct curve curve;
    int error = curve_compute(&curve, CURVE_OPTIMAL, 20, 10, 180);
    if (error == 0)
        error = compare_distribution(sheet);
    if (error == 0)
        error = compare_example(sheet, &curve);
    curve_release(&curve);
    return error < 0 ? error : compare_clusters(sheet);
}
