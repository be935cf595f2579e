/* How often a bounded-disorder node holds its records: table 5 of the study of class H1. */
#include <errno.h>

#include "tools/lab/apparatus/analysis.h"
#include "tools/lab/apparatus/sample.h"
#include "tools/lab/experiments/experiments.h"
#include "tools/lab/rivals/rival.h"

enum {
    LOADS = 11,
    CAPACITY = 10,
};

/* For 10 and 20 pages. Loads run from 0.6 in steps of 0.05. */
static const double published[2][LOADS] = {
    {1, 1, 0.9998, 0.9986, 0.9926, 0.9670, 0.8809, 0.6707, 0.3397, 0.0703, 0.0008},
    {0.9998, 0.9982, 0.9881, 0.9389, 0.7770, 0.4562, 0.1356, 0.0117, 0.0001, 0, NAN},
};

static uint32_t node_records(uint32_t step, uint32_t pages)
{
    return (12 + step) * pages * CAPACITY / 20;
}

/* Fills a node until it fails, and counts it at each load that it reached. */
static int fill_node(struct lab *lab, uint32_t pages, uint32_t survivors[LOADS])
{
    const struct rival_shape shape = {CAPACITY, pages, .single_node = true};
    struct rival *node = NULL;
    int error = rival_create(&bounded_disorder, &shape, &lab->random, &node);
    for (uint32_t step = 0, next = 0; error == 0 && step < LOADS; step++) {
        for (; error == 0 && next < node_records(step, pages); next++)
            error = rival_insert(node, lab->integers[next], next);
        survivors[step] += error == 0;
    }
    rival_destroy(node);
    return error == -ENOSPC ? 0 : error;
}

int experiment_disorder(struct lab *lab, struct sheet *sheet)
{
    sheet_compare(sheet, "load", "the study of class H1, table 5");
    sheet->drawn = "node";
    sheet->drawn_axis = "share of nodes that hold their records";
    int error = 0;
    for (uint32_t i = 0; error == 0 && i < 2; i++) {
        const uint32_t pages = 10 * (i + 1);
        uint32_t survivors[LOADS] = {0};
        if (!lab_has_keys(lab, node_records(LOADS - 1, pages)))
            break;
        for (uint32_t run = 0; error == 0 && run < lab->runs; run++)
            error = fill_node(lab, pages, survivors);
        for (uint32_t step = 0; error == 0 && step < LOADS; step++) {
            double chance = 0;
            error = analyse_node(node_records(step, pages), pages, CAPACITY, &chance);
            sheet_add(sheet,
                      (double[]){(12 + step) / 20.0, published[i][step], chance,
                                 (double)survivors[step] / lab->runs,
                                 share_band(chance, lab->runs)},
                      "node survives m=%u b=%u", pages, CAPACITY);
        }
    }
    return error;
}
