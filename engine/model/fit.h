/* How likely records of varying length are to fit a group's pages under a random function. */
#ifndef ENGINE_MODEL_FIT_H
#define ENGINE_MODEL_FIT_H

#include <stdint.h>

struct fit {
    double bytes;    /* the sum of the records' sizes */
    double squares;  /* the sum of their squares */
    double capacity; /* bytes in a page */
};

/* The chance that no page overflows: P(n,m,b) extended to bytes, by a saddle-point estimate. */
double fit_probability(const struct fit *fit, uint32_t pages);
/* The fewest pages at which that chance reaches `probability`, or `limit` + 1. */
uint32_t fit_pages(const struct fit *fit, double probability, uint32_t limit);
/* How many bytes of such records `pages` pages take with that chance. */
double fit_bytes(const struct fit *fit, double probability, uint32_t pages);

#endif
