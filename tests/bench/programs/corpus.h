/* The files and records of the benchmark. All follow from an index, so any reader can verify. */
#ifndef TESTS_BENCH_PROGRAMS_CORPUS_H
#define TESTS_BENCH_PROGRAMS_CORPUS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    NAME_BYTES = 20,
    FILE_BYTES = 200,
    VALUE_BYTES = 80,
};

/* Writes no terminator. Consecutive indexes give names in random order. */
void corpus_name(uint64_t index, char out[NAME_BYTES]);
/* False for a name that corpus_name() does not give. */
bool corpus_index(const char *name, uint64_t *index);
void corpus_bytes(uint64_t index, void *out, size_t length);
/* `wanted` different indexes below `count`, in random order. The caller frees them. */
uint64_t *corpus_sample(uint64_t count, uint64_t wanted, uint64_t seed);

/* These two end the program on failure. */
uint64_t parse_number(const char *text);
void *allocate(size_t count, size_t size);

#endif
