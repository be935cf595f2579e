/* Whether simple classes of functions are perfect for real keys as often as random ones. */
#include "engine/model/urn.h"
#include "tools/lab/apparatus/sample.h"
#include "tools/lab/experiments/experiments.h"

enum {
    PAGES = 17, /* the dot-product class needs a prime */
    CAPACITY = 20,
    DIGIT_BITS = 4, /* so that each digit is below PAGES */
    DIGITS = 8,
};

enum family {
    CLASS_H1,
    CLASS_H1_WITHOUT_D,
    CLASS_DOT_PRODUCT,
    CLASSES,
};

static uint32_t dot_product(const uint32_t factors[DIGITS], uint32_t key)
{
    uint32_t sum = 0;
    for (uint32_t i = 0; i < DIGITS; i++, key >>= DIGIT_BITS)
        sum += factors[i] * (key % (1U << DIGIT_BITS));
    return sum % PAGES;
}

static bool trial(struct random_source *random, enum family family, const uint32_t *keys,
                  uint32_t count)
{
    uint32_t loads[PAGES] = {0};
    uint32_t factors[DIGITS];
    struct h1 function = random_function(random);
    if (family == CLASS_H1_WITHOUT_D)
        function.d = 0;
    for (uint32_t i = 0; i < DIGITS; i++)
        factors[i] = random_below(random, PAGES);
    for (uint32_t i = 0; i < count; i++) {
        const uint32_t page = family == CLASS_DOT_PRODUCT ? dot_product(factors, keys[i])
                                                          : h1_page(function, keys[i], PAGES);
        if (++loads[page] > CAPACITY)
            return false;
    }
    return true;
}

int experiment_functions(struct lab *lab, struct sheet *sheet)
{
    static const char *const names[] = {"H1", "H1 without d", "dot product"};
    sheet_compare(sheet, "load", NULL);
    sheet->drawn = "";
    sheet->drawn_axis = "share of perfect functions";
    int error = 0;
    for (enum family family = 0; family < CLASSES; family++) {
        for (uint32_t percent = 50; error == 0 && percent <= 90; percent += 5) {
            const uint32_t count = PAGES * CAPACITY * percent / 100;
            if (!lab_has_keys(lab, count))
                break;
            const uint32_t *keys =
                lab->integers + random_below(&lab->random, lab->integer_count - count + 1);
            uint32_t perfect = 0;
            for (uint32_t run = 0; run < lab->runs; run++)
                perfect += trial(&lab->random, family, keys, count);
            double chance = 0;
            error = urn_probability(count, PAGES, CAPACITY, &chance);
            sheet_add(sheet,
                      (double[]){percent / 100.0, NAN, chance, (double)perfect / lab->runs,
                                 share_band(chance, lab->runs)},
                      "%s m=%u b=%u", names[family], PAGES, CAPACITY);
        }
    }
    return error;
}
