/* What kv.c needs of a key-value store. Each program links one of them. Any failure ends it. */
#ifndef TESTS_BENCH_PROGRAMS_KV_H
#define TESTS_BENCH_PROGRAMS_KV_H

#include "tests/bench/programs/corpus.h"

enum kv_use {
    KV_INSERT, /* batches in random order, which survive the process but are not synced */
    KV_LOAD,   /* the store's fastest way to fill an empty store */
    KV_COLD,
    KV_WARM, /* with a cache that holds everything */
};

struct record {
    char key[NAME_BYTES];
    char value[VALUE_BYTES];
};

/* Whether KV_LOAD needs its records in order. Sorting them then counts toward its time. */
extern const bool kv_loads_sorted;

/* Opens the store in the working directory. `room` is ample for all of its records. */
void kv_open(enum kv_use use, uint64_t room);
void kv_put(const struct record *record);
/* Ends a batch; only for KV_INSERT. */
void kv_commit(void);
/* Whether the store has this key with this value. */
bool kv_holds(const struct record *record);
void kv_close(void);

#endif
