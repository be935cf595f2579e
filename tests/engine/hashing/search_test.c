/* The trial search, and the model that tells it where to start. */
#include <stdio.h>

#include "engine/hashing/search.h"
#include "engine/model/fit.h"
#include "tests/support/random.h"
#include "tests/support/runner.h"

enum {
    KEYS_MAX = 3000
};

static uint32_t integers[KEYS_MAX];
static uint16_t sizes[KEYS_MAX];
static uint16_t scratch[KEYS_MAX];

static struct search random_search(struct rng *rng, struct hasher *hasher, size_t count,
                                   uint32_t smallest, uint32_t largest)
{
    uint8_t secret[FORMAT_SECRET_BYTES];
    rng_fill(rng, secret, sizeof secret);
    hasher_init(hasher, secret);
    for (size_t i = 0; i < count; i++) {
        integers[i] = (uint32_t)rng_below(rng, H1_PRIME);
        sizes[i] = (uint16_t)rng_between(rng, smallest, largest);
    }
    return (struct search){
        hasher->functions, FORMAT_FUNCTIONS, integers, sizes, scratch, count, 1, 0};
}

static uint32_t fullest_page(const struct search *search, struct h1 function)
{
    uint32_t loads[FORMAT_GROUP_MAX] = {0};
    uint32_t most = 0;
    for (size_t i = 0; i < search->count; i++) {
        uint32_t *load = &loads[h1_page(function, integers[i], search->pages)];
        *load += sizes[i];
        most = *load > most ? *load : most;
    }
    return most;
}

/* The capacity is one function's fullest page, so one misplaced key or byte changes the result. */
START_TEST(the_vector_and_portable_searches_agree)
{
    struct rng rng = rng_start(__func__, 0);
    struct hasher hasher;
    if (!search_has_vector())
        printf("this processor has no AVX2; only the portable search is tested\n");
    for (uint32_t round = 0; round < 3000; round++) {
        struct search search = random_search(&rng, &hasher, rng_below(&rng, 400), 5, 8709);
        search.pages = round % FORMAT_GROUP_MAX + 1;
        search.trials = 16;
        integers[0] = 0;
        integers[1] = H1_PRIME - 1;
        hasher.functions[0] = (struct h1){H1_PRIME - 1, H1_PRIME - 1};
        hasher.functions[1] = (struct h1){1, 1};
        search.capacity = fullest_page(&search, hasher.functions[rng_below(&rng, 16)]);
        search.capacity -= search.capacity > 0 ? round / FORMAT_GROUP_MAX % 2 : 0;
        int32_t expected = SEARCH_FAILED;
        for (int32_t trial = 16; trial-- > 0;)
            if (fullest_page(&search, hasher.functions[trial]) <= search.capacity)
                expected = trial;
        ck_assert_int_eq(search_portable(&search), expected);
        ck_assert_int_eq(search_run(&search), expected);
    }
}
END_TEST

static const struct {
    uint32_t count, smallest, largest, pages;
} mixes[] = {{760, 280, 280, 16}, {2700, 80, 80, 15}, {160, 80, 2080, 16}, {200, 80, 1080, 9}};

START_TEST(the_model_predicts_the_share_of_perfect_functions)
{
    struct rng rng = rng_start(__func__, _i);
    struct hasher hasher;
    double predicted = 0;
    uint32_t perfect = 0;
    for (uint32_t round = 0; round < 20; round++) {
        struct search search =
            random_search(&rng, &hasher, mixes[_i].count, mixes[_i].smallest, mixes[_i].largest);
        search.pages = mixes[_i].pages;
        struct fit fit = {.capacity = 16384};
        for (size_t i = 0; i < search.count; i++) {
            fit.bytes += sizes[i];
            fit.squares += (double)sizes[i] * sizes[i];
        }
        predicted += FORMAT_FUNCTIONS * fit_probability(&fit, search.pages);
        for (uint32_t trial = 0; trial < FORMAT_FUNCTIONS; trial++)
            perfect += fullest_page(&search, hasher.functions[trial]) <= 16384;
    }
    ck_assert_msg(perfect > 100 && perfect > predicted / 1.6 && perfect < predicted * 1.6,
                  "%u perfect, %.0f predicted", perfect, predicted);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, the_vector_and_portable_searches_agree);
    tcase_add_loop_test(tests, the_model_predicts_the_share_of_perfect_functions, 0,
                        sizeof mixes / sizeof *mixes);
}
