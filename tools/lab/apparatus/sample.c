#include "tools/lab/apparatus/sample.h"

#include <math.h>

static const double normal_95 = 1.96;

void sample_add(struct sample *sample, double value)
{
    sample->count++;
    sample->sum += value;
    sample->squares += value * value;
}

double sample_mean(const struct sample *sample)
{
    return sample->sum / sample->count;
}

double sample_band(const struct sample *sample)
{
    if (sample->count < 2)
        return NAN;
    const double spread = fmax(0, sample->squares - sample->sum * sample_mean(sample));
    return normal_95 * sqrt(spread / (sample->count - 1) / sample->count);
}

double share_band(double chance, uint32_t runs)
{
    return normal_95 * sqrt(fmax(0, chance * (1 - chance)) / runs);
}

double count_band(double expected)
{
    return normal_95 * sqrt(expected);
}
