/* How many keys share an integer under each conversion, beside what a random one would give. */
#include <errno.h>
#include <stdlib.h>

#include "engine/model/urn.h"
#include "tools/lab/apparatus/convert.h"
#include "tools/lab/apparatus/sample.h"
#include "tools/lab/experiments/experiments.h"

enum {
    WORDS = 24000, /* in the thesis's dictionary */
    WIDTHS = 4,
};

/* Clusters of 2 and of 3, at 30, 25, 20 and 15 bits. */
static const struct method {
    const char *name;
    enum conversion conversion;
    double published[2][WIDTHS];
} methods[] = {
    {"XOR", CONVERT_XOR, {{17, NAN, NAN, NAN}, {NAN, NAN, NAN, NAN}}},
    {"XOR with length", CONVERT_XOR_LENGTH, {{7, 55, 497, 4078}, {0, 1, 12, 1208}}},
    {"radix", CONVERT_RADIX, {{0, 10, 286, NAN}, {0, 0, 2, NAN}}},
    {"XXH3", CONVERT_XXH3, {{NAN, NAN, NAN, NAN}, {NAN, NAN, NAN, NAN}}},
};

static uint32_t runs_of(const uint32_t *sorted, uint32_t count, uint32_t size)
{
    uint32_t runs = 0;
    for (uint32_t start = 0, end = 0; start < count; start = end) {
        while (end < count && sorted[end] == sorted[start])
            end++;
        runs += end - start == size;
    }
    return runs;
}

int experiment_clusters(struct lab *lab, struct sheet *sheet)
{
    sheet_compare(sheet, "bits", "the thesis, 6.4, for another dictionary of 24,000 words");
    const uint32_t count = (uint32_t)min_u64(lab->keys.count, WORDS);
    uint32_t *integers = malloc(count * sizeof *integers);
    if (integers == NULL)
        return -ENOMEM;
    for (const struct method *it = methods; it < methods + sizeof methods / sizeof *it; it++) {
        for (uint32_t width = 0; width < WIDTHS; width++) {
            const uint32_t bits = 30 - 5 * width;
            convert_keys(&lab->keys, count, it->conversion, bits, integers);
            sort_integers(integers, count);
            for (uint32_t size = 2; size <= 3; size++) {
                const double expected = exp2(bits) * poisson(count / exp2(bits), size);
                sheet_add(sheet,
                          (double[]){bits, count == WORDS ? it->published[size - 2][width] : NAN,
                                     expected, runs_of(integers, count, size),
                                     count_band(expected)},
                          "%s %u-clusters in %u keys", it->name, size, count);
            }
        }
    }
    free(integers);
    return 0;
}
