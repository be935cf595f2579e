#include "tools/lab/experiments.h"

#include <stdlib.h>

#include "tools/lab/convert.h"

static const double normal_95 = 1.96;

int lab_read_keys(struct lab *lab, const char *path, const struct reporter *reporter)
{
    int error = keys_read(&lab->keys, path, reporter);
    if (error < 0)
        return error;
    keys_shuffle(&lab->keys, &lab->dice);
    error = convert_distinct(&lab->keys, &lab->dice, &lab->integers, &lab->integer_count);
    if (error < 0)
        report(reporter, "%s", error_text(error));
    return error;
}

bool lab_has_keys(struct lab *lab, uint32_t count)
{
    lab->short_of_keys |= lab->integer_count < count;
    return lab->integer_count >= count;
}

void lab_release(struct lab *lab)
{
    keys_release(&lab->keys);
    free(lab->integers);
}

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
