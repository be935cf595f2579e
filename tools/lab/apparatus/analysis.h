/* What theory expects of the rivals, with random functions. A load is records over capacity. */
#ifndef TOOLS_LAB_APPARATUS_ANALYSIS_H
#define TOOLS_LAB_APPARATUS_ANALYSIS_H

#include <stdint.h>

/* In page reads. */
struct search_lengths {
    double hit;
    double miss;
    double longest;
};

/* For a load below 1. */
struct search_lengths analyse_uniform(double load, uint32_t pages, uint32_t capacity);
/* The longest search, when each overflow page holds one record. */
double analyse_longest_chain(double load, uint32_t pages, uint32_t capacity);
/* The chance that a node's one overflow page takes all that its `pages` pages cannot. */
int analyse_node(uint32_t records, uint32_t pages, uint32_t capacity, double *out);

#endif
