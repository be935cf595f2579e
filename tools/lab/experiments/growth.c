/* A group's load as it grows, under the optimal and the heuristic policies. All is computed. */
#include "tools/lab/apparatus/curve.h"
#include "tools/lab/experiments/experiments.h"

enum {
    CAPACITY = 40,
    KEYS = 1000,
    STRIDE = 10,
};

static void add_loads(struct sheet *sheet, const struct curve *curve, const char *policy)
{
    for (uint32_t loaded = 0; loaded < 2; loaded++) {
        for (uint32_t keys = CAPACITY; keys <= KEYS; keys += STRIDE) {
            const struct growth_point *point = &curve->points[keys];
            const double pages = loaded ? point->loaded_pages : point->pages;
            sheet_add(sheet, (double[]){keys, NAN, keys / (CAPACITY * pages), NAN, NAN},
                      "load, %s, %s", policy, loaded ? "loaded" : "grown");
        }
    }
    sheet_add(sheet, (double[]){KEYS, 0.0257, curve->points[KEYS].rehash, NAN, NAN}, "rehash, %s",
              policy);
}

int experiment_growth(struct lab *lab, struct sheet *sheet)
{
    (void)lab;
    sheet_compare(sheet, "keys", "the thesis, 5.2.1; 40 records a page and 10 trials");
    sheet->drawn = "load,";
    sheet->drawn_axis = "load of a group";
    int error = 0;
    for (enum curve_policy kind = CURVE_OPTIMAL; error == 0 && kind <= CURVE_HEURISTIC; kind++) {
        struct curve curve;
        error = curve_compute(&curve, kind, CAPACITY, 10, KEYS);
        if (error == 0)
            add_loads(sheet, &curve, kind == CURVE_OPTIMAL ? "optimal" : "heuristic");
        curve_release(&curve);
    }
    return error;
}
