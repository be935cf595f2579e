#include "engine/model/fit.h"

#include <math.h>

enum {
    BISECTIONS = 24
};

static double normal_below(double x)
{
    return erfc(-x * M_SQRT1_2) / 2;
}

/* How far below zero the mean of a standard normal lies once it is cut off at x. */
static double mean_shortfall(double x)
{
    return exp(-x * x / 2) / sqrt(2 * M_PI) / normal_below(x);
}

/*
 * The pages' loads are taken as independent normals that are known to add up to the total. In
 * standard units a page overflows at z. Shifting the normal by t = z - a, where t is the shortfall
 * at a, makes a page that does not overflow hold the mean load, and the chance is then
 * (exp(t^2 / 2) Phi(a))^m over the deviation of the cut-off normal.
 */
double fit_probability(const struct fit *fit, uint32_t pages)
{
    if (fit->bytes <= fit->capacity)
        return 1;
    const double z = (fit->capacity - fit->bytes / pages) / sqrt(fit->squares / pages);
    if (z < 0.05)
        return 0;
    double low = -25;
    double high = z;
    for (uint32_t i = 0; i < BISECTIONS; i++) {
        const double middle = (low + high) / 2;
        if (middle + mean_shortfall(middle) < z)
            low = middle;
        else
            high = middle;
    }
    const double shift = mean_shortfall(high);
    const double variance = 1 - shift * (high + shift);
    return fmin(1, pow(exp(shift * shift / 2) * normal_below(high), pages) / sqrt(variance));
}

uint32_t fit_pages(const struct fit *fit, double probability, uint32_t limit)
{
    const double least = fmax(1, ceil(fit->bytes / fit->capacity));
    uint32_t pages = least > limit ? limit + 1 : (uint32_t)least;
    while (pages <= limit && fit_probability(fit, pages) < probability)
        pages++;
    return pages;
}

double fit_bytes(const struct fit *fit, double probability, uint32_t pages)
{
    double low = fit->capacity;
    double high = fit->capacity * pages;
    for (uint32_t i = 0; i < BISECTIONS / 2; i++) {
        const double bytes = (low + high) / 2;
        const struct fit scaled = {bytes, fit->squares * bytes / fit->bytes, fit->capacity};
        if (fit_probability(&scaled, pages) >= probability)
            low = bytes;
        else
            high = bytes;
    }
    return low;
}
