#include "engine/model/urn.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

#include "engine/base/assertion.h"

/* The forward recurrence's relative error grows about as 1 / P^2. */
static const double forward_floor = 1e-3;
static const double forward_steps_max = 2e8;
static const double reverse_steps_max = 1e9;
static const double row_max = 3e7;

static double log_factorial(uint32_t n)
{
    int sign = 0;
    return lgamma_r(n + 1.0, &sign);
}

double poisson(double mean, uint32_t k)
{
    return mean > 0 ? exp(k * log(mean) - mean - log_factorial(k)) : k == 0;
}

/* The chance that one given page of m >= 2 gets exactly k of n keys. */
static double binomial(uint32_t n, uint32_t k, uint32_t m)
{
    return exp(log_factorial(n) - log_factorial(k) - log_factorial(n - k) - k * log(m) +
               (n - k) * log1p(-1.0 / m));
}

double urn_approximate(uint32_t n, uint32_t m, uint32_t b)
{
    if (n <= b || n > (uint64_t)m * b)
        return n <= b;
    const double mean = (double)n / m;
    return exp(-(m * poisson(mean, b + 1) * (b + 2.0) / (b + 2.0 - mean)));
}

/* P(i+1,m) = P(i,m) - binomial(i,b,m) P(i-b,m-1), in place: `row` holds m - 1 pages on entry. */
static void forward_row(double *row, double *scratch, uint32_t n, uint32_t m, uint32_t b)
{
    for (uint32_t i = 0; i + b < n; i++)
        scratch[i] = row[i];
    const double miss = log1p(-1.0 / m);
    double log_term = -(b * log(m));
    for (uint32_t i = b; i < n; i++) {
        row[i + 1] = m > 1 ? row[i] - exp(log_term) * scratch[i - b] : 0;
        log_term += miss + log((i + 1.0) / (i + 1.0 - b));
    }
}

int urn_forward(uint32_t n, uint32_t m, uint32_t b, double *out)
{
    /* Each page fewer needs b keys fewer, and up to b keys always fit. */
    const uint32_t rows = n / b < m ? n / b : m;
    if (n > row_max || (double)rows * n / 2 > forward_steps_max)
        return -E2BIG;
    double *row = calloc(2 * (n + (size_t)1), sizeof *row);
    if (row == NULL)
        return -ENOMEM;
    for (uint32_t i = 0; i <= n; i++)
        row[i] = 1;
    for (uint32_t fewer = rows; fewer-- > 0;)
        forward_row(row, row + n + 1, n - fewer * b, m - fewer, b);
    int error = 0;
    for (uint32_t i = 1; i <= n; i++)
        if (!(row[i] >= forward_floor && row[i] <= row[i - 1]))
            error = -ERANGE;
    *out = row[n];
    free(row);
    return error;
}

/*
 * Fills row[n] = 1 - R(n,m,b) downward from full load, where R is 1/m, given the row for m - 1.
 * Keeping the complement means that nothing nearly equal is subtracted, at any load.
 */
static void reverse_row(double *row, const double *fewer, uint32_t m, uint32_t b)
{
    for (uint32_t n = 0; n <= b; n++)
        row[n] = 0;
    if (m == 1)
        return;
    const double widen = m / (m - 1.0);
    row[m * b] = 1 / widen;
    for (uint32_t n = m * b - 1; n > b; n--) {
        const double ratio = (n - b) * widen / (n * (1 - fewer[n - b]));
        const double odds = row[n + 1] * ratio;
        row[n] = odds > 1e-300 ? odds / (1 + odds) : 0; /* subnormal numbers are slow */
    }
}

static int reverse(uint32_t n, uint32_t m, uint32_t b, double *out)
{
    const size_t length = (size_t)m * b + 1;
    if ((double)length > row_max || (double)length * m / 2 > reverse_steps_max)
        return -E2BIG;
    double *rows = calloc(2 * length, sizeof *rows);
    if (rows == NULL)
        return -ENOMEM;
    for (uint32_t i = 1; i <= m; i++)
        reverse_row(rows + i % 2 * length, rows + (i - 1) % 2 * length, i, b);
    *out = 1;
    for (uint32_t i = 1; i <= n; i++)
        *out *= 1 - rows[m % 2 * length + i];
    free(rows);
    return 0;
}

int urn_probability(uint32_t n, uint32_t m, uint32_t b, double *out)
{
    if (m == 0 || b == 0)
        return -EINVAL;
    *out = n <= b;
    if (n <= b || n > (uint64_t)m * b)
        return 0;
    const int error = urn_forward(n, m, b, out);
    return error == -ERANGE || error == -E2BIG ? reverse(n, m, b, out) : error;
}

/* Row m has m b + 1 entries. */
static size_t row_start(const struct urn_table *table, uint32_t m)
{
    return (size_t)table->capacity * m * (m - 1) / 2 + (m - 1);
}

int urn_table_init(struct urn_table *table, uint32_t pages, uint32_t capacity)
{
    *table = (struct urn_table){.capacity = capacity, .pages = pages};
    if (pages == 0 || capacity == 0)
        return -EINVAL;
    if ((double)pages * pages * capacity / 2 > row_max)
        return -E2BIG;
    const size_t length = row_start(table, pages + 1);
    table->fits = calloc(2 * length, sizeof(double));
    if (table->fits == NULL)
        return -ENOMEM;
    table->overflows = table->fits + length;
    for (uint32_t m = 1; m <= pages; m++) {
        double *overflows = table->overflows + row_start(table, m);
        double *fits = table->fits + row_start(table, m);
        reverse_row(overflows, table->overflows + row_start(table, m > 1 ? m - 1 : 1), m, capacity);
        fits[0] = 1;
        for (uint32_t n = 1; n <= m * capacity; n++)
            fits[n] = fits[n - 1] * (1 - overflows[n]);
    }
    return 0;
}

void urn_table_release(struct urn_table *table)
{
    free(table->fits);
    *table = (struct urn_table){0};
}

double urn_fits(const struct urn_table *table, uint32_t n, uint32_t m)
{
    ASSERT(m >= 1 && m <= table->pages);
    return n <= m * table->capacity ? table->fits[row_start(table, m) + n] : 0;
}

double urn_overflow(const struct urn_table *table, uint32_t n, uint32_t m)
{
    ASSERT(m >= 1 && m <= table->pages);
    return n <= m * table->capacity ? table->overflows[row_start(table, m) + n] : 1;
}

double urn_trial_cost(const struct urn_table *table, uint32_t n, uint32_t m)
{
    double cost = 0;
    for (uint32_t i = 0; i < n; i++)
        cost += urn_fits(table, i, m);
    return cost;
}

/* Sums over how many other keys join the cluster's page, so that every term is positive. */
double urn_fits_cluster(const struct urn_table *table, uint32_t n, uint32_t m, uint32_t k)
{
    if (m == 1)
        return urn_fits(table, n, m);
    double sum = 0;
    for (uint32_t joined = 0; joined + k <= table->capacity && joined + k <= n; joined++)
        sum += binomial(n - k, joined, m) * urn_fits(table, n - k - joined, m - 1);
    return sum;
}
