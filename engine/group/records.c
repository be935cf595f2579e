#include "engine/group/records.h"

#include <errno.h>
#include <stdlib.h>

static int reserve_items(struct records *records, size_t count)
{
    return array_reserve(&records->items, &records->capacity, count, sizeof *records->items);
}

int records_add(struct records *records, const struct image *image, struct slice key,
                const struct slice *value)
{
    if (reserve_items(records, records->count + 1) < 0)
        return -ENOMEM;
    records->items[records->count++] = (struct record){
        .key = key,
        .value = value != NULL ? *value : slice_empty(),
        .hash = hasher_key(&image->hasher, key),
        .place = value != NULL ? RECORD_OUTSIDE : RECORD_DELETED,
    };
    return 0;
}

int records_add_page(struct records *records, const struct image *image, const uint8_t *page,
                     uint32_t source, enum record_place place)
{
    ASSERT(place == RECORD_BUFFERED || place == RECORD_ON_DISK);
    const uint32_t count = page_count(page);
    if (reserve_items(records, records->count + count) < 0)
        return -ENOMEM;
    for (uint32_t slot = 0; slot < count; slot++) {
        const struct page_record found = page_record(page, slot);
        records->items[records->count++] = (struct record){
            .key = found.key,
            .value = found.value,
            .hash = hasher_key(&image->hasher, found.key),
            .position = (uint32_t)(found.key.data - page),
            .source = (uint16_t)source,
            .place = (uint8_t)place,
        };
        if (place == RECORD_ON_DISK)
            writer_bytes(&records->keys, found.key);
    }
    return records->keys.failed ? -ENOMEM : 0;
}

static int by_key(const void *a, const void *b)
{
    return slice_compare(((const struct record *)a)->key, ((const struct record *)b)->key);
}

/* A record, and its key's first bytes after those that all keys share. */
struct sort_key {
    uint64_t word;
    const struct record *record;
};

static bool precedes(struct sort_key a, struct sort_key b)
{
    return a.word != b.word ? a.word < b.word : by_key(a.record, b.record) < 0;
}

static size_t run_end(const struct sort_key *keys, size_t at, size_t count)
{
    for (at += at < count; at < count && !precedes(keys[at], keys[at - 1]);)
        at++;
    return at;
}

/* Merges neighbouring runs, and returns whether that left only one. */
static bool merge_runs(const struct sort_key *in, struct sort_key *out, size_t count)
{
    size_t merges = 0;
    for (size_t left = 0, end = 0; left < count; left = end, merges++) {
        const size_t middle = run_end(in, left, count);
        size_t right = middle;
        end = run_end(in, middle, count);
        while (left < middle && right < end) {
            const bool second = precedes(in[right], in[left]);
            *out++ = in[second ? right : left];
            right += second;
            left += !second;
        }
        while (left < middle)
            *out++ = in[left++];
        while (right < end)
            *out++ = in[right++];
    }
    return merges <= 1;
}

/* Each page's records are in order already, so a few merges do. */
static int merge_pages(struct records *records, size_t shared)
{
    const size_t count = records->count;
    struct sort_key *memory = malloc(2 * count * sizeof *memory);
    struct record *sorted = malloc((count + count / 2) * sizeof *sorted);
    if (memory == NULL || sorted == NULL) {
        free(memory);
        free(sorted);
        return -ENOMEM;
    }
    for (size_t i = 0; i < count; i++) {
        const struct slice key = records->items[i].key;
        memory[i] = (struct sort_key){slice_word(slice_of(key.data + shared, key.length - shared)),
                                      &records->items[i]};
    }
    size_t half = 0;
    for (bool done = false; !done; half = count - half)
        done = merge_runs(memory + half, memory + (count - half), count);
    for (size_t i = 0; i < count; i++)
        sorted[i] = *memory[half + i].record;
    free(memory);
    free(records->items);
    records->items = sorted;
    records->capacity = count + count / 2;
    return 0;
}

int records_sort(struct records *records, struct slice low, struct slice high)
{
    struct record *items = records->items;
    if (records->count == 0)
        return 0;
    /* The copied keys stopped moving only when the last was added. */
    for (size_t i = 0, at = 0; i < records->count; i++) {
        if (items[i].place == RECORD_ON_DISK) {
            items[i].key.data = records->keys.data + at;
            items[i].value.data = NULL;
            at += items[i].key.length;
        }
    }
    size_t shared = items[0].key.length;
    for (size_t i = 1; i < records->count && shared > 0; i++)
        shared = slice_common(slice_of(items[0].key.data, shared), items[i].key);
    if (merge_pages(records, shared) < 0)
        return -ENOMEM;
    items = records->items;
    for (size_t i = 1; i < records->count; i++)
        if (items[i - 1].hash.integer == items[i].hash.integer &&
            slice_equal(items[i - 1].key, items[i].key))
            return -EIO;
    const bool inside =
        slice_compare(items[0].key, low) >= 0 && slice_below(items[records->count - 1].key, high);
    return inside ? 0 : -EIO;
}

int records_apply(struct records *records, const struct record *changes, size_t count)
{
    if (reserve_items(records, records->count + count) < 0)
        return -ENOMEM;
    /* Merging from the back needs no second array. */
    struct record *items = records->items;
    const size_t end = records->count + count;
    size_t old = records->count;
    size_t out = end;
    while (count > 0) {
        const int order = old > 0 ? by_key(&items[old - 1], &changes[count - 1]) : -1;
        if (order > 0) {
            items[--out] = items[--old];
            continue;
        }
        old -= order == 0;
        if (changes[--count].place != RECORD_DELETED)
            items[--out] = changes[count];
    }
    memmove(items + old, items + out, (end - out) * sizeof *items);
    records->count = old + end - out;
    return 0;
}

uint64_t records_bytes(const struct record *items, size_t count)
{
    uint64_t bytes = 0;
    for (size_t i = 0; i < count; i++)
        bytes += record_size(&items[i]);
    return bytes;
}

void record_place(struct record *record, struct page_builder *builder)
{
    page_add(builder, &(struct page_record){record->key, record->value, record->hash.fingerprint});
    record->place = RECORD_PLACED;
}

void records_clear(struct records *records)
{
    records->count = 0;
    writer_release(&records->keys);
}

void records_release(struct records *records)
{
    records_clear(records);
    free(records->items);
    *records = (struct records){0};
}
