/*
 * P(n,m,b): the chance that n keys, each sent to one of m pages at random, put at most b on every
 * page. It is the chance that a random function is perfect. Everywhere m and b are at least 1.
 */
#ifndef ENGINE_MODEL_URN_H
#define ENGINE_MODEL_URN_H

#include <stdint.h>

/* One value, by whichever recurrence is accurate there. -E2BIG if that would take many seconds. */
int urn_probability(uint32_t n, uint32_t m, uint32_t b, double *out);
/* By the forward recurrence alone, which subtracts: -ERANGE once P falls too low to trust it. */
int urn_forward(uint32_t n, uint32_t m, uint32_t b, double *out);
/* The closed form, which takes pages to overflow independently. Good for many pages. */
double urn_approximate(uint32_t n, uint32_t m, uint32_t b);
/* The chance of exactly k arrivals where `mean` are expected. */
double poisson(double mean, uint32_t k);

/* Every value for one page capacity and m <= pages. */
struct urn_table {
    uint32_t capacity;
    uint32_t pages;
    double *fits;
    double *overflows;
};

int urn_table_init(struct urn_table *table, uint32_t pages, uint32_t capacity);
void urn_table_release(struct urn_table *table);

double urn_fits(const struct urn_table *table, uint32_t n, uint32_t m);
/* 1 - R(n,m,b): the chance that the n-th key overflows, given that none before it did. */
double urn_overflow(const struct urn_table *table, uint32_t n, uint32_t m);
/* The keys hashed in one trial, which stops at the first overflow. */
double urn_trial_cost(const struct urn_table *table, uint32_t n, uint32_t m);
/* P when k of the n keys, 1 <= k <= n, convert to one integer and so share a page. */
double urn_fits_cluster(const struct urn_table *table, uint32_t n, uint32_t m, uint32_t k);

#endif
