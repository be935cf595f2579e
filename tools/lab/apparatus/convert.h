/* Ways to turn a string into an integer. Keys that get the same integer form a cluster. */
#ifndef TOOLS_LAB_APPARATUS_CONVERT_H
#define TOOLS_LAB_APPARATUS_CONVERT_H

#include "tools/lab/apparatus/keys.h"

enum conversion {
    CONVERT_XOR,        /* five bits of each byte, packed into words that are XORed */
    CONVERT_XOR_LENGTH, /* the same, with the length after a last word that is not full */
    CONVERT_RADIX,      /* digits in the base of the keys' alphabet, modulo a prime */
    CONVERT_XXH3,
};

/* Converts the first `count` keys to integers of `bits` bits, a multiple of 5 up to 30. */
void convert_keys(const struct keys *keys, uint32_t count, enum conversion conversion,
                  uint32_t bits, uint32_t *out);
void sort_integers(uint32_t *integers, uint32_t count);

/*
 * Makes a key set as the papers do: converts by radix, keeps one key of each cluster, and shuffles
 * the result.
 */
int convert_distinct(const struct keys *keys, struct random_source *random, uint32_t **out,
                     uint32_t *count);

#endif
