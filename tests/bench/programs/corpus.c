#include "tests/bench/programs/corpus.h"

#include <err.h>
#include <stdlib.h>
#include <string.h>

#include "tests/support/random.h"

enum {
    INDEX_DIGITS = 8,
    RANDOM_DIGITS = NAME_BYTES - INDEX_DIGITS,
};

static void put_hex(char *out, int digits, uint64_t value)
{
    for (; digits-- > 0; value >>= 4)
        out[digits] = "0123456789abcdef"[value & 15];
}

void corpus_name(uint64_t index, char out[NAME_BYTES])
{
    struct rng rng = {index + 1};
    put_hex(out, RANDOM_DIGITS, rng_next(&rng));
    put_hex(out + RANDOM_DIGITS, INDEX_DIGITS, index);
}

bool corpus_index(const char *name, uint64_t *index)
{
    char expected[NAME_BYTES];
    if (strlen(name) != NAME_BYTES)
        return false;
    *index = strtoull(name + RANDOM_DIGITS, NULL, 16);
    corpus_name(*index, expected);
    return memcmp(name, expected, NAME_BYTES) == 0;
}

void corpus_bytes(uint64_t index, void *out, size_t length)
{
    struct rng rng = {~index};
    rng_fill(&rng, out, length);
}

uint64_t *corpus_sample(uint64_t count, uint64_t wanted, uint64_t seed)
{
    if (wanted > count)
        errx(EXIT_FAILURE, "the sample is larger than the whole");
    struct rng rng = {seed};
    uint64_t *sample = allocate(wanted, sizeof *sample);
    uint8_t *taken = allocate(count / 8 + 1, 1); /* bits, since a reader may have little memory */
    for (uint64_t done = 0; done < wanted;) {
        const uint64_t index = rng_below(&rng, count);
        const uint8_t bit = (uint8_t)(1U << index % 8);
        if (!(taken[index / 8] & bit))
            sample[done++] = index;
        taken[index / 8] |= bit;
    }
    free(taken);
    return sample;
}

uint64_t parse_number(const char *text)
{
    char *end = NULL;
    const uint64_t number = strtoull(text, &end, 10);
    if (end == text || *end != '\0')
        errx(EXIT_FAILURE, "'%s' is not a number", text);
    return number;
}

void *allocate(size_t count, size_t size)
{
    void *memory = calloc(count > 0 ? count : 1, size);
    if (memory == NULL)
        errx(EXIT_FAILURE, "out of memory");
    return memory;
}
