/*
 * Times the trial search on groups of the default shape, and checks each result.
 *
 *   trials portable|vector GROUPS SEED
 *
 * It prints nothing for `vector` on a processor that has no vector path.
 */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>

#include "engine/hashing/search.h"
#include "tests/bench/programs/corpus.h"
#include "tests/bench/programs/meter.h"
#include "tests/support/random.h"

enum {
    PAGES = 16,
    CAPACITY = 16000,
    RECORD_BYTES = 300, /* about a file of 200 bytes */
    FILL_PERCENT = 88,
    KEYS = PAGES * CAPACITY / RECORD_BYTES * FILL_PERCENT / 100,
};

int main(int argc, char **argv)
{
    if (argc != 4)
        errx(EXIT_FAILURE, "the top of trials.c gives the arguments");
    const bool vector = strcmp(argv[1], "vector") == 0;
    if (vector && !search_has_vector())
        return EXIT_SUCCESS;
    const uint64_t groups = parse_number(argv[2]);
    struct rng rng = {parse_number(argv[3])};
    uint8_t secret[FORMAT_SECRET_BYTES];
    struct hasher hasher;
    rng_fill(&rng, secret, sizeof secret);
    hasher_init(&hasher, secret);

    uint32_t integers[KEYS];
    uint16_t sizes[KEYS];
    uint16_t scratch[KEYS];
    const struct search search = {
        hasher.functions, FORMAT_FUNCTIONS, integers, sizes, scratch, KEYS, PAGES, CAPACITY};
    uint64_t elapsed = 0;
    for (uint64_t group = 0; group < groups; group++) {
        for (size_t i = 0; i < KEYS; i++) {
            integers[i] = (uint32_t)rng_below(&rng, H1_PRIME);
            sizes[i] = RECORD_BYTES;
        }
        const uint64_t started = meter_now();
        const int32_t found = vector ? search_vector(&search) : search_portable(&search);
        elapsed += meter_now() - started;
        if (vector && found != search_portable(&search))
            errx(EXIT_FAILURE, "the two searches disagree");
    }
    printf("{\"us\": %.4f}\n", (double)elapsed / 1e3 / (double)groups);
    return EXIT_SUCCESS;
}
