#include "tools/lab/apparatus/convert.h"

#include <errno.h>
#include <stdlib.h>

#include "engine/base/assertion.h"

struct alphabet {
    uint32_t digits[256]; /* from 1, so that no key is another with leading zeros */
    uint32_t size;
};

static struct alphabet alphabet_of(const struct keys *keys, uint32_t count)
{
    struct alphabet alphabet = {0};
    for (const struct slice *key = keys->items; key < keys->items + count; key++)
        for (size_t i = 0; i < key->length; i++)
            alphabet.digits[key->data[i]] = 1;
    for (uint32_t byte = 0; byte < 256; byte++)
        if (alphabet.digits[byte] != 0)
            alphabet.digits[byte] = ++alphabet.size;
    return alphabet;
}

static uint32_t prime_below(uint32_t limit)
{
    for (uint32_t candidate = limit - 1;; candidate--) {
        uint32_t divisor = 2;
        while (divisor * divisor <= candidate && candidate % divisor != 0)
            divisor++;
        if (divisor * divisor > candidate)
            return candidate;
    }
}

static uint32_t by_radix(struct slice key, const struct alphabet *alphabet, uint32_t prime)
{
    uint64_t integer = 0;
    for (size_t i = 0; i < key.length; i++)
        integer = (integer * alphabet->size + alphabet->digits[key.data[i]]) % prime;
    return (uint32_t)integer;
}

static uint32_t by_xor(struct slice key, uint32_t per_word, bool with_length)
{
    uint32_t integer = 0;
    uint32_t word = 0;
    for (size_t i = 0; i < key.length; i++) {
        word = word << 5 | (key.data[i] & 31U);
        if ((i + 1) % per_word == 0) {
            integer ^= word;
            word = 0;
        }
    }
    if (with_length && key.length % per_word != 0)
        word = word << 5 | (uint32_t)(key.length & 31);
    return integer ^ word;
}

void convert_keys(const struct keys *keys, uint32_t count, enum conversion conversion,
                  uint32_t bits, uint32_t *out)
{
    ASSERT(count <= keys->count);
    ASSERT(bits >= 5 && bits <= 30);
    const struct alphabet alphabet = alphabet_of(keys, count);
    const uint32_t prime = prime_below(UINT32_C(1) << bits);
    for (uint32_t i = 0; i < count; i++) {
        const struct slice key = keys->items[i];
        if (conversion == CONVERT_XXH3)
            out[i] = (uint32_t)(XXH3_64bits(key.data, key.length) >> (64 - bits));
        else if (conversion == CONVERT_RADIX)
            out[i] = by_radix(key, &alphabet, prime);
        else
            out[i] = by_xor(key, bits / 5, conversion == CONVERT_XOR_LENGTH);
    }
}

static int ascending(const void *a, const void *b)
{
    const uint32_t *left = a;
    const uint32_t *right = b;
    return (*left > *right) - (*left < *right);
}

void sort_integers(uint32_t *integers, uint32_t count)
{
    qsort(integers, count, sizeof *integers, ascending);
}

int convert_distinct(const struct keys *keys, struct random_source *random, uint32_t **out,
                     uint32_t *count)
{
    uint32_t *integers = *out = calloc(keys->count, sizeof *integers);
    if (integers == NULL)
        return -ENOMEM;
    convert_keys(keys, keys->count, CONVERT_RADIX, 30, integers);
    sort_integers(integers, keys->count);
    *count = 0;
    for (uint32_t i = 0, last = UINT32_MAX; i < keys->count; i++) {
        if (integers[i] == last)
            continue;
        const uint32_t place = random_below(random, *count + 1);
        last = integers[i];
        integers[(*count)++] = integers[place];
        integers[place] = last;
    }
    return 0;
}
