/* Repeated measurements of one quantity, and how far chance may move a result. */
#ifndef TOOLS_LAB_APPARATUS_SAMPLE_H
#define TOOLS_LAB_APPARATUS_SAMPLE_H

#include <stdint.h>

/* Starts zeroed. */
struct sample {
    double count;
    double sum;
    double squares;
};

void sample_add(struct sample *sample, double value);
double sample_mean(const struct sample *sample);

/* Half the width of the 95% interval: of the mean, of a share of `runs`, and of a Poisson count. */
double sample_band(const struct sample *sample);
double share_band(double chance, uint32_t runs);
double count_band(double expected);

#endif
