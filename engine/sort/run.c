/*
 * Keys are sorted by a few bytes at a time, copied into the index, so that comparisons touch no
 * record, and a long common prefix such as a directory's path costs one pass for each few bytes.
 */
#include "engine/sort/run.h"

#include <stdlib.h>

#include "engine/base/assertion.h"

enum {
    WORD_BYTES = 7,
    FEW = 8, /* so many are sorted by whole keys */
    DEPTH_MAX = 1024,
};

struct run_slot {
    uint64_t word; /* the next bytes of the key, and then how many there are */
    const uint8_t *record;
};

static struct run_slot *slots_of(const struct run *run)
{
    return (struct run_slot *)(run->block +
                               run->capacity / sizeof(struct run_slot) * sizeof(struct run_slot)) -
           run->count;
}

size_t run_bytes_for(struct slice key, struct slice value)
{
    return RECORD_PREFIX + key.length + value.length + 2 * sizeof(struct run_slot);
}

bool run_add(struct run *run, struct slice key, struct slice value)
{
    if (run_bytes_for(key, value) >
        run->capacity - run->used - run->count * sizeof(struct run_slot))
        return false;
    uint8_t *record = run->block + run->used;
    le32_set(record, (uint32_t)key.length);
    le32_set(record + sizeof(le32), (uint32_t)value.length);
    slice_copy(record + RECORD_PREFIX, key);
    slice_copy(record + RECORD_PREFIX + key.length, value);
    run->used += record_length(record);
    run->count++;
    slots_of(run)->record = record;
    return true;
}

static int by_arrival(const struct run_slot *a, const struct run_slot *b)
{
    return (a->record > b->record) - (a->record < b->record);
}

static int by_word(const void *a, const void *b)
{
    const uint64_t first = ((const struct run_slot *)a)->word;
    const uint64_t second = ((const struct run_slot *)b)->word;
    return first != second ? (first > second) - (first < second) : by_arrival(a, b);
}

static int by_key(const void *a, const void *b)
{
    const int order = slice_compare(record_key(((const struct run_slot *)a)->record),
                                    record_key(((const struct run_slot *)b)->record));
    return order != 0 ? order : by_arrival(a, b);
}

static uint64_t word_at(struct slice key, size_t depth)
{
    const size_t length = (size_t)min_u64(key.length - depth, WORD_BYTES);
    return (slice_word(slice_of(key.data + depth, key.length - depth)) & ~UINT64_C(0xff)) | length;
}

/* The keys agree in their first `depth` bytes. */
static void sort_from(struct run_slot *slots, size_t count, size_t depth)
{
    if (count <= FEW || depth > DEPTH_MAX) {
        qsort(slots, count, sizeof *slots, by_key);
        return;
    }
    bool alike = true;
    for (size_t i = 0; i < count; i++) {
        slots[i].word = word_at(record_key(slots[i].record), depth);
        alike = alike && slots[i].word == slots[0].word;
    }
    if (!alike || (uint8_t)slots[0].word < WORD_BYTES)
        qsort(slots, count, sizeof *slots, by_word);
    for (size_t first = 0, end = 0; first < count; first = end) {
        while (end < count && slots[end].word == slots[first].word)
            end++;
        if (end - first > 1 && (uint8_t)slots[first].word == WORD_BYTES)
            sort_from(slots + first, end - first, depth + WORD_BYTES);
    }
}

void run_sort(struct run *run)
{
    if (run->count > 1)
        sort_from(slots_of(run), run->count, 0);
}

struct slice run_record(const struct run *run, size_t i)
{
    ASSERT(i < run->count);
    const struct run_slot *slots = slots_of(run);
    if (i + FEW < run->count)
        __builtin_prefetch(slots[i + FEW].record);
    return slice_of(slots[i].record, record_length(slots[i].record));
}
