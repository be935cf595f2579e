/* Records gathered in a fixed block of memory, and put in order there. */
#ifndef ENGINE_SORT_RUN_H
#define ENGINE_SORT_RUN_H

#include "engine/base/bytes.h"

/* Records grow from the front of the block, and their index from the back. */
struct run {
    uint8_t *block;
    size_t capacity;
    size_t used;
    size_t count;
};

enum {
    RECORD_PREFIX = 2 * sizeof(le32) /* the key's length and the value's */
};

/* The bytes that a record takes in a run. */
size_t run_bytes_for(struct slice key, struct slice value);
/* False if it does not fit. */
bool run_add(struct run *run, struct slice key, struct slice value);
/* By key; equal keys stay in the order of their arrival. */
void run_sort(struct run *run);
/* The i-th record in order, with its prefix. */
struct slice run_record(const struct run *run, size_t i);

static inline struct slice record_key(const uint8_t *record)
{
    return slice_of(record + RECORD_PREFIX, le32_get(record));
}

static inline struct slice record_value(const uint8_t *record)
{
    return slice_of(record + RECORD_PREFIX + le32_get(record), le32_get(record + sizeof(le32)));
}

static inline size_t record_length(const uint8_t *record)
{
    return RECORD_PREFIX + record_key(record).length + record_value(record).length;
}

#endif
